package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest/invoke"
)

// inside is the key under which a host function's context says which instance has called it.
type inside struct{ *Instance }

// A call lasts from its start until it has returned and its streams have ended. If its context
// ends or its time runs out before that, it stops the instance. It implements [wasi.Caller] and [invoke.Trigger].
type call struct {
	instance *Instance
	ctx      context.Context
	run      invoke.Run
	// check and enter are as for [Instance.run]. failure is what the first of them to fail has returned.
	check, enter func() error
	failure      error
	hasRun       bool
	// holds counts the function that has yet to return, and the open streams.
	holds atomic.Int32

	// These belong to the holder of the instance's lock, though unwatch may be called by anyone after a Hold.
	watching bool
	// unwatch is nil if ctx cannot end, and deadline is zero without a timeout.
	unwatch  func() bool
	deadline time.Time
	// These are made for the first host function.
	hostCtx context.Context
	endHost func()
}

func newCall(ctx context.Context, in *Instance) *call {
	c := &call{instance: in, ctx: ctx}
	c.run.Trigger, c.run.Timeout, c.run.StartsClockLate, c.run.KeepsTicket = c, in.plugin.timeout, true, true
	c.holds.Store(1)
	return c
}

// invoke makes the call. The instance's first call also waits for it to be admitted, and ends it if that fails.
func (c *call) invoke(check, enter func() error) error {
	in := c.instance
	if c.check, c.enter = check, enter; !in.isAdmitted {
		c.run.Ticket = &in.ticket
	}
	result := in.plugin.runtime.Invoke(&c.run)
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
	return fmt.Errorf("too many instances are open, of this plugin (Limits.MaxConcurrent) or of its engine (aot.Config.Instances): %w", cause)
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
	if c.watching {
		return
	}
	c.watching = true
	if c.ctx.Done() != nil {
		c.unwatch = bug.AfterDone(c.ctx, func() { c.instance.stop(whyDone(c.ctx)) }, c.instance.cancel)
	}
	if limit := c.instance.plugin.timeout; limit > 0 {
		c.deadline = time.Now().Add(limit)
		c.run.StartClock()
	}
}

// whyDone returns an error that is both the context's and its cause.
func whyDone(ctx context.Context) error {
	cause := context.Cause(ctx)
	if errors.Is(cause, ctx.Err()) {
		return cause
	}
	return fmt.Errorf("%w: %w", ctx.Err(), cause)
}

// HostContext ends with the call, and when the instance is stopped.
func (c *call) HostContext() context.Context {
	if c.hostCtx != nil {
		return c.hostCtx
	}
	in := c.instance
	// It ends only after the instance has, so that a guest never goes on with the error of a host function that was cut off.
	ctx, cancel := context.WithCancelCause(context.WithValue(context.WithoutCancel(c.ctx), inside{in}, true))
	unlink := bug.AfterDone(in.ctx, func() { cancel(context.Cause(in.ctx)) }, cancel)
	deadline := c.deadline
	if own, ok := c.ctx.Deadline(); ok && (deadline.IsZero() || own.Before(deadline)) {
		deadline = own
	}
	c.hostCtx, c.endHost = hostContext{ctx, deadline}, func() {
		unlink()
		cancel(context.Cause(in.ctx))
	}
	return c.hostCtx
}

// A hostContext tells of a deadline that the call enforces.
type hostContext struct {
	context.Context
	deadline time.Time
}

func (c hostContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

func (c hostContext) Err() error {
	err := c.Context.Err()
	if err != nil && errors.Is(context.Cause(c.Context), context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return err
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
	if c.holds.Add(-1) == 0 && c.unwatch != nil {
		c.unwatch()
	}
}

// end frees what the call holds.
func (c *call) end() {
	if c.unwatch != nil {
		c.unwatch()
	}
	c.run.End()
	if c.endHost != nil {
		c.endHost()
	}
}
