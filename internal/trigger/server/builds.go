package server

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/develop/rebuild"
	"github.com/runner/runner/internal/guest/invoke"
)

var errNotBuilt = errors.New("the module has not been built yet")

// startBuilder makes the server build its modules as their sources are saved.
func (s *Server) startBuilder(options rebuild.Options) {
	report := options.OnOutcome
	options.Log, options.Load = s.log, s.loadBuilt
	options.OnOutcome = func(outcome rebuild.Outcome) {
		s.pages.moduleChanged(outcome.Module)
		report(outcome)
	}
	s.builder = rebuild.Start(options)
}

// loadBuilt returns when the code that a build has left answers, or with the reason why it does not.
func (s *Server) loadBuilt(ctx context.Context, name string) error {
	if _, err := s.reload(app.ToWatch, changedModules); err != nil {
		return err
	}
	live := s.current()
	at := slices.IndexFunc(live.app.Modules, func(m *app.Module) bool { return m.Name == name })
	if at < 0 {
		return errRemoved
	}
	m := live.modules[live.app.Modules[at].Key]
	m.mu.Lock()
	loading := m.loading
	m.mu.Unlock()
	if loading != nil {
		if err := awaitWithin(ctx, loading); err != nil {
			return err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.err
}

func awaitWithin(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// awaitFirstBuilds returns when each module has been built or has failed to be.
func (s *Server) awaitFirstBuilds(first *app.App) {
	for _, recipe := range first.Recipes() {
		_ = s.builder.Await(recipe.Module, func(done <-chan struct{}) error { return awaitWithin(s.ctx, done) }) // A failure has been reported.
	}
}

// awaitBuild waits for the module's build, if one is under way. It reports whether the module's code may answer, and otherwise
// answers itself. The wait has no timeout, since a first build may take minutes.
func (q *request) awaitBuild(m *module) bool {
	// A warm-up is the last step of a build, so what it calls cannot wait for that.
	if q.server.builder == nil || q.Depth > 0 && q.ID == warmUpID {
		return true
	}
	q.run.Module = m.wanted().Name
	err := q.server.builder.Await(q.run.Module, q.Await)
	q.page.belongsTo(q.run.Module)
	failure, hasFailed := errors.AsType[*build.Failure](err)
	switch {
	case hasFailed && isFromDeveloper(q.r):
		q.Reply(http.StatusInternalServerError, q.server.wording().Text(failure.Error())+"\n\n"+failure.Output)
	case hasFailed:
		q.Reply(http.StatusInternalServerError, "the module's build has failed; its output is shown only on the server's own machine")
	case err != nil:
		q.fail(invoke.Result{Status: invoke.StatusOf(invoke.Unavailable{Cause: err}), Err: err})
	}
	return err == nil
}

// isFromDeveloper reports whether the client is on this machine, and may see what only the operator should. A tunnel or a
// proxy connects from loopback too, and so does a page of another site whose name has been made to lead here.
func isFromDeveloper(r *http.Request) bool {
	isForwarded := slices.ContainsFunc(forwardingHeaders, func(name string) bool { return r.Header[name] != nil })
	host := strings.ToLower((&url.URL{Host: r.Host}).Hostname())
	address, _ := netip.ParseAddr(host)
	isLocalName := host == "localhost" || strings.HasSuffix(host, ".localhost") || address.IsLoopback() || address.IsUnspecified()
	return addressOf(r.RemoteAddr).IsLoopback() && !isForwarded && isLocalName
}
