// Package runner serves a folder of WebAssembly components as an [http.Handler].
package runner

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/wasi"
)

const (
	defaultMaxLoaded = 256
	maxSpares        = 128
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

	gate    *gate
	workers *workers
	client  *outbound.Client
	spares  *guest.Spares
	recent  recency

	routes      atomic.Pointer[routes]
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
	if _, err := config.settingsFor("", configfile.File{}); err != nil {
		return nil, err
	}
	s := &Server{
		config: config, loader: loader, log: cmp.Or(config.Logger, slog.Default()),
		gate: newGate(config.Limits.MaxConcurrent), client: outbound.NewClient(wasi.MaxHeaderBytes),
		spares: guest.NewSpares(min(maxSpares, config.Limits.MaxConcurrent)), started: make(chan struct{}),
	}
	s.routes.Store(&routes{})
	if config.Watch { // It may start empty, but a path that is missing is more likely a slip.
		if _, err := search(config.Paths); err != nil {
			return nil, err
		}
	}
	p, err := config.plan(config.Watch)
	if err != nil {
		return nil, err
	}
	s.ctx, s.cancel = context.WithCancel(ctx)
	s.workers = newWorkers(s.ctx)
	loaded, err := s.apply(p, true)
	if err != nil {
		s.cancel()
		return nil, err
	}
	go func() {
		<-loaded
		close(s.started)
	}()
	if config.Watch {
		go s.watch()
	}
	context.AfterFunc(s.ctx, s.Close)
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
	for _, m := range s.routes.Load().modules {
		if m.status().State != Failed {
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
	return s.gate.awaitEmpty(ctx)
}

// Close stops running guests and frees the modules.
func (s *Server) Close() {
	s.draining.Store(true)
	s.cancel()
	s.gate.stopAll(errClosed)
	s.reloading.Lock()
	defer s.reloading.Unlock()
	for _, m := range s.routes.Load().modules {
		m.close()
	}
	s.client.Close()
}

// ServeHTTP implements [http.Handler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := newCall(s, w, r)
	defer c.finish()
	switch r.URL.Path {
	case reservedRoute + "/healthz":
		c.reply(http.StatusOK, "ok")
	case reservedRoute + "/readyz":
		c.reply(s.readiness())
	default:
		c.serve()
	}
}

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
	return http.StatusOK, "ready"
}

// reply sends a response of the server's own, as plain text.
func (c *call) reply(status int, text string) {
	c.settleBody()
	c.status = status
	c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	c.w.Header().Set("X-Content-Type-Options", "nosniff")
	c.w.WriteHeader(status)
	c.sent, _ = io.WriteString(c.w, text+"\n")
}
