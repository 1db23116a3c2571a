package guest

import (
	"errors"
	"log/slog"
	"runtime"
	"sync/atomic"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/native/prefault"
	"github.com/runner/runner/internal/network/exchange"
)

// Options say how a guest runs.
type Options struct {
	Terms
	Grants *wasi.Grants
	// Reuse is how many requests an instance may take; below 2, each gets its own.
	Reuse int
	// Name is the module's, and MaxConcurrent its own limit on requests at once, or 0.
	Name          string
	MaxConcurrent int
	Capacity      *Capacity
	Log           *slog.Logger
}

// A Guest is a module that can answer requests. It is safe for concurrent use.
type Guest struct {
	checked
	linker  *capi.Linker // for a core module that has only preview 1, and so no plan
	options Options
	log     *wasi.Log
	// claims are those of a request, and warmClaims those of an instance that waits for one.
	claims, warmClaims []admission.Claim
	warm               warmInstances
	// startsLate says that instances cannot be made ahead of their request; see [Guest.Prepare].
	startsLate atomic.Bool
	// pages has a profile for each of the plan's memories, if prefaulting pays.
	pages []prefault.Profile
}

// A handler is an instance that takes requests.
type handler struct {
	instance
	guest  *Guest
	served int
}

func newGuest(loaded *artifact.Loaded, options Options, checkUse func(checked) error) (*Guest, error) {
	if loaded.Engine == nil {
		return nil, errors.New("was compiled for another architecture")
	}
	c, err := check(loaded, options.Terms)
	if err == nil {
		err = checkUse(c)
	}
	if err != nil {
		return nil, err
	}
	g := &Guest{checked: c, options: options, log: wasi.NewLog(options.Log)}
	g.weigh()
	return g, nil
}

// New checks that loaded can be served. The code must outlive the guest.
func New(loaded *artifact.Loaded, options Options) (*Guest, error) {
	g, err := newGuest(loaded, options, checked.checkServable)
	if err != nil {
		return nil, err
	}
	switch {
	case g.plan == nil:
		g.linker, err = g.newLinker()
	case !g.Component:
		g.program, err = g.Engine.NewProgram(g.plan, []*capi.Module{g.Core})
	}
	if g.plan != nil && !g.Engine.ResetsWrittenPages {
		g.pages = make([]prefault.Profile, len(g.plan.Memories))
	}
	return g, err
}

// Close frees the guest's warm instances. No call to Serve or Prepare may be under way.
func (g *Guest) Close() {
	g.warm.closeWhere(func(*warmInstance) bool { return true })
	if g.program != g.Program {
		g.program.Close()
	}
}

// Serve runs the guest on one request until it returns or the exchange stops. It
// calls aboutToBlock before each wait. A failure goes to the exchange if it spoils
// the response, and is returned if it does not.
func (g *Guest) Serve(x *exchange.Exchange, aboutToBlock func()) error {
	s := g.warm.take()
	if s == nil {
		s = g.newHandler()
	}
	isKept := false
	defer func() {
		if !isKept { // Also after a panic, or the instance would keep its slots in the pool for good.
			s.close()
		}
	}()
	s.Serve(x, g.log, aboutToBlock)
	err := s.run()
	if wasi.IsCleanExit(err) {
		s.warnOfMemory(g.checked)
	} else {
		err = s.blameMemory(g.checked, err)
	}
	returned := err == nil && g.plan != nil && !g.isCGIComponent
	if returned { // As in wasmtime, a body that it has neither finished nor dropped is complete. TinyGo's SDK never finishes one.
		x.FinishBody()
	}
	reusable := returned && s.served < g.options.Reuse && !s.IsCluttered(s.Store.HostHandles())
	err = s.End(err)
	runtime.Gosched() // Let the handler send the response before the instance is cleaned up.
	if returned && s.served == 1 {
		s.learnPages()
	}
	if reusable {
		if w := g.reserveWarm(); w != nil {
			isKept = true
			w.keep(s)
		}
	}
	return err
}

func (g *Guest) newHandler() *handler {
	return &handler{instance: instance{Host: wasi.NewHost(g.options.Grants)}, guest: g}
}

// Prepare makes a warm instance for a later request. A guest that calls the host while it starts could notice that
// no request is there yet. Such a guest, or one that is slow to start, is never prepared again.
func (g *Guest) Prepare() {
	const wanted = 2 // One is ready while the next is being made.
	if g.plan == nil || g.options.Reuse > 1 || g.startsLate.Load() || g.warm.count() >= wanted {
		return
	}
	w := g.reserveWarm()
	if w == nil {
		return
	}
	s := g.newHandler()
	err := s.start()
	if err == nil {
		w.keep(s)
		return
	}
	if trap, ok := errors.AsType[*capi.Error](err); ok && !trap.PoolExhausted() {
		g.startsLate.Store(true)
	}
	w.close(s)
}

func (s *handler) start() error {
	if err := s.instantiate(s.guest.checked, s.guest.options.Capacity.stacks()); err != nil {
		return err
	}
	for i := range s.guest.pages {
		if profile := &s.guest.pages[i]; profile.HasWork() {
			profile.Apply(s.faultingMemory(i))
		}
	}
	return nil
}

func (s *handler) learnPages() {
	for i := range s.guest.pages {
		if profile := &s.guest.pages[i]; !profile.Learned() {
			profile.Observe(s.faultingMemory(i))
		}
	}
}

// faultingMemory returns the part of a memory that the pool does not keep resident.
func (s *handler) faultingMemory(index int) []byte {
	memory := s.core.Memory(index)
	return memory[min(len(memory), capi.ResidentMemory):]
}

func (s *handler) startIfCold() error {
	if s.core != nil {
		return nil
	}
	return s.start()
}

// runCGIComponent sets the streams before the instance starts, since a guest may ask for them while it does.
func (s *handler) runCGIComponent() error {
	return p1.RunCGI(s.Host, func(streams wasi.CGIStreams) error {
		s.BeginCGI(streams)
		if err := s.startIfCold(); err != nil {
			return err
		}
		return s.Store.Call(s.guest.linked.Run, nil, wasi.TakeStatus)
	})
}

func (s *handler) run() error {
	g := s.guest
	if g.isCGIComponent {
		return s.runCGIComponent()
	}
	if err := s.startIfCold(); err != nil {
		return err
	}
	if g.plan == nil {
		s.script = &p1.Script{Host: s.Host}
		return s.script.RunCGI(func() error { return s.core.RunCore(g.linker, g.Core) })
	}
	s.served++
	return g.linked.Serve(s.Host, g.linked.Handle)
}
