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
	// check and enter are as for [call.run]. failure is what the first of them to fail has returned.
	check, enter func() error
	failure      error
	hasRun       bool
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

func newCall(ctx context.Context, in *instance, handle *Instance) *call {
	c := &call{instance: in, handle: handle, ctx: ctx}
	c.invoked.Trigger, c.invoked.Timeout, c.invoked.StartsClockLate, c.invoked.KeepsTicket = c, in.plugin.timeout, true, true
	c.holds.Store(1)
	return c
}

// invoke makes the call. The instance's first call also waits for it to be admitted, and ends it if that fails.
func (c *call) invoke(check, enter func() error) error {
	in := c.instance
	if c.check, c.enter = check, enter; !in.isAdmitted {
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
	if c.hasRun, in.isAdmitted = true, true; c.check != nil {
		c.failure = c.check()
	}
	if c.failure == nil {
		c.failure = in.asTrap(in.startAnd(c.enter))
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
func (c *call) HostContext() context.Context { return hostContext{c} }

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
