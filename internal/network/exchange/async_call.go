package exchange

import (
	"context"
	"sync/atomic"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// maxAsyncCalls bounds the goroutines of one guest, and the results that it has yet to take.
	maxAsyncCalls = 8
	// asyncCallCost stands for the host's records of a call.
	asyncCallCost = 512
)

// An AsyncCall is a host call that runs on a goroutine of its own while its guest goes on. Its methods are for the
// guest's goroutine.
type AsyncCall struct {
	waiter *Waiter
	work   AsyncWork
	// subject is the work's, which another goroutine may clear.
	subject string
	// overhead is for the call's records, and once it has started also for the room that its work has asked for.
	overhead, arguments, result Charge
	stop                        context.CancelFunc // nil until it has started
	finished                    atomic.Bool
	failure                     error // why the work did not return; it may be read once finished is set
}

// AsyncWork is what an [AsyncCall] does.
type AsyncWork struct {
	// Subject is as for [Waiter.Expect].
	Subject string
	// Arguments is how many bytes Run holds from the start.
	Arguments int
	// Room is the bytes to set aside for work that cannot charge for its result before it has it. They stay charged
	// until the result has been taken. The call waits until the budget has them to spare, or no other call runs.
	Room int
	// Run sets result, with TrySet, to the size of what it leaves for the guest beyond Room.
	Run func(ctx context.Context, result *Charge)
}

// NewAsyncCall charges the guest for the call. The caller must poll IsDone until it returns true, or else call Cancel.
func (w *Waiter) NewAsyncCall(work AsyncWork) *AsyncCall {
	e := &AsyncCall{waiter: w, work: work, subject: work.Subject, overhead: w.Budget.Overhead(), arguments: w.Budget.Data(), result: w.Budget.Data()}
	e.overhead.Set(asyncCallCost)
	e.arguments.Set(work.Arguments)
	return e
}

// IsDone reports whether the call has finished, and starts it if it has not begun and need not wait for others. The
// guest is woken when the answer may have changed. Once the call is done, result is the charge for what the work has
// left, which the caller now owns. If the work has panicked, IsDone traps the guest.
func (e *AsyncCall) IsDone() (result Charge, isDone bool) {
	if e.stop == nil && e.mayStart() {
		e.start()
	}
	if !e.finished.Load() {
		e.waiter.Expect(e.subject)
		return result, false
	}
	result = e.result.Move()
	if e.leave(); e.failure != nil {
		result.Release()
		panic(e.failure)
	}
	return result, true
}

// mayStart reports whether the call can start now, and if so charges for its Room. A call that is alone never waits.
func (e *AsyncCall) mayStart() bool {
	underWay := e.waiter.asyncCalls.Load()
	if underWay == 0 {
		e.overhead.Set(asyncCallCost + e.work.Room)
		return true
	}
	return underWay < maxAsyncCalls && e.overhead.setIfRoom(asyncCallCost+e.work.Room)
}

func (e *AsyncCall) start() {
	w := e.waiter
	w.asyncCalls.Add(1)
	var ctx context.Context
	ctx, e.stop = context.WithCancel(w.ctx)
	finish := func() {
		if e.finished.Swap(true) { // It was cancelled.
			e.leave()
		}
		w.wake.send()
	}
	bug.Go(func() {
		e.work.Run(ctx, &e.result)
		finish()
	}, func(cause error) {
		e.failure = cause
		finish()
	})
}

// Cancel gives up the call without waiting for its work to end. Until that has ended, it still counts towards
// maxAsyncCalls and the budget.
func (e *AsyncCall) Cancel() {
	switch {
	case e.stop == nil:
		e.release()
	case e.finished.Swap(true):
		e.leave()
	default:
		e.stop()
	}
}

// leave frees a call that has started, once its work has ended and the guest has taken or cancelled it.
func (e *AsyncCall) leave() {
	e.stop()
	e.release()
	e.waiter.asyncCalls.Add(-1)
	e.waiter.wake.send() // Another call may be waiting to start.
}

func (e *AsyncCall) release() {
	e.work = AsyncWork{}
	e.overhead.Release()
	e.arguments.Release()
	e.result.Release()
}
