package exchange

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// A Waiter is one guest's side of all its bodies, and the only place where it waits.
// It is used on the guest's goroutine. Other goroutines change what they share
// with it, and then wake it.
type Waiter struct {
	// These last as long as the guest's instance, and so do the handles that they count.
	Budget     Budget
	wake       signal
	asyncCalls atomic.Int32 // under way, or done and not taken

	waiterRequest
}

// A waiterRequest is what a waiter knows of the current request. Begin makes it anew.
type waiterRequest struct {
	ctx     context.Context
	stop    context.CancelCauseFunc
	onBlock func()
	// unflushed holds the bodies that have changed without their readers being woken. Waking them late lets a small
	// response leave in one packet.
	unflushed []*Pipe
	// exchange is nil for a command or a plugin.
	exchange *Exchange
	expected expectations
	clock    computeClock
}

// NewWaiter returns a waiter that has no context yet.
func NewWaiter() *Waiter { return &Waiter{Budget: Budget{ceiling: MaxTotal}, wake: newSignal()} }

// Begin starts a request or a command. Ending ctx traps the guest in any wait, and
// aboutToBlock is called before each. stop must end ctx.
func (w *Waiter) Begin(ctx context.Context, stop context.CancelCauseFunc, aboutToBlock func()) {
	w.waiterRequest = waiterRequest{ctx: ctx, stop: stop, onBlock: aboutToBlock}
}

// Attend is [Waiter.Begin] for a request that has an exchange.
func (w *Waiter) Attend(x *Exchange, aboutToBlock func()) {
	w.Begin(x.Context(), x.Stop, aboutToBlock)
	w.exchange = x
}

// Background starts a goroutine that works for the current request. If it panics, that request fails.
func (w *Waiter) Background(work func()) { bug.Go(work, w.stop) }

// Context returns the current request's context, or nil before Begin.
func (w *Waiter) Context() context.Context { return w.ctx }

// Tick is called every few milliseconds while a guest computes. It traps a guest that has been stopped, and flushes
// its output.
func (w *Waiter) Tick() {
	w.countComputing()
	w.stopIfCancelled()
	w.Flush()
}

func (w *Waiter) stopIfCancelled() {
	if w.ctx.Err() != nil {
		panic(context.Cause(w.ctx))
	}
}

func (w *Waiter) flushLater(p *Pipe) {
	if p.readable != nil && !p.unflushed {
		p.unflushed = true
		w.unflushed = append(w.unflushed, p)
	}
}

// Flush tells the readers of the guest's bodies what it has written so far.
func (w *Waiter) Flush() {
	for _, p := range w.unflushed {
		p.unflushed = false
		p.readable.send()
	}
	clear(w.unflushed)
	w.unflushed = w.unflushed[:0]
}

// block runs wait, which must return when the context ends. Every wait goes through here.
func (w *Waiter) block(wait func()) {
	w.onBlock()
	w.countComputing()
	wait()
	w.clock.lastRead = time.Time{}
	w.countComputing()
	if w.exchange != nil && w.ctx.Err() != nil {
		w.exchange.interruptedWait = cmp.Or(w.expected.String(), "one of its own tasks")
	}
	w.expected.count = 0
	w.stopIfCancelled()
}

// Block flushes the guest's output and then runs wait, which may be for anything, such as a disk. subject is as for
// [Waiter.Expect].
func (w *Waiter) Block(subject string, wait func()) {
	w.Flush()
	w.expected.count = 0
	w.Expect(subject)
	w.block(wait)
}

// Wake ends a Sleep, now or the next one. It may be called on any goroutine.
func (w *Waiter) Wake() { w.wake.send() }

// Sleep blocks until something may have changed, or until a deadline that is not zero.
func (w *Waiter) Sleep(deadline time.Time) {
	var expired <-chan time.Time
	if !deadline.IsZero() {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		expired = timer.C
		w.Expect("a timer")
	}
	w.Flush()
	w.block(func() {
		select {
		case <-w.wake:
		case <-expired:
		case <-w.ctx.Done():
		}
	})
}

// A signal wakes one goroutine. Sending never blocks, and a signal that nobody is waiting for is kept for the next
// wait.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
