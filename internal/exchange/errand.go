package exchange

import (
	"context"
	"sync/atomic"
)

// maxErrands bounds the goroutines of one guest, and the results that it has yet to take.
const maxErrands = 8

// An Errand is work that runs beside its guest. Its methods are for the guest's goroutine.
type Errand struct {
	waiter   *Waiter
	work     func(context.Context)
	holds    int
	stop     context.CancelFunc // nil until it has started
	finished atomic.Bool
}

// NewErrand charges the guest for the bytes that work holds. The errand must be
// asked until it is done, or be cancelled.
func (w *Waiter) NewErrand(holds int, work func(context.Context)) *Errand {
	w.Budget.Spend(holds)
	return &Errand{waiter: w, work: work, holds: holds}
}

// IsDone starts the errand if there is room. The guest is woken when the answer may have changed.
func (e *Errand) IsDone() bool {
	w := e.waiter
	if e.stop == nil && w.errands.Load() < maxErrands {
		w.errands.Add(1)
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

// Cancel does not wait for the work to end, which keeps its place until then.
func (e *Errand) Cancel() {
	switch {
	case e.stop == nil:
		e.waiter.Budget.Refund(e.holds)
	case e.finished.Swap(true):
		e.leave()
	default:
		e.stop()
	}
}

func (e *Errand) leave() {
	e.stop()
	e.waiter.Budget.Refund(e.holds)
	e.waiter.errands.Add(-1)
	e.waiter.wake.send() // Another may be waiting for the place.
}
