package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/rebuild"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/otlp"
	"github.com/runner/runner/internal/trigger/server"
)

// tidyDelay keeps the clean-up of the cache from slowing the first requests.
const tidyDelay = 50 * time.Millisecond

var liveReload = setting.Switch(setting.Row{
	Name: "live-reload", Places: setting.ForAction,
	Help: "under --watch, have an open page refresh itself when its module or a static file changes",
})

// serveSettings are all of an app's, and the format of the output.
func serveSettings() app.Group { return append(slices.Clone(app.Rows()), jsonOutput.Row) }

func serveCommand() command {
	return command{
		name: "serve", summary: "serve folders, files or a spin.toml; the default is modules/", arguments: "[PATH...]",
		settings: append(serveSettings(), buildsFirst.Row, liveReload.Row), action: serve,
	}
}

// A serving is all that serve makes before it opens a port or runs anything. check makes the same.
type serving struct {
	*run
	app    *app.App
	loader *aot.Loader
	// disk is nil without a cache.
	disk  *cache.Disk
	front *frontend
}

// prepareServing refuses all that serve does before its modules load. The caller closes the result's downloads.
func (r *run) prepareServing(purpose app.Purpose) (s *serving, err error) {
	s = &serving{run: r}
	if s.app, err = r.readApp(r.args, purpose, true); err != nil {
		return nil, err
	}
	s.loader, s.disk, err = r.newLoader(aot.Config{
		QuickCompile: app.Watch.In(r.settings), CompileInBackground: true,
		Instances: guest.InstancesFor(invoke.MaxConcurrent.In(r.settings), invoke.MaxStreamsIn(r.settings)),
	})
	if err == nil {
		s.front, err = r.newFrontend()
	}
	if err != nil {
		r.downloads.Close()
		return nil, err
	}
	return s, nil
}

func serve(r *run) error {
	isWatching := r.isOn(app.Watch)
	if r.isOn(liveReload) && !isWatching {
		return usagef("--live-reload is for development, so it needs --watch")
	}
	if !isWatching {
		if err := r.buildIfAsked(); err != nil {
			return err
		}
	}
	s, err := r.prepareServing(server.PurposeAtStart(isWatching))
	if err != nil {
		return err
	}
	defer s.downloads.Close()
	if s.front.listener, err = r.listenOn(app.Addr); err != nil {
		return err
	}
	defer s.front.listener.Close()
	table := r.newModuleTable()
	options := server.Options{
		Read: r.rereadApp, Loader: s.loader, Log: r.plainLog(), Env: r.env, Wording: asFlags,
		ShowErrors: isWatching, RequireAll: r.requiresCached() || app.Locked.In(r.settings), OnLoad: table.row,
		LiveReload: liveReload.In(r.settings),
	}
	if isWatching && buildsFirst.In(r.settings) {
		options.Builds = &rebuild.Options{Env: r.variables, OnFirst: r.announceBuild, OnOutcome: table.rebuilt}
		if len(s.app.Recipes()) == 0 {
			r.log.Warn(errNoRecipe.Error())
		}
	}
	traces := otlp.Start(r.env, r.log)
	defer traces.Close()
	options.Traces = traces.Provider()
	admin, err := r.listenAdmin(&options)
	defer admin.close()
	if err != nil {
		return err
	}
	running, err := server.New(context.Background(), s.app, options)
	if err != nil {
		return err
	}
	return s.serveUntilStopped(running, options.RequireAll, admin, table)
}

func (s *serving) serveUntilStopped(running *server.Server, requiresAll bool, admin *adminServer, table *moduleTable) error {
	// The channel holds two signals, because a second SIGTERM cuts the drain short.
	stop, reload := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM, os.Interrupt)
	signal.Notify(reload, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // A closed log pipe must not end the server.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()

	failed := make(chan error, 4)
	awaitStart := sync.OnceValue(func() error { return running.Wait(ctx) })
	go func() {
		if app.Lazy.In(s.settings) && !requiresAll { // Wait first, or a load that fails for the first request could count as a failed start.
			_ = awaitStart()
		}
		failed <- s.front.serve(running)
	}()
	table.start(s.front.url(), urlOf(admin.everything), urlOf(admin.metricsOnly), running.Modules())
	admin.start(running, failed)
	warnOfBundledEngine(s.log)
	if s.env.Get("GOGC") == "" {
		go spaceOutCollections(ctx)
	}
	go releaseAfterBursts(ctx)
	go func() {
		if err := s.finishStart(ctx, running, awaitStart()); err != nil {
			failed <- err
		}
	}()

	for {
		select {
		case err := <-failed:
			running.Close()
			return err
		case <-reload:
			go s.reloadAll(running)
		case <-stop:
			s.drain(ctx, running, stop)
			return nil
		}
	}
}

// finishStart returns why the server must end, if nothing has loaded and nothing is being tried again. Otherwise it tidies the cache.
func (s *serving) finishStart(ctx context.Context, running *server.Server, err error) error {
	for err != nil && ctx.Err() == nil && slices.ContainsFunc(running.Modules(), func(m server.ModuleStatus) bool { return m.Retrying }) {
		time.Sleep(idleCheck)
		err = running.Wait(ctx)
	}
	if err != nil && !app.Watch.In(s.settings) {
		return err
	}
	if s.disk != nil && !s.requiresCached() {
		time.Sleep(tidyDelay)
		// A failure harms no request, and a cache that cannot be written has been warned about if that mattered.
		_, _ = s.disk.Prune(s.cacheLimits())
	}
	return nil
}

func (s *serving) reloadAll(running *server.Server) {
	if err := errors.Join(s.front.loadCertificate(), running.Reload(context.Background())); err != nil {
		s.log.Error("not reloaded", "error", err)
	} else {
		s.log.Info("reloaded")
	}
}

// drain closes the port and waits for running requests, until the drain timeout or another signal.
func (s *serving) drain(ctx context.Context, running *server.Server, stop <-chan os.Signal) {
	s.log.Info("shutting down")
	running.BeginShutdown()
	ctx, cancel := context.WithTimeout(ctx, app.DrainTimeout.In(s.settings))
	defer cancel()
	go func() {
		select {
		case <-stop:
			cancel()
		case <-ctx.Done():
		}
	}()
	if errors.Join(s.front.Shutdown(ctx), running.Shutdown(ctx)) != nil {
		s.log.Warn("stopped before all requests had ended")
	}
}
