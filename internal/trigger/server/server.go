package server

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/develop/rebuild"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/link"
	"github.com/runner/runner/internal/host/services"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/keyvalue"
)

const (
	queuedPerSlot, shortestQueue = 4, 256
	// A concurrency slot is held until its instance is freed, a moment after the client has its answer. So even with no
	// queue timeout, a request waits this long for one.
	shortestWait = 50 * time.Millisecond
)

var errNothingServable = errors.New("nothing to serve: no module could be loaded")

// Options are what a server needs besides its app.
type Options struct {
	// Read returns the app as it is now, for a reload. It is like [app.Inputs.Reread].
	Read   func(purpose app.Purpose, kept []app.Source) (*app.App, error)
	Loader *aot.Loader
	Log    *slog.Logger
	Env    setting.Environment
	// Wording words the settings that the app does not have, as flags or as Go fields.
	Wording setting.Wording

	// These two are for a server that watches. With Builds, it builds its modules as their sources are saved, and sets the
	// options' Log and Load itself. With LiveReload, open pages refresh themselves.
	Builds     *rebuild.Options
	LiveReload bool
	// IsOneOff is for a server that is made only for [Server.Fire]. It loads modules as they are needed, and follows no schedule.
	IsOneOff bool
	// Traces is nil unless runs are to be traced.
	Traces trace.TracerProvider

	// These are as in runner.Config. The last three may be nil, and are called concurrently.
	Imports    extension.Functions
	RequireAll bool
	ShowErrors bool
	OnLoad     func(ModuleStatus)
	OnResult   func(invoke.Result)
	OnTrap     func(module string)
	// OnRewind may be nil too. It hears of each instance that is rewound after its request or, with a cause, is not.
	OnRewind func(module string, cause guest.Fallback)
	// OnTick may be nil too. It hears of each tick of a schedule.
	OnTick func(module string, outcome TickOutcome)
}

// A Server runs one app. It is safe for concurrent use.
type Server struct {
	options Options
	log     *slog.Logger
	// ctx ends loading and watching.
	ctx    context.Context
	cancel context.CancelFunc
	// draining ends when a shutdown begins, and with it schedules and event streams.
	draining      context.Context
	beginDraining context.CancelFunc

	// startSettings are the app's settings at the start. The next fields are made from them, and no reload changes them.
	startSettings                      setting.Values
	isWatching, isLazy, logsEachAccess bool
	proxies                            proxies
	backends                           services.Backends
	runtime                            *invoke.Runtime
	recent                             recency
	tracer                             tracing.Tracer
	// leases is nil unless replicas agree on who runs a tick.
	leases    *keyvalue.Leases
	scheduled scheduledRuns
	// Each of these is nil unless the options ask for it.
	builder *rebuild.Builder
	pages   *openPages

	live atomic.Pointer[deployment]
	// reloading is held from reading the files to applying them, so that the latest reading wins.
	reloading sync.Mutex
	// vanishedSince has the time at which each module's file was first missed. reloading guards it.
	vanishedSince map[string]time.Time
	// started is closed when the first loads have all ended.
	started         chan struct{}
	warnOfShortPool sync.Once
}

// PurposeAtStart returns how the first app must be read. A server that watches starts without the paths that are yet to be made.
func PurposeAtStart(isWatching bool) app.Purpose {
	if isWatching {
		return app.ToWatch
	}
	return app.ToServe
}

