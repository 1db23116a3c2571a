package wasi

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"sync/atomic"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/prefault"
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
	// startsLate says that instances cannot be made ahead of their request.
	startsLate atomic.Bool
	pages      prefault.Profile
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
		in = g.newInstance()
	}
	in.begin(ctx, x, g.options.Log)
	err := in.run()
	in.output.flush()
	returned := err == nil && g.loaded.Component
	reusable := returned && in.served < g.options.Reuse && !in.isCluttered()
	if isCleanExit(err) {
		err = nil
	}
	err = x.end(in.host, err)
	runtime.Gosched() // Send the response first; the cleaning can move to another core.
	if returned && in.served == 1 && !g.pages.Learned() {
		g.pages.Observe(in.faultingMemory())
	}
	if !reusable || !g.options.Spares.put(in) {
		in.close()
	}
	return err
}

func (g *Guest) newInstance() *instance {
	return &instance{host: newHost(&g.options.Grants, g.loaded.Bindings), guest: g}
}

// Prepare makes a fresh instance for a later request. A guest could tell only
// by calling the host while it starts, so one that does, or that takes long, is
// never prepared again.
func (g *Guest) Prepare() {
	if !g.loaded.Component || g.options.Reuse > 1 || g.startsLate.Load() || !g.options.Spares.wants(g) {
		return
	}
	in := g.newInstance()
	err := in.instantiate()
	if trap, ok := errors.AsType[*capi.Error](err); ok && !trap.PoolExhausted() {
		g.startsLate.Store(true)
	}
	if err != nil || !g.options.Spares.put(in) {
		in.close()
	}
}

// isCluttered retires an instance that leaks before a request runs into a limit.
func (in *instance) isCluttered() bool {
	return in.budget.used.Load() > maxHostBytes/4 || len(in.handles.slots) > maxHandles/4 || in.files.Count() > sandboxfs.MaxOpen/4
}

func (in *instance) instantiate() (err error) {
	g := in.guest
	if in.store, err = capi.NewStore(g.loaded.Code, in.host, g.options.MaxMemory); err != nil || !g.loaded.Component {
		return err
	}
	if err = in.store.Instantiate(g.linker); err == nil && g.pages.HasWork() {
		g.pages.Apply(in.faultingMemory())
	}
	return err
}

// faultingMemory returns the part of the guest's memory that the pool does not
// keep resident, if the memory can be reached.
func (in *instance) faultingMemory() []byte {
	if len(in.bindings) == 0 {
		return nil
	}
	memory, _ := in.store.GuestMemory(in.bindings[0].Memory.Instance, in.bindings[0].Memory.Name)
	return memory[min(len(memory), capi.ResidentMemory):]
}

func (in *instance) run() error {
	g := in.guest
	if in.store == nil {
		if err := in.instantiate(); err != nil {
			return err
		}
	}
	if !g.loaded.Component {
		return in.runCGI(g.linker)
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
