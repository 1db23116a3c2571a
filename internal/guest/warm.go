package guest

import (
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
)

// warmLifetime bounds how long an instance keeps its memory without a request.
const warmLifetime = 5 * time.Second

// warmInstances are those of one guest that wait for a request. Each has a ticket, so
// the gate counts its slots and can take them back for a request.
type warmInstances struct {
	mu    sync.Mutex
	idle  []*warmInstance // oldest first
	timer *time.Timer     // nil while none is idle
}

// A warmInstance is the gate's [admission.Client] for an instance without a request.
type warmInstance struct {
	ticket admission.Ticket
	owner  *warmInstances

	// The owner's lock guards these. handler is nil while the instance is being made.
	handler *handler
	since   time.Time
	evicted bool
}

func (*warmInstance) Lag() time.Duration { return 0 }
func (*warmInstance) BodyIsAtHand() bool { return false }

func (w *warmInstance) Stop(error) {
	bug.Go(func() {
		w.owner.mu.Lock()
		w.evicted = true
		w.owner.mu.Unlock()
		w.owner.closeWhere(func(idle *warmInstance) bool { return idle == w })
	}, nil)
}

// reserveWarm claims the slots for a warm instance, or returns nil if they are not free. Otherwise
// [warmInstance.keep] or close must follow.
func (g *Guest) reserveWarm() *warmInstance {
	w := &warmInstance{owner: &g.warm}
	w.ticket = admission.Ticket{Client: w, Module: g.options.Name, Claims: g.warmClaims}
	if !admission.Process.EnterWarm(&w.ticket) {
		return nil
	}
	return w
}

// keep makes an instance wait for a request, or frees it if a request has claimed its slots meanwhile.
func (w *warmInstance) keep(s *handler) {
	list := w.owner
	list.mu.Lock()
	if w.evicted {
		list.mu.Unlock()
		w.close(s)
		return
	}
	defer list.mu.Unlock()
	w.handler, w.since, list.idle = s, time.Now(), append(list.idle, w)
	if list.timer == nil {
		list.timer = bug.AfterFunc(warmLifetime, list.expire, nil)
	}
}

// close frees the instance and then gives up its ticket, so that its slots are free when the gate gives them away.
func (w *warmInstance) close(s *handler) {
	s.close()
	admission.Process.Leave(&w.ticket)
}

// take returns the latest instance, or nil. The request's own ticket covers it from now on.
func (list *warmInstances) take() *handler {
	list.mu.Lock()
	if len(list.idle) == 0 {
		list.mu.Unlock()
		return nil
	}
	last := len(list.idle) - 1
	w := list.idle[last]
	list.idle = slices.Delete(list.idle, last, last+1)
	list.mu.Unlock()
	admission.Process.Leave(&w.ticket)
	return w.handler
}

func (list *warmInstances) count() int {
	list.mu.Lock()
	defer list.mu.Unlock()
	return len(list.idle)
}

func (list *warmInstances) expire() {
	list.closeWhere(func(idle *warmInstance) bool { return time.Since(idle.since) >= warmLifetime })
	list.mu.Lock()
	defer list.mu.Unlock()
	if len(list.idle) == 0 {
		list.timer = nil
	} else {
		list.timer.Reset(warmLifetime - time.Since(list.idle[0].since))
	}
}

// closeWhere frees the idle instances that match. It may still be at work when the guest's code is closed, which is safe
// because an instance keeps alive what it needs of that code.
func (list *warmInstances) closeWhere(matches func(*warmInstance) bool) {
	var closing []*warmInstance
	list.mu.Lock()
	list.idle = slices.DeleteFunc(list.idle, func(idle *warmInstance) bool {
		match := matches(idle)
		if match {
			closing = append(closing, idle)
		}
		return match
	})
	list.mu.Unlock()
	for _, idle := range closing {
		idle.close(idle.handler)
	}
}
