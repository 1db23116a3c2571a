package guest

import (
	"errors"
	"log/slog"
	"runtime"
	"sync/atomic"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/pages"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/component"
)

// Options say how a guest runs.
type Options struct {
	Terms
	Grants *wasi.Grants
	// Reuse is how many requests an instance may take; below 2, each gets its own.
	Reuse int
	// NoRewind frees an instance after its requests. OnRewind, if set, hears of each instance that is rewound or, with a
	// cause, of one that could not be. It is called concurrently.
	NoRewind bool
	OnRewind func(Fallback)
	// Name is the module's, and MaxConcurrent its own limit on requests at once, or 0.
	Name          string
	MaxConcurrent int
	Capacity      *Capacity
	Log           *slog.Logger
	// GathersStacks is as in [wasi.Log].
	GathersStacks bool
}

// A Guest is a module that can answer requests. It is safe for concurrent use.
type Guest struct {
	checked
	options Options
	log     *wasi.Log
	// claims are those of a request, and idleClaims those of an instance that waits for one.
	claims, idleClaims []admission.Claim
	idle               idleInstances
	reuse              reuseRecord

	// states has that of each step of the plan, unless the code shows that it cannot be restored.
	states []component.State
	// tracker returns how written pages are found. It is not asked before an instance has started.
	tracker func() pages.Tracker
	// neverRewound is set as soon as it is known that no instance can be, unless that starts from a warm snapshot.
	neverRewound atomic.Pointer[Fallback]
	// Each of these is nil until it has been taken. Once there is a warm snapshot, every new instance starts from it.
	atStart, warmed atomic.Pointer[snapshot]
}

func newGuest(loaded *artifact.Loaded, options Options, checkUse func(checked) error) (*Guest, error) {
	if loaded.Engine == nil {
		return nil, errors.New("was compiled for another architecture")
	}
	c, err := check(loaded, options.Terms)
	if err == nil {
		err = checkUse(c)
	}
	if err == nil {
		err = c.prepare()
	}
	if err != nil {
		return nil, err
	}
	g := &Guest{checked: c, options: options, log: wasi.NewLog(options.Log)}
	g.log.GathersStacks = options.GathersStacks
	g.weigh()
	return g, nil
}

// New checks that loaded can be served. The code must outlive the guest.
func New(loaded *artifact.Loaded, options Options) (*Guest, error) {
	g, err := newGuest(loaded, options, checked.checkServable)
	if err != nil {
		return nil, err
	}
	var never Fallback
	if g.states, never = StatesOf(loaded, g.plan); never != "" {
		g.neverRewound.Store(&never)
	}
	g.tracker = func() pages.Tracker { return pages.Trackers()[0] }
	return g, nil
}

// Close frees the guest's idle instances. No call to Serve may be under way.
func (g *Guest) Close() {
	g.idle.closeWhere(func(*idleInstance) bool { return true })
	g.release()
}

// Serve runs the guest on one request until it returns or the exchange stops. It
// calls aboutToBlock before each wait. A failure goes to the exchange if it spoils
// the response, and is returned if it does not.
func (g *Guest) Serve(x *exchange.Exchange, aboutToBlock func()) error {
	s := g.takeHandler()
	isKept := false
	defer func() {
		if !isKept { // Also after a panic, or the instance would keep its slots in the pool for good.
			s.close()
		}
	}()
	spoiled, err := s.serve(x, aboutToBlock)
	runtime.Gosched() // Let the handler send the response before the instance is cleaned up.
	isKept = g.keep(s, spoiled)
	return err
}

// takeHandler returns an idle instance, or else one that has yet to start.
func (g *Guest) takeHandler() *handler {
	warmed := g.warmed.Load()
	for s := g.idle.take(); s != nil; s = g.idle.take() {
		if warmed == nil || s.origin == warmed {
			return s
		}
		s.close() // It has served another module's request while this one was warming up.
	}
	return &handler{guest: g, origin: warmed}
}

// keep makes an instance wait for the next request, as it is or rewound, and reports whether it could.
func (g *Guest) keep(s *handler, fallback Fallback) bool {
	isReused := g.mayReuse(s, fallback)
	if !isReused && g.options.NoRewind {
		return false
	}
	if !isReused && fallback == "" {
		fallback = s.rewind()
	}
	var room *idleInstance
	if fallback == "" {
		if room = g.reserveIdle(); room == nil {
			fallback = fallbackNoRoom
		}
	}
	if !isReused && g.options.OnRewind != nil {
		g.options.OnRewind(fallback)
	}
	if room != nil {
		room.keep(s)
	}
	return room != nil
}
