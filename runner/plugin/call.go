package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest/invoke"
)

// A call lasts from its start until it has returned and its streams have ended. If its context
// ends or its time runs out before that, it stops the instance. It implements [wasi.Caller] and [invoke.Trigger].
type call struct {
	instance *instance
	// handle keeps an [Instance] alive for as long as the call lasts. It is nil for a fresh instance, and after the call's end.
	handle  *Instance
	ctx     context.Context
	invoked invoke.Run
	// work is what the call does, and failure what that has returned.
	work    work
	failure error
	hasRun  bool
	// values are set if the work is an export.
	values values
	// isKnownElsewhere says that a context or a resource may still refer to the call after its end. So may a stream, a timer or an
	// async function, but with those the call is watched.
	isKnownElsewhere atomic.Bool
	// holds counts the function that has yet to return, and the open streams.
	holds atomic.Int32

	// mu guards the rest and the timer of invoked, since a host function's context may be used on any goroutine. isWatching may
	// also be read without it.
	mu         sync.Mutex
	isWatching atomic.Bool
	isOver     bool
	// unwatch is nil if ctx cannot end. deadline is zero without a timeout, and until that has begun to count.
	unwatch  func() bool
	deadline time.Time
	// These are made by [call.cancellable].
	hostCtx context.Context
	endHost func()
}

// A work is what a call does with its instance. An error from check leaves the guest untouched, and one from enter ends it.
type work interface {
	check(*call) error
	enter(*call) error
}

// steps are a [work] of which either part may be nil.
type steps struct{ checkFirst, inGuest func() error }

func (s steps) check(*call) error { return callIfSet(s.checkFirst) }
func (s steps) enter(*call) error { return callIfSet(s.inGuest) }

func callIfSet(step func() error) error {
	if step == nil {
		return nil
	}
	return step()
}

func newCall(ctx context.Context, in *instance, handle *Instance) *call {
	c := in.spareCall.Swap(nil)
	if c == nil {
		c = new(call)
	}
	c.instance, c.handle, c.ctx = in, handle, ctx
	c.invoked.Trigger, c.invoked.Timeout, c.invoked.StartsClockLate, c.invoked.KeepsTicket = c, in.plugin.timeout, true, true
	c.holds.Store(1)
	return c
}

// recycle keeps a call that has returned for its instance's next one, unless anything may still refer to it. Its memory would
// otherwise be a quarter of a short call's time.
func (c *call) recycle() {
	if in := c.instance; !in.forOneCall && !c.isWatching.Load() && !c.isKnownElsewhere.Load() {
		*c = call{}
		in.spareCall.Store(c)
	}
}

// invoke makes the call. The instance's first call also waits for it to be admitted, and ends it if that fails.
func (c *call) invoke(w work) error {
	in := c.instance
	if c.work = w; !in.isAdmitted {
		c.invoked.Ticket = &in.ticket
	}
	result := in.plugin.runtime.Invoke(&c.invoked)
	if c.hasRun {
		return c.failure
	}
	if result.Refused {
		result.Err = tooManyInstances(context.DeadlineExceeded)
	}
	in.cancel(result.Err)
	return result.Err
}

func tooManyInstances(cause error) error {
	return fmt.Errorf("too many instances are open, for this plugin's Limits.MaxConcurrent or for the pool that aot.Config.Instances has sized: %w", cause)
}

// Claims implements [invoke.Trigger].
func (c *call) Claims() ([]admission.Claim, error) { return c.instance.plugin.guest.Claims(), nil }

// Await implements [invoke.Trigger].
func (c *call) Await(admitted <-chan struct{}) error {
	select {
	case <-admitted:
		return context.Cause(c.instance.ctx)
	case <-c.instance.ctx.Done():
		return context.Cause(c.instance.ctx)
	case <-c.ctx.Done():
		return tooManyInstances(c.ctx.Err())
	}
}

// RunGuest implements [invoke.Trigger].
func (c *call) RunGuest() (status int, err error) {
	in := c.instance
	c.hasRun, in.isAdmitted = true, true
	if c.failure = c.work.check(c); c.failure == nil {
		c.failure = in.asTrap(in.startAnd(c))
	}
	return 0, c.failure
}

// Context implements [invoke.Trigger].
func (c *call) Context() context.Context { return c.instance.ctx }

// Stop implements [invoke.Trigger]. The instance outlives a call that has ended well.
func (c *call) Stop(cause error) {
	if errors.Is(cause, invoke.ErrTimeout) {
		cause = fmt.Errorf("%s (Limits.Timeout): %w", cause.Error(), context.DeadlineExceeded)
	}
	if cause != nil {
		c.instance.stop(cause)
	}
}

// Watch starts the timer and the watch on the context. Those cost more than a short call does,
// so they wait until the call does something that could take long.
func (c *call) Watch() {
	if c.isWatching.Load() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isOver || c.isWatching.Swap(true) {
		return
	}
	if c.ctx.Done() != nil {
		c.unwatch = bug.AfterDone(c.ctx, func() { c.instance.stop(whyDone(c.ctx)) }, c.instance.cancel)
	}
	c.invoked.StartClockUntil(c.startCounting())
}

// startCounting returns the deadline, which the first call sets. The caller holds c.mu.
func (c *call) startCounting() time.Time {
	if c.deadline.IsZero() && c.invoked.Timeout > 0 {
		c.deadline = time.Now().Add(c.invoked.Timeout)
	}
	return c.deadline
}

func (c *call) isLate() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.deadline.IsZero() && time.Until(c.deadline) <= 0
}

// EnterHost implements [wasi.Caller].
func (c *call) EnterHost() {
	c.instance.hostCalls.Add(1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.startCounting()
}

// LeaveHost implements [wasi.Caller].
func (c *call) LeaveHost() {
	switch c.instance.hostCalls.Add(-1); {
	case c.holds.Load() == 0: // An async function has outlived the call, whose context no longer counts.
	case c.ctx.Err() != nil:
		c.instance.stop(whyDone(c.ctx))
	case c.isLate():
		c.Stop(invoke.TimeoutError(c.invoked.Timeout, ""))
	}
}

// HostContext implements [wasi.Caller].
func (c *call) HostContext() context.Context {
	c.isKnownElsewhere.Store(true)
	return hostContext{c}
}

// whyDone returns an error that is both the context's and its cause.
func whyDone(ctx context.Context) error {
	cause := withoutGuestErrors(context.Cause(ctx))
	if errors.Is(cause, ctx.Err()) {
		return cause
	}
	return fmt.Errorf("%w: %w", ctx.Err(), cause)
}

// Hold implements [wasi.Caller].
func (c *call) Hold() func() {
	c.Watch()
	c.holds.Add(1)
	return func() {
		c.release()
		c.instance.guest.Wake()
	}
}

// release stops watching the context at once, since the program may now end that without harm. The
// timer runs on until the holder of the lock ends the call, because the guest may still be computing.
func (c *call) release() {
	if c.holds.Add(-1) == 0 && c.isWatching.Load() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.stopWatchingContext()
	}
}

func (c *call) stopWatchingContext() {
	if c.unwatch != nil {
		c.unwatch()
	}
}

// end frees what the call holds.
func (c *call) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isOver, c.handle = true, nil
	c.stopWatchingContext()
	c.invoked.End()
	if c.endHost != nil {
		c.endHost()
	}
}
