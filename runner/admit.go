package runner

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/admission"
	"github.com/runner/runner/internal/bug"
	"github.com/runner/runner/internal/exchange"
)

// A concurrency slot is held until its instance is freed, a moment after the client has its answer. So even with no
// queue timeout, a request waits this long for one.
const briefWait = 50 * time.Millisecond

// admit waits for the module's code, and then for all that an instance of it takes.
// The caller releases the version and leaves the gate.
func (c *call) admit(m *module) (*version, error) {
	v, err := m.acquire(c.Await)
	if err != nil {
		return nil, unavailable{err}
	}
	if c.MaxBody > 0 && c.r.ContentLength > c.MaxBody {
		v.release()
		return nil, exchange.ErrBodyTooLarge
	}
	v, err = c.enter(m, v)
	// Checked from inside the gate, so that a shutdown sees either the call or its refusal.
	if err == nil && c.server.draining.Load() && (c.Depth == 0 || c.server.ctx.Err() != nil) { // A request that runs may finish its chain.
		err = errClosed
	}
	if err != nil {
		admission.Process.Leave(&c.ticket)
		v.release()
		return nil, err
	}
	return v, nil
}

// enter returns the version to run, which after a wait may be a newer one than was held.
func (c *call) enter(m *module, v *version) (*version, error) {
	for {
		c.ticket.Claims = v.guest.Claims(c.Depth)
		queue := c.server.queue
		if c.Depth > 0 {
			queue = c.server.chainedQueue
		}
		admitted, err := admission.Process.Enter(&c.ticket, queue)
		if admitted == nil {
			return v, err
		}
		if err := c.awaitSlot(admitted); err != nil {
			return v, err
		}
		// A reload may have taken a grant away meanwhile, or brought code that needs more.
		if v = m.refresh(v); v == nil {
			return nil, unavailable{errRemoved}
		}
		if slices.Equal(v.guest.Claims(c.Depth), c.ticket.Claims) {
			return v, nil
		}
		admission.Process.Leave(&c.ticket)
	}
}

func (c *call) awaitSlot(admitted <-chan struct{}) error {
	if c.Depth > 0 { // Its caller has been admitted and is waiting, so only the request's timeout ends this.
		return c.Await(admitted)
	}
	var giveUp atomic.Bool
	timer := bug.AfterFunc(max(c.server.config.QueueTimeout, briefWait), func() {
		if !giveUp.Swap(true) {
			c.Stop(admission.Process.Refusal(&c.ticket))
		}
	}, c.Stop)
	defer timer.Stop()
	err := c.Await(admitted)
	if tooLate := giveUp.Swap(true); tooLate || errors.Is(err, errTimeout) {
		return admission.Process.Refusal(&c.ticket)
	}
	return err
}
