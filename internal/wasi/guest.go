package wasi

import (
	"context"
	"errors"
	"log/slog"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/sandboxfs"
)

// Options say how a guest runs.
type Options struct {
	Grants    Grants
	MaxMemory int64
	// Reuse is how many requests an instance may take; below 2, each gets its own.
	Reuse int
	// Spares holds instances between requests.
	Spares *Spares
	Log    *slog.Logger
}

// A Guest is a module that can answer requests. It is safe for concurrent use.
type Guest struct {
	loaded  *artifact.Loaded
	linker  *capi.Linker
	handle  capi.Export
	options Options
}

// An instance is a guest's store and host.
type instance struct {
	*host
	guest  *Guest
	served int
}

// NewGuest checks that loaded can be served. The code must outlive the guest.
func NewGuest(loaded *artifact.Loaded, options Options) (*Guest, error) {
	if err := CheckServable(loaded.Manifest); err != nil {
		return nil, err
	}
	linker, err := loaded.Code.Engine().Linker(&provided().definitions)
	if err != nil {
		return nil, err
	}
	g := &Guest{loaded: loaded, linker: linker, options: options}
	if loaded.Component {
		name, _ := exported(loaded.Manifest, handlerInterface, "handle")
		var found bool
		if g.handle, found = loaded.Code.Export(name, "handle"); !found {
			return nil, errors.New("no handler: " + name + " has no handle function")
		}
	}
	return g, nil
}

// Close frees the guest's spare instances. No call to Serve may be under way.
func (g *Guest) Close() { g.options.Spares.discard(g) }

// Serve runs the guest on one request until it returns or ctx ends. A failure
// goes to the exchange if it spoils the response, and is returned if it does not.
func (g *Guest) Serve(ctx context.Context, x *Exchange) error {
	if room := g.loaded.Code.Engine().Room; room != nil {
		select {
		case room <- struct{}{}:
			defer func() { <-room }()
		case <-ctx.Done():
			x.releaseBody()
			x.fail(context.Cause(ctx))
			return nil
		}
	}
	in := g.options.Spares.take(g)
	if in == nil {
		in = &instance{host: newHost(&g.options.Grants, g.loaded.Bindings), guest: g}
	}
	in.begin(ctx, x, g.options.Log)
	err := in.run()
	in.output.flush()
	reusable := err == nil && g.loaded.Component && in.served < g.options.Reuse && !in.isCluttered()
	if isCleanExit(err) {
		err = nil
	}
	err = x.end(in.host, err)
	if !reusable || !g.options.Spares.put(in) {
		in.close()
	}
	return err
}

// isCluttered retires an instance that leaks before a request runs into a limit.
func (in *instance) isCluttered() bool {
	return in.budget.used.Load() > maxHostBytes/4 || len(in.handles.slots) > maxHandles/4 || in.files.Count() > sandboxfs.MaxOpen/4
}

func (in *instance) run() (err error) {
	g := in.guest
	if in.store == nil {
		if in.store, err = capi.NewStore(g.loaded.Code, in.host, g.options.MaxMemory); err != nil {
			return err
		}
		if !g.loaded.Component {
			return in.runCGI(g.linker)
		}
		if err := in.store.Instantiate(g.linker); err != nil {
			return err
		}
	}
	in.served++
	return guarded(func() error {
		in.encoder.Wire = in.encoder.Wire[:0]
		in.encoder.Encode(&incomingRequest{exchange: in.exchange})
		in.encoder.Encode(&responseOutparam{in.exchange})
		_, err := in.store.Call(g.handle, in.encoder.Wire, 2, 0)
		return err
	})
}

// guarded runs host code that can trap when no guest call is there to catch it.
func guarded(run func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			var isError bool
			if err, isError = r.(error); !isError {
				panic(r)
			}
		}
	}()
	return run()
}
