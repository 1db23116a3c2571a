package plugin

import (
	"context"
	"errors"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// inside is the key under which a host function's context says which instance has called it.
type inside struct{ *instance }

// A hostContext is what a call's host functions get. It has the call's values and deadline, and ends with the call or when the
// instance is stopped. Most host functions never ask whether it has ended, so what that takes is set up only when one does.
type hostContext struct{ call *call }

func (h hostContext) Deadline() (time.Time, bool) {
	c := h.call
	c.mu.Lock()
	deadline := c.startCounting()
	c.mu.Unlock()
	if own, ok := c.ctx.Deadline(); ok && (deadline.IsZero() || own.Before(deadline)) {
		deadline = own
	}
	return deadline, !deadline.IsZero()
}

func (h hostContext) Done() <-chan struct{} { return h.call.cancellable().Done() }

func (h hostContext) Err() error {
	ctx := h.call.cancellable()
	err := ctx.Err()
	if err != nil && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return err
}

// Value also lets package context find the cancellable context, which it looks for only after it has called Done or Err.
func (h hostContext) Value(key any) any {
	c := h.call
	if key == (inside{c.instance}) {
		return true
	}
	c.mu.Lock()
	ctx := c.hostCtx
	c.mu.Unlock()
	if ctx == nil {
		ctx = context.WithoutCancel(c.ctx)
	}
	return ctx.Value(key)
}

// cancellable returns the context behind [hostContext]. That ends only after the instance has, so that a guest never goes on
// with the error of a host function that was cut off.
func (c *call) cancellable() context.Context {
	c.Watch()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hostCtx != nil {
		return c.hostCtx
	}
	ofInstance := c.instance.ctx
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(c.ctx))
	unlink := bug.AfterDone(ofInstance, func() { cancel(context.Cause(ofInstance)) }, cancel)
	c.hostCtx, c.endHost = ctx, func() {
		unlink()
		cancel(context.Cause(ofInstance))
	}
	if c.isOver || ofInstance.Err() != nil {
		c.endHost()
	}
	return ctx
}