// New starts loading an app's modules. It does not wait: a request for a module that is still loading does. The server
// closes when ctx ends.
func New(ctx context.Context, first *app.App, options Options) (*Server, error) {
	options.Imports = maps.Clone(options.Imports)
	settings := first.Settings
	s := &Server{
		options: options, startSettings: settings, started: make(chan struct{}),
		isWatching: app.Watch.In(settings), isLazy: app.Lazy.In(settings) || options.IsOneOff, logsEachAccess: app.AccessLog.In(settings),
		proxies: app.TrustedProxy.All(settings), recent: recency{limit: app.MaxLoaded.In(settings)}, tracer: tracing.NewTracer(options.Traces),
	}
	s.live.Store(&deployment{app: first})
	s.log = s.wording().Logger(options.Log)
	var err error
	s.backends, err = services.Start(settings, wasi.Process{Log: s.log, Env: options.Env})
	if err = errors.Join(err, options.Imports.Check()); err == nil {
		err = s.prepare(ctx, first)
	}
	if err != nil {
		return nil, err
	}
	concurrency := invoke.MaxConcurrent.In(settings)
	s.runtime = invoke.NewRuntime(invoke.Options{
		MaxConcurrent: concurrency, MaxStreams: invoke.MaxStreamsIn(settings), Chaining: first.HasChaining(),
		QueueLength: max(queuedPerSlot*min(concurrency, 1<<20), shortestQueue), QueueTimeout: max(invoke.QueueTimeout.In(settings), shortestWait),
		Log: s.log, OnResult: options.OnResult, OnTrap: options.OnTrap,
	})
	s.ctx, s.cancel = context.WithCancel(ctx)
	s.draining, s.beginDraining = context.WithCancel(s.ctx)
	s.leases = app.ScheduleStore.In(settings).Open(options.Env)
	bug.Go(link.Prepare, nil)
	first.Warn(s.log)
	if options.LiveReload {
		s.pages = newOpenPages(s.ctx)
	}
	if options.Builds != nil {
		s.startBuilder(*options.Builds)
	}
	s.reloading.Lock() // A build may end at once, and reload.
	loaded := s.deploy(first, everyModule)
	s.reloading.Unlock()
	bug.Go(func() {
		<-loaded
		s.awaitFirstBuilds(first)
		close(s.started)
	}, nil)
	if s.isWatching {
		bug.Go(s.watch, nil)
	}
	bug.AfterDone(s.ctx, s.Close, nil)
	return s, nil
}

// wording words each setting as the app that is live has it.
func (s *Server) wording() setting.Wording {
	inApp := setting.Wording(func(name, example string) string { return s.live.Load().app.Settings.Wording()(name, example) })
	return inApp.Or(s.options.Wording)
}

// Wait returns once every module that was found at the start has loaded or failed. The error says if that leaves nothing
// to serve.
func (s *Server) Wait(ctx context.Context) error {
	select {
	case <-s.started:
	case <-ctx.Done():
		return ctx.Err()
	}
	live := s.live.Load()
	if len(live.modules) == 0 && live.app.AnswersWithoutModules() {
		return nil
	}
	for _, m := range live.modules {
		if status := m.status(); status.State == Ready || status.Err == nil {
			return nil
		}
	}
	return errNothingServable
}

// readiness returns the answer to a probe.
func (s *Server) readiness() (int, string) {
	select {
	case <-s.started:
	default:
		return http.StatusServiceUnavailable, "loading"
	}
	if s.runtime.IsDraining() {
		return http.StatusServiceUnavailable, "shutting down"
	}
	if err := s.Wait(context.Background()); err != nil {
		return http.StatusServiceUnavailable, err.Error()
	}
	live := s.live.Load()
	for _, m := range live.modules {
		if m.holdsUpReadiness() {
			return http.StatusServiceUnavailable, "a module that is required has not loaded"
		}
	}
	for _, store := range live.storesRequiredForReady {
		if !store.HasOpened() {
			return http.StatusServiceUnavailable, "a store that is granted has not opened"
		}
	}
	return http.StatusOK, "ready"
}

// BeginShutdown ends all that would not end by itself: event streams, schedules, builds with their processes, and the requests
// that wait for one or for a page to change. It comes before a drain, which would otherwise wait for those.
func (s *Server) BeginShutdown() {
	s.scheduled.close()
	s.beginDraining()
	s.pages.end()
	s.builder.Close()
}

// Shutdown refuses new requests, lets running guests finish until ctx ends, and closes the server.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.Close()
	s.BeginShutdown()
	// A tick that has been claimed runs nowhere else, so the runtime must not refuse it.
	return errors.Join(s.scheduled.wait(ctx), s.runtime.Drain(ctx))
}

// Close stops running guests, and frees the modules and the stores.
func (s *Server) Close() {
	s.cancel()
	s.runtime.Close()
	s.BeginShutdown()
	s.reloading.Lock()
	defer s.reloading.Unlock()
	for _, m := range s.live.Load().modules {
		m.close()
	}
	s.backends.Close()
	s.leases.Close()
}
