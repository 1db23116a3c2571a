package invoke

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// timeSlice is how long a guest computes before others start beside it.
const timeSlice = 5 * time.Millisecond

// workers start guests in order of arrival, one for each core. Starting them all at once would only add
// threads and cold pool slots, and lengthen the slowest requests. A guest that waits, or has used up its
// time slice, releases its core to the next guest and keeps running beside it.
type workers struct {
	ctx     context.Context
	cores   int
	handOff chan *Job // to an idle worker
	idle    atomic.Int32

	mu          sync.Mutex
	running     int  // jobs that hold a core
	first, last *Job // of those that wait for one
}

func newWorkers(ctx context.Context) *workers {
	return &workers{ctx: ctx, cores: runtime.GOMAXPROCS(0), handOff: make(chan *Job)}
}

// A Job is one run of a guest. It waits for a core, and holds it until it releases it or returns.
type Job struct {
	workers  *workers
	run      func()
	behind   *Job // the next in the queue
	released atomic.Bool
}

// start has another goroutine call run as soon as a core is free. It does not wait for that.
func (w *workers) start(j *Job, run func()) {
	j.workers, j.run = w, run
	w.mu.Lock()
	hasCore := w.running < w.cores
	switch {
	case hasCore:
		w.running++
	case w.first == nil:
		w.first, w.last = j, j
	default:
		w.last.behind, w.last = j, j
	}
	w.mu.Unlock()
	if hasCore {
		w.dispatch(j)
	}
}

// passCore gives up the job's core, unless that has been done, and returns the job that gets it.
func (j *Job) passCore() (next *Job) {
	if j.released.Swap(true) {
		return nil
	}
	w := j.workers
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
func (j *Job) release() {
	if next := j.passCore(); next != nil {
		j.workers.dispatch(next)
	}
}

func (w *workers) dispatch(j *Job) {
	select {
	case w.handOff <- j:
	default:
		bug.Go(func() { w.work(j) }, nil)
	}
}

// work goes from one job straight to the next, which saves the scheduler two wake-ups.
func (w *workers) work(j *Job) {
	growStack(0)
	var current atomic.Pointer[Job]
	current.Store(j)
	overtime := bug.AfterFunc(timeSlice, func() { current.Load().release() }, nil)
	for j != nil {
		current.Store(j)
		overtime.Reset(timeSlice)
		bug.Run(j.run, nil) // A panic must not keep the core from the jobs that wait for it.
		if j = j.passCore(); j == nil {
			overtime.Stop()
			j = w.awaitJob()
		}
	}
}

// growStack makes a new goroutine's stack as large as a host call needs. That is cheap while the stack is nearly
// empty. In the middle of a host call, each frame has to be adjusted.
//
//go:noinline
func growStack(index int) byte {
	var frame [12 << 10]byte
	return frame[index]
}

// awaitJob keeps some idle workers alive, because a new goroutine would have to grow its stack again.
// It returns nil if this worker should end.
func (w *workers) awaitJob() (j *Job) {
	defer w.idle.Add(-1)
	if int(w.idle.Add(1)) <= 2*w.cores {
		select {
		case j = <-w.handOff:
		case <-w.ctx.Done():
		}
	}
	return j
}
