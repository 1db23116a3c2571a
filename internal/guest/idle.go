package guest

import (
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
)

// idleLifetime bounds how long an instance keeps its memory without a request.
const idleLifetime = 5 * time.Second

// idleInstances are those of one guest that wait for a request. Each has a ticket, so
// the gate counts its slots and can take them back for a request.
type idleInstances struct {
	mu      sync.Mutex
	waiting []*idleInstance // oldest first
	timer   *time.Timer     // nil while none is idle
}

// A idleInstance is the gate's [admission.Client] for an instance without a request.
type idleInstance struct {
	ticket admission.Ticket
	owner  *idleInstances

	// The owner's lock guards these. handler is nil while the instance is being made.
	handler *handler
	since   time.Time
	evicted bool
}

func (*idleInstance) Lag() time.Duration { return 0 }
func (*idleInstance) BodyIsAtHand() bool { return false }

func (w *idleInstance) Stop(error) {
	bug.Go(func() {
		w.owner.mu.Lock()
		w.evicted = true
		w.owner.mu.Unlock()
		w.owner.closeWhere(func(idle *idleInstance) bool { return idle == w })
	}, nil)
}

// reserveIdle claims the slots for an idle instance, or returns nil if they are not free. Otherwise
// [idleInstance.keep] or close must follow.
func (g *Guest) reserveIdle() *idleInstance {
	w := &idleInstance{owner: &g.idle}
	w.ticket = admission.Ticket{Client: w, Module: g.options.Name, Claims: g.idleClaims}
	if !admission.Process.EnterIdle(&w.ticket) {
		return nil
	}
	return w
}

// keep makes an instance wait for a request, or frees it if a request has claimed its slots meanwhile.
func (w *idleInstance) keep(s *handler) {
	list := w.owner
	list.mu.Lock()
	if w.evicted {
		list.mu.Unlock()
		w.close(s)
		return
	}
	defer list.mu.Unlock()
	w.handler, w.since, list.waiting = s, time.Now(), append(list.waiting, w)
	if list.timer == nil {
		list.timer = bug.AfterFunc(idleLifetime, list.expire, nil)
	}
}

// close frees the instance and then gives up its ticket, so that its slots are free when the gate gives them away.
func (w *idleInstance) close(s *handler) {
	s.close()
	admission.Process.Leave(&w.ticket)
}

// take returns the latest instance, or nil. The request's own ticket covers it from now on.
func (list *idleInstances) take() *handler {
	list.mu.Lock()
	if len(list.waiting) == 0 {
		list.mu.Unlock()
		return nil
	}
	last := len(list.waiting) - 1
	w := list.waiting[last]
	list.waiting = slices.Delete(list.waiting, last, last+1)
	list.mu.Unlock()
	admission.Process.Leave(&w.ticket)
	return w.handler
}

func (list *idleInstances) count() int {
	list.mu.Lock()
	defer list.mu.Unlock()
	return len(list.waiting)
}

func (list *idleInstances) expire() {
	list.closeWhere(func(idle *idleInstance) bool { return time.Since(idle.since) >= idleLifetime })
	list.mu.Lock()
	defer list.mu.Unlock()
	if len(list.waiting) == 0 {
		list.timer = nil
	} else {
		list.timer.Reset(idleLifetime - time.Since(list.waiting[0].since))
	}
}

// closeWhere frees the idle instances that match. It may still be at work when the guest's code is closed, which is safe
// because an instance keeps alive what it needs of that code.
func (list *idleInstances) closeWhere(matches func(*idleInstance) bool) {
	var closing []*idleInstance
	list.mu.Lock()
	list.waiting = slices.DeleteFunc(list.waiting, func(idle *idleInstance) bool {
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
