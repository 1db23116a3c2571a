// Package runner serves a folder of WebAssembly components as an [http.Handler].
//
// A [Config] names the modules and says what they may reach. [New] starts to load them through an [aot.Loader], and returns
// a [Server]. Each request runs in a fresh instance, within its limits, and a failure of one request touches no other.
//
// Errors and log records name a setting by its field of Config, or by its key if a runner.toml has set it.
package runner

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/trigger/server"
)

// A Server routes requests to modules. It is safe for concurrent use.
type Server struct{ server *server.Server }

// New finds the modules and starts loading them. It does not wait: a request
// for a module that is still loading does. The server closes when ctx ends.
func New(ctx context.Context, loader *aot.Loader, config Config) (*Server, error) {
	if ctx == nil || loader == nil {
		return nil, errors.New("runner: the context and the loader must not be nil")
	}
	if config.Limits.MaxConcurrent < 0 || config.MaxLoaded < 0 {
		return nil, errors.New("runner: MaxConcurrent and MaxLoaded must not be negative")
	}
	inputs := config.inputs()
	first, err := inputs.Read(server.PurposeAtStart(config.Watch))
	if err != nil {
		return nil, app.AsFields().Error(err)
	}
	options := server.Options{
		Read: inputs.Reread, Loader: loader, Log: cmp.Or(config.Logger, slog.Default()), Env: inputs.Env, Wording: app.AsFields(),
		Imports: config.Imports, RequireAll: config.RequireAll, ShowErrors: config.ShowErrors, OnTrap: config.OnTrap, Traces: config.TracerProvider,
	}
	if config.OnLoad != nil {
		options.OnLoad = func(status server.ModuleStatus) { config.OnLoad(moduleStatus(status)) }
	}
	if config.OnRequest != nil {
		options.OnResult = func(result invoke.Result) { config.OnRequest(requestInfo(result)) }
	}
	for _, ignored := range first.Settings.Of(append(app.ProcessSettings(), app.MaxStack.Row)...) {
		options.Log.Warn("this setting is for the command line, and has no effect in a Go program", "setting", ignored.Origin.Name, "at", ignored.Origin.String())
	}
	running, err := server.New(ctx, first, options)
	if err != nil {
		return nil, err
	}
	return &Server{running}, nil
}

// ServeHTTP implements [http.Handler].
//
// If a guest fails after its response has begun, ServeHTTP panics with
// [http.ErrAbortHandler], so that the response cannot pass as complete. net/http
// expects that panic. Middleware that recovers must raise it again.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.server.ServeHTTP(w, r) }

// Wait returns once every module that was found at the start has loaded or
// failed. The error says if that leaves nothing to serve.
func (s *Server) Wait(ctx context.Context) error { return s.server.Wait(ctx) }

// Reload looks at the files and the configuration file again, and returns when
// every module has been loaded anew. Until a module has, and if it fails to,
// its old code answers, under the new settings. On an error nothing changes.
// A Spin component's file that has gone missing is such an error.
func (s *Server) Reload(ctx context.Context) error { return s.server.Reload(ctx) }

// BeginShutdown ends event streams as if they were complete, and starts no more scheduled runs. Pass it to
// [http.Server.RegisterOnShutdown], because that server's Shutdown would otherwise wait for those streams.
func (s *Server) BeginShutdown() { s.server.BeginShutdown() }

// Shutdown refuses new requests, lets running guests finish until ctx ends, and
// closes the server. A guest may still be working after its response has gone,
// so call this after [http.Server.Shutdown].
func (s *Server) Shutdown(ctx context.Context) error { return s.server.Shutdown(ctx) }

// Close stops running guests and frees the modules.
func (s *Server) Close() { s.server.Close() }
