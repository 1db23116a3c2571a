// Package runner serves a folder of WebAssembly components as an [http.Handler].
package runner

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/admission"
	"github.com/runner/runner/internal/bug"
	"github.com/runner/runner/internal/grant"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/ratelog"
	"github.com/runner/runner/internal/wasi/extension"
	"github.com/runner/runner/internal/wasi/link"
)

const (
	defaultMaxLoaded             = 256
	defaultQueueTimeout          = 2 * time.Second
	queuedPerSlot, shortestQueue = 4, 256
)

var (
	errClosed          = errors.New("the server is shutting down")
	errNothingServable = errors.New("nothing to serve: no module could be loaded")
)

// A Server routes requests to modules. It is safe for concurrent use.
type Server struct {
	config Config
	loader *aot.Loader
	log    *slog.Logger
	// ctx ends loading and watching.
	ctx    context.Context
	cancel context.CancelFunc

	capacity *guest.Capacity
	// queue bounds the requests that wait for admission. chainedQueue, for chained requests, needs no bound: their
	// number is limited by the callers that are running.
	queue, chainedQueue *admission.Supply
	refusals            *ratelog.Logger
	proxies             proxies
	workers             *workers
	backends            grant.Backends
	granted             atomic.Pointer[grantedStores]
	recent              recency

	routes atomic.Pointer[routes]
	// reloading is held from reading the files to applying them, so that the latest reading wins.
	reloading   sync.Mutex
	started     chan struct{} // closed when the first loads have all ended
	draining    atomic.Bool
	warnedSpace sync.Once
}

// New finds the modules and starts loading them. It does not wait: a request
// for a module that is still loading does. The server closes when ctx ends.
func New(ctx context.Context, loader *aot.Loader, config Config) (*Server, error) {
	config.Limits = config.Limits.or(DefaultLimits())
	config.MaxLoaded = cmp.Or(config.MaxLoaded, defaultMaxLoaded)
	if config.Limits.MaxConcurrent < 0 || config.MaxLoaded < 0 {
		return nil, errors.New("runner: MaxConcurrent and MaxLoaded must not be negative")
	}
	config.QueueTimeout = cmp.Or(config.QueueTimeout, defaultQueueTimeout)
	config.Imports, config.Logger = maps.Clone(config.Imports), cmp.Or(config.Logger, slog.Default())
	backends, err := grant.NewBackends(grant.Options{
		DataDir: config.DataDir, MaxStoreSize: config.MaxStoreSize, MaxDatabaseSize: config.MaxDatabaseSize, MaxDatabaseMemory: config.MaxDatabaseMemory,
		KeyValueStores: grant.Supplied(config.KeyValueStores), OutboundProxy: config.OutboundProxy, Log: config.Logger,
	})
	if err = errors.Join(err, extension.Functions(config.Imports).Check()); err != nil {
		return nil, err
	}
	s := &Server{
		config: config, loader: loader, log: config.Logger,
		proxies: config.TrustedProxies, backends: backends,
		capacity: guest.NewCapacity(config.Limits.MaxConcurrent, config.Manifest != ""), started: make(chan struct{}),
		queue:        admission.NewSupply("queue slots", max(queuedPerSlot*min(config.Limits.MaxConcurrent, 1<<20), shortestQueue)),
		chainedQueue: admission.NewSupply("queue slots", admission.Unlimited),
	}
	s.refusals = ratelog.New(s.log)
	s.routes.Store(&routes{})
	s.ctx, s.cancel = context.WithCancel(ctx)
	bug.Go(link.Prepare, nil)
	s.workers = newWorkers(s.ctx)
	_, loaded, err := s.look(config.Watch, true)
	if err != nil {
		s.cancel()
		return nil, err
	}
	bug.Go(func() {
		<-loaded
		close(s.started)
	}, nil)
	if config.Watch {
		bug.Go(s.watch, nil)
	}
	bug.AfterDone(s.ctx, s.Close, nil)
	return s, nil
}

// Wait returns once every module that was found at the start has loaded or
// failed. The error says if that leaves nothing to serve.
func (s *Server) Wait(ctx context.Context) error {
	select {
	case <-s.started:
	case <-ctx.Done():
		return ctx.Err()
	}
	routes := s.routes.Load()
	if len(routes.modules) == 0 && (routes.statics != nil || routes.app != nil) {
		return nil
	}
	for _, m := range routes.modules {
		if status := m.status(); status.State == Ready || status.Err == nil {
			return nil
		}
	}
	return errNothingServable
}

// Modules describes every module, ordered by route.
func (s *Server) Modules() []ModuleStatus {
	modules := s.routes.Load().modules
	var list []ModuleStatus
	for _, route := range slices.Sorted(maps.Keys(modules)) {
		list = append(list, modules[route].status())
	}
	return list
}

// Shutdown refuses new requests, lets running guests finish until ctx ends, and
// closes the server. A guest may still be working after its response has gone,
// so call this after [http.Server.Shutdown].
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.Close()
	s.draining.Store(true)
	return s.capacity.AwaitIdle(ctx)
}

// Close stops running guests and frees the modules.
func (s *Server) Close() {
	s.draining.Store(true)
	s.cancel()
	s.capacity.StopAll(errClosed)
	s.reloading.Lock()
	defer s.reloading.Unlock()
	for _, m := range s.routes.Load().modules {
		m.close()
	}
	s.backends.Close()
}

// ServeHTTP implements [http.Handler].
//
// If a guest fails after its response has begun, ServeHTTP panics with
// [http.ErrAbortHandler], so that the response cannot pass as complete. net/http
// expects that panic. Middleware that recovers must raise it again.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { newCall(s, w, r).handle() }

func (s *Server) readiness() (int, string) {
	select {
	case <-s.started:
	default:
		return http.StatusServiceUnavailable, "loading"
	}
	if s.draining.Load() {
		return http.StatusServiceUnavailable, "shutting down"
	}
	if err := s.Wait(context.Background()); err != nil {
		return http.StatusServiceUnavailable, err.Error()
	}
	for _, m := range s.routes.Load().modules {
		if m.isOwed() {
			return http.StatusServiceUnavailable, "a module that is required has not loaded"
		}
	}
	if !s.storesHaveOpened() {
		return http.StatusServiceUnavailable, "a store that is granted has not opened"
	}
	return http.StatusOK, "ready"
}
