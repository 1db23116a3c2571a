package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/bug"
)

// inside is the key under which a host function's context says which instance has called it.
type inside struct{ *Instance }

// A call lasts from its start until it has returned and its streams have ended. If its context
// ends or its time runs out before that, it stops the instance. It implements [wasi.Caller].
type call struct {
	instance *Instance
	ctx      context.Context
	// holds counts the function that has yet to return, and the open streams.
	holds atomic.Int32

	// These belong to the holder of the instance's lock, though unwatch may be called by anyone after a Hold.
	watching bool
	// unwatch is nil if ctx cannot end, and timer is nil without a timeout.
	unwatch  func() bool
	timer    *time.Timer
	deadline time.Time
	// These are made for the first host function.
	hostCtx context.Context
	endHost func()
}

func newCall(ctx context.Context, in *Instance) *call {
	c := &call{instance: in, ctx: ctx}
	c.holds.Store(1)
	return c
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
		c.deadline, c.timer = time.Now().Add(limit), bug.AfterFunc(limit, func() { c.instance.stop(timeoutAfter(limit)) }, c.instance.cancel)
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

func timeoutAfter(limit time.Duration) error {
	return fmt.Errorf("the guest ran out of time after %v (Limits.Timeout): %w", limit, context.DeadlineExceeded)
}

// Context ends with the call, and when the instance is stopped.
func (c *call) Context() context.Context {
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
	if c.timer != nil {
		c.timer.Stop()
	}
	if c.endHost != nil {
		c.endHost()
	}
}
