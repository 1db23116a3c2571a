package runner

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"
)

// turnLength is how long a guest computes before others start beside it.
const turnLength = 5 * time.Millisecond

// workers start guests in order of arrival, one for each core. Starting them
// all at once would only add threads and cold pool slots, and lengthen the
// slowest requests. A guest that waits or runs long gives up its turn and goes on.
type workers struct {
	ctx           context.Context
	turns         chan struct{}
	jobs          chan func()
	idle, waiting atomic.Int32
}

func newWorkers(ctx context.Context) *workers {
	return &workers{ctx: ctx, turns: make(chan struct{}, runtime.GOMAXPROCS(0)), jobs: make(chan func())}
}

// A turn is the right to one core.
type turn struct {
	workers *workers
	over    atomic.Bool
}

func (t *turn) end() {
	if !t.over.Swap(true) {
		<-t.workers.turns
	}
}

// start waits for a turn and runs job in it on another goroutine.
func (w *workers) start(t *turn, job func()) {
	w.waiting.Add(1)
	w.turns <- struct{}{}
	w.waiting.Add(-1)
	t.workers = w
	run := func() {
		defer time.AfterFunc(turnLength, t.end).Stop()
		defer t.end()
		job()
	}
	select {
	case w.jobs <- run:
	default:
		go w.work(run)
	}
}

// hasSpareCore tells a job whether it could do more without delaying a request.
func (w *workers) hasSpareCore() bool { return w.waiting.Load() == 0 }

// work stays for more, because a new goroutine would have to grow its stack again.
func (w *workers) work(job func()) {
	for {
		job()
		job = nil
		if int(w.idle.Add(1)) <= 2*cap(w.turns) {
			select {
			case job = <-w.jobs:
			case <-w.ctx.Done():
			}
		}
		if w.idle.Add(-1); job == nil {
			return
		}
	}
}
