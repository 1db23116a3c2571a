package runner

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// turnLength is how long a guest computes before others start beside it.
const turnLength = 5 * time.Millisecond

// workers start guests in order of arrival, one for each core. Starting them
// all at once would only add threads and cold pool slots, and lengthen the
// slowest requests. A guest that waits or runs long gives up its turn and goes on.
type workers struct {
	ctx     context.Context
	cores   int
	handOff chan *turn // to an idle worker
	idle    atomic.Int32

	mu          sync.Mutex
	running     int
	first, last *turn // of those that wait
}

func newWorkers(ctx context.Context) *workers {
	return &workers{ctx: ctx, cores: runtime.GOMAXPROCS(0), handOff: make(chan *turn)}
}

// A turn is a job's right to one core.
type turn struct {
	workers *workers
	job     func()
	behind  *turn
	over    atomic.Bool
}

// start has another goroutine run job when it is its turn. It does not wait for that.
func (w *workers) start(t *turn, job func()) {
	t.workers, t.job = w, job
	w.mu.Lock()
	hasCore := w.running < w.cores
	switch {
	case hasCore:
		w.running++
	case w.first == nil:
		w.first, w.last = t, t
	default:
		w.last.behind, w.last = t, t
	}
	w.mu.Unlock()
	if hasCore {
		w.dispatch(t)
	}
}

// pass gives up the turn, if that has not been done, and returns the one that gets its core.
func (t *turn) pass() (next *turn) {
	if t.over.Swap(true) {
		return nil
	}
	w := t.workers
	w.mu.Lock()
	defer w.mu.Unlock()
	next = w.first
	if next == nil {
		w.running--
	} else {
		w.first, next.behind = next.behind, nil
	}
	return next
}

// release hands this job's core to the next in the queue. The job keeps running.
func (t *turn) release() {
	if next := t.pass(); next != nil {
		t.workers.dispatch(next)
	}
}

func (w *workers) dispatch(t *turn) {
	select {
	case w.handOff <- t:
	default:
		go w.work(t)
	}
}

// hasSpareCore tells a job whether it could do more without delaying a request.
func (w *workers) hasSpareCore() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.first == nil
}

// work goes from one job straight to the next, which spares the scheduler two wake-ups.
func (w *workers) work(t *turn) {
	var current atomic.Pointer[turn]
	current.Store(t)
	overtime := time.AfterFunc(turnLength, func() { current.Load().release() })
	for t != nil {
		current.Store(t)
		overtime.Reset(turnLength)
		t.job()
		if t = t.pass(); t == nil {
			overtime.Stop()
			t = w.awaitJob()
		}
	}
}

// awaitJob keeps some workers, because a new goroutine would have to grow its stack again.
func (w *workers) awaitJob() (t *turn) {
	defer w.idle.Add(-1)
	if int(w.idle.Add(1)) <= 2*w.cores {
		select {
		case t = <-w.handOff:
		case <-w.ctx.Done():
		}
	}
	return t
}
