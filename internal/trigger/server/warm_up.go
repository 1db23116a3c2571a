package server

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/route"
)

// warmUpID is the request id of every request of a warm-up, in the guest's log records.
const warmUpID = "warm-up"

// warmUp makes the module's candidate, if its settings ask for a warm snapshot. The version that answers goes on meanwhile.
// A warm-up that fails leaves a candidate without a snapshot, and one warning.
func (m *module) warmUp(ctx context.Context, code *loadedCode, wanted *spec) {
	if len(guest.Warm.All(wanted.Settings)) == 0 {
		return
	}
	candidate, err := m.server.newVersion(code, wanted.Settings, wanted)
	if err != nil {
		return // Installing the code fails in the same way, and reports it.
	}
	m.mu.Lock()
	m.candidate = candidate
	m.mu.Unlock()
	result := m.server.sendWarmUp(ctx, candidate, wanted)
	for tries := 1; result.Refused && tries < 3 && ctx.Err() == nil; tries++ { // A busy server has had no slot for it.
		result = m.server.sendWarmUp(ctx, candidate, wanted)
	}
	if result.Err != nil && ctx.Err() == nil {
		wanted.log.Warn("the module is served without its warm snapshot", "cause", wanted.word(m.server).Text(invoke.Clip(result.Err.Error())))
	}
}

// A warmUp is the trigger of a version's warm-up. All of its requests are one run, with one ticket and one timeout.
type warmUp struct {
	server  *Server
	version *version
	spec    *spec
	ctx     context.Context
	stop    context.CancelCauseFunc
}

func (s *Server) sendWarmUp(ctx context.Context, v *version, wanted *spec) invoke.Result {
	w := &warmUp{server: s, version: v, spec: wanted}
	w.ctx, w.stop = context.WithCancelCause(ctx)
	run := &invoke.Run{
		Trigger: w, Module: wanted.Name, ID: warmUpID, Timeout: wanted.timeout, IsUncounted: true,
		Ticket: &admission.Ticket{Client: w, Module: wanted.Name},
	}
	defer run.End()
	return s.runtime.Invoke(run)
}

func (w *warmUp) Context() context.Context           { return w.ctx }
func (w *warmUp) Stop(cause error)                   { w.stop(cause) }
func (w *warmUp) Claims() ([]admission.Claim, error) { return w.version.guest.Claims(0), nil }
func (*warmUp) Lag() time.Duration                   { return 0 }
func (*warmUp) BodyIsAtHand() bool                   { return true }

func (w *warmUp) Await(done <-chan struct{}) error { return awaitWithin(w.ctx, done) }

func (w *warmUp) RunGuest() (status int, err error) {
	settings := w.spec.Settings
	return 0, w.version.guest.WarmUp(guest.WarmUp{
		Paths: guest.Warm.All(settings), AcceptsRandom: guest.WarmAcceptRandom.In(settings), Send: w.send,
	})
}

// send implements [guest.WarmUp.Send].
func (w *warmUp) send(path string, serve func(*exchange.Exchange) error) error {
	prefix := (&url.URL{Path: w.spec.Prefix()}).EscapedPath()
	q, err := w.server.newOwnRequest(w.ctx, http.MethodGet, prefix+path)
	if err != nil {
		return err
	}
	defer q.Close()
	defer q.Stop(nil)
	defer bug.AfterDone(w.ctx, func() { q.Stop(context.Cause(w.ctx)) }, nil)()
	q.ID, q.version = warmUpID, w.version
	if q.match = w.server.current().routes.Match(q.path); q.match.Route == nil || q.match.Module != w.spec.Key {
		q.match = route.Match{Route: &route.Route{}, Prefix: q.path[:min(len(prefix), len(q.path))]}
	}
	q.describe()

	served := make(chan error, 1)
	bug.Go(func() { served <- serve(&q.Exchange) }, func(cause error) {
		q.Stop(cause)
		served <- cause
	})
	if err = q.Relay(); err != nil {
		q.Stop(err)
	}
	if err = cmp.Or(err, <-served); err == nil && q.Status >= http.StatusInternalServerError {
		err = fmt.Errorf("it answered %d", q.Status)
	}
	return err
}
