package exchange

import (
	"context"
	"sync/atomic"
)

// maxAsyncCalls bounds the goroutines of one guest, and the results that it has yet to take.
const maxAsyncCalls = 8

// An AsyncCall is a host call that runs on a goroutine of its own while its guest goes on. Its methods are for the
// guest's goroutine.
type AsyncCall struct {
	waiter   *Waiter
	work     func(context.Context)
	holds    int
	stop     context.CancelFunc // nil until it has started
	finished atomic.Bool
}

// NewAsyncCall charges the guest for the bytes that work holds. The caller must poll IsDone until it returns true,
// or else call Cancel.
func (w *Waiter) NewAsyncCall(holds int, work func(context.Context)) *AsyncCall {
	w.Budget.Spend(holds)
	return &AsyncCall{waiter: w, work: work, holds: holds}
}

// IsDone starts the call, unless the guest already has maxAsyncCalls under way. The guest is woken when the answer
// may have changed.
func (e *AsyncCall) IsDone() bool {
	w := e.waiter
	if e.stop == nil && w.asyncCalls.Load() < maxAsyncCalls {
		w.asyncCalls.Add(1)
		var ctx context.Context
		ctx, e.stop = context.WithCancel(w.ctx)
		go func() {
			defer func() { // An embedder's work may end its goroutine.
				if e.finished.Swap(true) { // It was cancelled.
					e.leave()
				}
				w.wake.send()
			}()
			e.work(ctx)
		}()
	}
	if !e.finished.Load() {
		return false
	}
	e.leave()
	return true
}

// Cancel does not wait for the work to end. Until it has, it still counts towards maxAsyncCalls.
func (e *AsyncCall) Cancel() {
	switch {
	case e.stop == nil:
		e.waiter.Budget.Refund(e.holds)
	case e.finished.Swap(true):
		e.leave()
	default:
		e.stop()
	}
}

func (e *AsyncCall) leave() {
	e.stop()
	e.waiter.Budget.Refund(e.holds)
	e.waiter.asyncCalls.Add(-1)
	e.waiter.wake.send() // Another call may be waiting to start.
}
