// Package guest makes instances from loaded code, keeps some in reserve, and runs
// one request or one command in each.
package guest

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"sync/atomic"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/prefault"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wasi/p1"
)

// Options say how a guest runs.
type Options struct {
	Terms
	Grants wasi.Grants
	// Reuse is how many requests an instance may take; below 2, each gets its own.
	Reuse int
	// Spares holds instances between requests.
	Spares *Spares
	Log    *slog.Logger
}

// A Guest is a module that can answer requests. It is safe for concurrent use.
type Guest struct {
	checked
	linker  *capi.Linker // for a core module
	options Options
	log     *wasi.Log
	// startsLate says that instances cannot be made ahead of their request.
	startsLate atomic.Bool
	// pages has a profile for each of the plan's memories, if prefaulting pays.
	pages []prefault.Profile
}

// A server is an instance that takes requests.
type server struct {
	instance
	guest  *Guest
	served int
}

// New checks that loaded can be served. The code must outlive the guest.
func New(loaded *artifact.Loaded, options Options) (*Guest, error) {
	if loaded.Engine == nil {
		return nil, errors.New("was compiled for another architecture")
	}
	c, err := check(loaded, options.Terms)
	if err == nil {
		err = c.checkServable()
	}
	if err != nil {
		return nil, err
	}
	g := &Guest{checked: c, options: options, log: wasi.NewLog(options.Log)}
	switch {
	case !c.Component:
		g.linker, err = c.newLinker()
	case !c.Engine.ResetsWrittenPages:
		g.pages = make([]prefault.Profile, len(c.LinkPlan.Memories))
	}
	return g, err
}

// Close frees the guest's spare instances. No call to Serve may be under way.
func (g *Guest) Close() { g.options.Spares.discard(g) }

// Serve runs the guest on one request until it returns or the exchange stops. It
// calls aboutToBlock before each wait. A failure goes to the exchange if it spoils
// the response, and is returned if it does not.
func (g *Guest) Serve(x *exchange.Exchange, aboutToBlock func()) error {
	if room := g.Engine.Room; room != nil {
		memories := int64(min(max(g.Needs.Memories, 1), g.Engine.RoomSize))
		if !room.TryAcquire(memories) {
			aboutToBlock()
			if room.Acquire(x.Context(), memories) != nil {
				return x.End(context.Cause(x.Context()))
			}
		}
		defer room.Release(memories)
	}
	s := g.options.Spares.take(g)
	if s == nil {
		s = g.newServer()
	}
	s.Serve(x, g.log, aboutToBlock)
	err := s.run()
	returned := err == nil && g.Component
	reusable := returned && s.served < g.options.Reuse && !s.IsCluttered(s.Store.HostHandles())
	err = s.End(err)
	runtime.Gosched() // Send the response first; the cleaning can move to another core.
	if returned && s.served == 1 {
		s.learnPages()
	}
	if !reusable || !g.options.Spares.put(s) {
		s.close()
	}
	return err
}

func (g *Guest) newServer() *server {
	return &server{instance: instance{Host: wasi.NewHost(&g.options.Grants)}, guest: g}
}

// mayIdle says whether an instance can wait in reserve without taking what requests need.
func (g *Guest) mayIdle() bool { return g.Engine.HasRoomForIdle && capi.FitsItsShare(g.Needs) }

// Prepare makes a fresh instance for a later request. A guest could tell only
// by calling the host while it starts, so one that does, or that takes long, is
// never prepared again.
func (g *Guest) Prepare() {
	if !g.Component || g.options.Reuse > 1 || g.startsLate.Load() || !g.mayIdle() || !g.options.Spares.wants(g) {
		return
	}
	s := g.newServer()
	err := s.start()
	if trap, ok := errors.AsType[*capi.Error](err); ok && !trap.PoolExhausted() {
		g.startsLate.Store(true)
	}
	if err != nil || !g.options.Spares.put(s) {
		s.close()
	}
}

func (s *server) start() error {
	if err := s.instantiate(s.guest.checked); err != nil {
		return err
	}
	for i := range s.guest.pages {
		if profile := &s.guest.pages[i]; profile.HasWork() {
			profile.Apply(s.faultingMemory(i))
		}
	}
	return nil
}

func (s *server) learnPages() {
	for i := range s.guest.pages {
		if profile := &s.guest.pages[i]; !profile.Learned() {
			profile.Observe(s.faultingMemory(i))
		}
	}
}

// faultingMemory returns the part of a memory that the pool does not keep resident.
func (s *server) faultingMemory(index int) []byte {
	memory := s.core.Memory(index)
	return memory[min(len(memory), capi.ResidentMemory):]
}

func (s *server) run() error {
	g := s.guest
	if s.core == nil {
		if err := s.start(); err != nil {
			return err
		}
	}
	if !g.Component {
		s.script = &p1.Script{Host: s.Host}
		return s.script.RunCGI(func() error { return s.core.RunCore(g.linker, g.Core) })
	}
	s.served++
	return g.linked.Serve(s.Host, g.linked.Handle)
}
