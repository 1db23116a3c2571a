package guest

import (
	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/network/exchange"
)

// A handler is an instance that takes requests. A new one has neither core instances nor a host, and a rewound one has no
// host. What is missing is made once a request is there, since a guest may call the host while it starts.
type handler struct {
	instance
	guest *Guest
	// served counts the requests since it was made or rewound.
	served int

	// origin is what it is rewound to, and state is how. Both are nil if it cannot be rewound.
	origin *snapshot
	state  *capi.State
	// uninstalls give wasmtime back the memories that a warm snapshot has been mapped over.
	uninstalls []func() error
	rewinds    int
	// afterStart, if set, is called in place of making the instance ready to be rewound.
	afterStart func() error
}

// serve runs one request. It returns a failure that the exchange has not heard of, and why the instance must not be used
// again, if it must not.
func (s *handler) serve(x *exchange.Exchange, aboutToBlock func()) (spoiled Fallback, _ error) {
	g := s.guest
	if s.Host == nil {
		s.Host = wasi.NewHost(g.options.Grants)
	}
	s.Serve(x, g.log, aboutToBlock)
	s.served++
	err := s.run()
	if wasi.IsCleanExit(err) {
		s.warnOfMemory(g.checked)
	} else {
		err = s.blameMemory(g.checked, err)
	}
	switch {
	case g.plan == nil, g.isJob(x) && !g.takesCronEvents():
		spoiled = fallbackScript
	case err != nil && x.Context().Err() != nil:
		spoiled = fallbackStopped
	case err != nil || s.Store.HasTrapped():
		spoiled = fallbackTrap
	case !g.isCGIComponent:
		x.FinishBody() // As in wasmtime, a body that it has neither finished nor dropped is complete. TinyGo's SDK never finishes one.
	}
	if err = s.End(err); spoiled == "" && x.HasFailed() {
		spoiled = fallbackNoResponse
	}
	return spoiled, err
}

func (s *handler) run() error {
	g := s.guest
	switch {
	case g.isJob(s.Exchange):
		return s.runJob()
	case !g.answersRequests():
		return errOnlyJob
	case g.isCGIComponent:
		return s.runCGIComponent()
	}
	if err := s.complete(); err != nil {
		return err
	}
	if g.plan == nil {
		s.script = &p1.Script{Host: s.Host}
		return s.script.RunCGI(func() error { return s.core.RunCore(g.linker, g.Core) })
	}
	return g.linked.Serve(s.Host, g.linked.Handle)
}

// runCGIComponent sets the streams before the instance starts, since a guest may ask for them while it does.
func (s *handler) runCGIComponent() error {
	return p1.RunCGI(s.Host, func(streams wasi.CGIStreams) error {
		s.BeginCGI(streams)
		if err := s.complete(); err != nil {
			return err
		}
		return s.Store.Call(s.guest.linked.Run, nil, wasi.TakeStatus)
	})
}

// complete makes whatever the instance lacks before it can be called.
func (s *handler) complete() error {
	g := s.guest
	switch {
	case s.Store != nil:
		return nil
	case s.core != nil:
		return s.restoreHostSide()
	case s.origin != nil:
		return s.startFromWarmSnapshot()
	}
	if err := s.instantiate(g.checked, g.options.Capacity.stacks(), capi.RunStartFunctions); err != nil {
		return err
	}
	if s.afterStart != nil {
		return s.afterStart()
	}
	if !g.options.NoRewind {
		s.prepareToRewind()
	}
	return nil
}

// dropHost closes the host's side, so that the next request makes another.
func (s *handler) dropHost() {
	s.closeHostSide()
	s.Host, s.script = nil, nil
}

func (s *handler) close() {
	s.dropHost()
	for _, uninstall := range s.uninstalls {
		if err := uninstall(); err != nil {
			// The pool would show this guest's snapshot to the next user of the slot, so the instance keeps it for good.
			s.guest.log.Error("an instance could not be freed", "cause", err)
			return
		}
	}
	s.instance.close()
}
