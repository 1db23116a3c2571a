package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/abi"
)

var (
	errInstanceClosed = fmt.Errorf("the instance is %w", ErrClosed)
	errNilContext     = errors.New("the context is nil")
	errExited         = errors.New("the guest exited")
	errCutShort       = errors.New("a host function ended its goroutine")
)

// An instance is what an [Instance] stands for, or else the fresh one of a single call.
type instance struct {
	plugin *Plugin
	// forOneCall closes the instance when its first call has ended.
	forOneCall bool
	ticket     admission.Ticket
	// ctx ends when the instance does, with the reason as its cause.
	ctx    context.Context
	cancel context.CancelCauseFunc

	// busy is set from the start of a call until its function returns.
	busy atomic.Bool
	// spareCall is nil, or a zero call that nothing else refers to.
	spareCall atomic.Pointer[call]
	// hostCalls counts the program's host functions that are running for it.
	hostCalls atomic.Int32
	// isRetiring says that the plugin is shutting down, so that the instance ends as soon as it is idle.
	isRetiring atomic.Bool
	// lock is a channel, so that it can be waited for in a select. Its holder is a call, or the goroutine that keeps the
	// guest writing its streams. Whoever frees the instance keeps it for good.
	lock chan struct{}

	// These belong to the holder of the lock.
	guest *guest.PluginInstance
	// coreValues has the arguments of a call to a core module, and then its results.
	coreValues capi.CoreValues
	// These pass the values of the latest call to a component. They are made once, since each is an allocation.
	lowerArgs, liftResult func(abi.Value)
	// isAdmitted says that the instance holds its ticket, and started that its start functions have been run.
	isAdmitted, started bool
	// calls are those that have not been ended, oldest first. All but the last have returned, and have open streams.
	calls []*call
}

// end returns as [instance.freeIfEnded] does.
func (in *instance) end(cause error) (closed <-chan struct{}) {
	in.cancel(cause)
	return in.freeIfEnded()
}

func (in *instance) stop(cause error) { in.end(cause) }

// abandon is called when the garbage collector has found that nothing can use the instance any more.
func (in *instance) abandon() {
	if in.hasEnded() {
		return
	}
	bug.Go(func() { // All cleanups of a process share a few goroutines.
		defer in.stop(errInstanceClosed)
		if !in.plugin.hasWarnedOfDrop.Swap(true) {
			in.plugin.log.Warn("an instance was dropped without Close, and has held its slot until it was collected")
		}
	}, nil)
}

func (in *instance) hasEnded() bool { return in.ctx.Err() != nil }

// freeIfEnded frees an instance that has ended, or that is retiring and idle. It leaves that to the holder of the lock, if there is one, who
// checks again when it unlocks. The result is nil unless it has started the closers of the program's resources, and is closed when
// those have returned.
func (in *instance) freeIfEnded() (closed <-chan struct{}) {
	if isRetired := in.isRetiring.Load() && !in.busy.Load(); !in.hasEnded() && !isRetired {
		return nil
	}
	select {
	case in.lock <- struct{}{}:
	default:
		return nil
	}
	in.cancel(errPluginClosed) // Unless it is retiring, it has a cause already.
	for _, c := range in.calls {
		c.end()
	}
	closers := in.guest.Free()
	admission.Process.Leave(&in.ticket)
	return in.plugin.forget(in, closers)
}

// unlock waits for any closers, since those that a guest sets off are part of its call.
func (in *instance) unlock() {
	<-in.lock
	if closed := in.freeIfEnded(); closed != nil {
		<-closed
	}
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
	case errors.Is(cause, context.DeadlineExceeded) && c.isLate():
		return cause
	}
	return c.instance.whyEnded()
}

// whyNotCallable returns nil unless the instance has ended or is about to.
func (in *instance) whyNotCallable() error {
	switch {
	case in.hasEnded():
		return in.whyEnded()
	case in.isRetiring.Load():
		return errPluginClosed
	}
	return nil
}

// whyEnded returns the error for a call that comes after the instance's end.
func (in *instance) whyEnded() error {
	cause := context.Cause(in.ctx)
	if trap, ok := errors.AsType[*Trap](cause); ok {
		cause = trap.cause
	}
	if cause == errInstanceClosed || cause == errPluginClosed { //nolint:errorlint // One that wraps these is another instance's.
		return cause
	}
	return fmt.Errorf("%w, after: %s", errInstanceClosed, cause.Error()) // It is not this call that was cancelled or has trapped.
}

// run makes the call.
func (c *call) run(w work) (err error) {
	in := c.instance
	if err := c.begin(); err != nil {
		if in.forOneCall {
			in.stop(errInstanceClosed)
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
	err = c.invoke(w)
	cutShort = false
	return err
}

// begin returns with the lock held, unless it fails.
func (c *call) begin() error {
	in := c.instance
	if err := cmp.Or(checkContext(c.ctx), in.whyNotCallable()); err != nil {
		return err
	}
	// A host function may run while no call does, for a stream. It would then wait for a lock that its own caller holds.
	isFromWithin := in.hostCalls.Load() > 0 && c.ctx.Value(inside{in}) != nil
	if isFromWithin || !in.busy.CompareAndSwap(false, true) {
		return ErrBusy
	}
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
			return c.whyNotBegun()
		}
	}
	in.calls = append(in.calls, c)
	in.guest.WorkFor(c)
	return nil
}

func (in *instance) startAnd(c *call) error {
	if !in.started {
		in.started = true
		if err := in.guest.Start(); err != nil {
			return err
		}
	}
	return c.work.enter(c)
}

// asTrap ends the instance if there is a failure.
func (in *instance) asTrap(failure error) error {
	if failure == nil {
		return nil
	}
	trap := newTrap(in.guest.Explain(failure), in.plugin.wording)
	// A guest that was stopped may fail in its own way first.
	if cause := context.Cause(in.ctx); cause != nil && !errors.Is(failure, cause) {
		trap.cause = withoutGuestErrors(cause)
	}
	in.cancel(trap)
	return trap
}

// afterCall releases the lock, or passes it to a goroutine if streams are still open.
func (in *instance) afterCall() {
	in.guest.EndCall()
	if in.hasOpenCalls() && !in.hasEnded() {
		bug.Go(in.writeStreams, in.stop)
		return
	}
	in.finishCall()
}

func (in *instance) finishCall() {
	if len(in.calls) == 0 {
		in.guest.WorkFor(nil) // The last call would keep its Instance and its context's values alive.
	}
	if in.forOneCall {
		in.cancel(errInstanceClosed)
	}
	in.unlock()
}

// hasOpenCalls ends the calls that nothing holds any more. The guest then works for the latest of the others.
func (in *instance) hasOpenCalls() bool {
	in.calls = slices.DeleteFunc(in.calls, func(c *call) bool {
		isOver := c.holds.Load() == 0
		if isOver {
			c.end()
		}
		return isOver
	})
	if len(in.calls) > 0 {
		in.guest.WorkFor(in.calls[len(in.calls)-1])
	}
	return len(in.calls) > 0
}

// writeStreams runs the guest after its calls have returned, until their streams have ended or another call comes.
func (in *instance) writeStreams() {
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
