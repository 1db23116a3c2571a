package plugin

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest"
)

var (
	errInstanceClosed = fmt.Errorf("the instance is %w", ErrClosed)
	errNilContext     = errors.New("the context is nil")
	errCutShort       = errors.New("a host function ended its goroutine")
)

// An Instance is a running component, which keeps its state from call to call.
//
// It takes one call at a time: a second, from another goroutine or from one of its own host
// functions, is an error. A [Trap] ends it, and so does the end of a call's context during that call.
type Instance struct {
	plugin *Plugin
	// forOneCall closes the instance when its first call has ended.
	forOneCall bool
	ticket     admission.Ticket
	// ctx ends when the instance does, with the reason as its cause.
	ctx    context.Context
	cancel context.CancelCauseFunc

	// busy is set from the start of a call until its function returns.
	busy atomic.Bool
	// lock is a channel, so that it can be waited for in a select. Its holder is a call, or the goroutine that keeps the
	// guest writing its streams. Whoever frees the instance keeps it for good.
	lock chan struct{}

	// These belong to the holder of the lock.
	guest *guest.PluginInstance
	// isAdmitted says that the instance holds its ticket, and started that its start functions have been run.
	isAdmitted, started bool
	// calls are those that have not been ended, oldest first. All but the last have returned, and have open streams.
	calls []*call
}

// Bind is [Plugin.Bind] for calls to this instance.
func (in *Instance) Bind(name string, fn any) error {
	e, err := in.plugin.export(name, fn)
	if err == nil {
		e.assign(fn, func(ctx context.Context, args []reflect.Value, result reflect.Value) error {
			return e.call(ctx, in, args, result)
		})
	}
	return err
}

// Close ends the instance and its resources, without running any more of the guest. A call that
// is under way fails, and Close does not wait for it. Closing again does nothing.
func (in *Instance) Close() { in.stop(errInstanceClosed) }

func (in *Instance) stop(cause error) {
	in.cancel(cause)
	in.freeIfEnded()
}

func (in *Instance) hasEnded() bool { return in.ctx.Err() != nil }

// freeIfEnded leaves the freeing to the holder of the lock, if there is one. The holder checks again when it
// unlocks.
func (in *Instance) freeIfEnded() {
	if !in.hasEnded() {
		return
	}
	select {
	case in.lock <- struct{}{}:
	default:
		return
	}
	for _, c := range in.calls {
		c.end()
	}
	in.guest.Free()
	admission.Process.Leave(&in.ticket)
	in.plugin.forget(in)
}

func (in *Instance) unlock() {
	<-in.lock
	in.freeIfEnded()
}

// occupant is an [admission.Client] that never makes way for another.
type occupant struct{}

func (occupant) Lag() time.Duration { return 0 }
func (occupant) BodyIsAtHand() bool { return false }
func (occupant) Stop(error)         {}

func checkContext(ctx context.Context) error {
	if ctx == nil {
		return errNilContext
	}
	return ctx.Err()
}

// whyNotBegun returns the error for a call whose instance has ended while the call waited for it. The call's own context or
// timeout may have ended it, and the error must then match that.
func (c *call) whyNotBegun() error {
	cause := context.Cause(c.instance.ctx)
	switch {
	case c.ctx.Err() != nil:
		return whyDone(c.ctx)
	case errors.Is(cause, context.DeadlineExceeded) && !c.deadline.IsZero() && !time.Now().Before(c.deadline):
		return cause
	}
	return c.instance.whyEnded()
}

// whyEnded returns the error for a call that comes after the instance's end.
func (in *Instance) whyEnded() error {
	cause := context.Cause(in.ctx)
	if trap, ok := errors.AsType[*Trap](cause); ok {
		cause = trap.cause
	}
	if errors.Is(cause, ErrClosed) {
		return cause
	}
	return fmt.Errorf("%w, after: %s", errInstanceClosed, cause.Error()) // It is not this call that was cancelled or has trapped.
}

// run makes one call. An error from check, which may be nil, leaves the guest untouched. One from enter ends it.
func (in *Instance) run(ctx context.Context, check, enter func() error) (err error) {
	c, err := in.beginCall(ctx)
	if err != nil {
		if in.forOneCall {
			in.Close()
		}
		return err
	}
	cutShort := true // It stays set if a host function calls runtime.Goexit.
	defer func() {
		if cutShort {
			in.cancel(errCutShort)
		}
		c.release()
		in.busy.Store(false)
		in.afterCall()
	}()
	err = c.invoke(check, enter)
	cutShort = false
	return err
}

// beginCall returns with the lock held, unless it fails.
func (in *Instance) beginCall(ctx context.Context) (*call, error) {
	switch err := checkContext(ctx); {
	case err != nil:
		return nil, err
	case in.hasEnded():
		return nil, in.whyEnded()
	case ctx.Value(inside{in}) != nil || !in.busy.CompareAndSwap(false, true):
		return nil, errBusy
	}
	c := newCall(ctx, in)
	select {
	case in.lock <- struct{}{}:
	default:
		c.Watch()
		in.guest.Wake() // The guest is writing a stream, and makes way when it sees that the instance is busy.
		select {
		case in.lock <- struct{}{}:
		case <-in.ctx.Done():
			c.end()
			in.busy.Store(false)
			return nil, c.whyNotBegun()
		}
	}
	in.calls, in.guest.Caller = append(in.calls, c), c
	return c, nil
}

func (in *Instance) startAnd(enter func() error) error {
	if !in.started {
		in.started = true
		if err := in.guest.Start(); err != nil {
			return err
		}
	}
	return enter()
}

// asTrap ends the instance if there is a failure.
func (in *Instance) asTrap(failure error) error {
	if failure == nil {
		return nil
	}
	trap := newTrap(in.guest.Explain(failure), in.plugin.wording)
	// A guest that was stopped may fail in its own way first.
	if cause := context.Cause(in.ctx); cause != nil && !errors.Is(failure, cause) {
		trap.cause = cause
	}
	in.cancel(trap)
	return trap
}

// afterCall releases the lock, or passes it to a goroutine if streams are still open.
func (in *Instance) afterCall() {
	in.guest.EndCall()
	if in.hasOpenCalls() && !in.hasEnded() {
		bug.Go(in.writeStreams, in.stop)
		return
	}
	in.finishCall()
}

func (in *Instance) finishCall() {
	if in.forOneCall {
		in.cancel(errInstanceClosed)
	}
	in.unlock()
}

// hasOpenCalls ends the calls that nothing holds any more. The guest then works for the latest of the others.
func (in *Instance) hasOpenCalls() bool {
	in.calls = slices.DeleteFunc(in.calls, func(c *call) bool {
		isOver := c.holds.Load() == 0
		if isOver {
			c.end()
		}
		return isOver
	})
	if len(in.calls) > 0 {
		in.guest.Caller = in.calls[len(in.calls)-1]
	}
	return len(in.calls) > 0
}

// writeStreams runs the guest after its calls have returned, until their streams have ended or another call comes.
func (in *Instance) writeStreams() {
	cutShort := true
	defer func() {
		if cutShort {
			in.cancel(errCutShort)
		}
		in.guest.EndCall()
		in.finishCall()
	}()
	// A later call may unblock a guest that is stuck. After its one call, nothing can.
	_ = in.asTrap(in.guest.Store.Continue(func() bool { return !in.hasOpenCalls() || in.busy.Load() }, !in.forOneCall))
	cutShort = false
}
