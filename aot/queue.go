package aot

import (
	"context"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/pbnjay/memory"
	"golang.org/x/sync/semaphore"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/native/capi"
)

const (
	// Code up to smallSource has a queue of its own, so that it never waits behind a large module.
	smallSource = 1 << 20
	// Less code than minParallelCode compiles in milliseconds. It leaves the thread pool to its component's main module.
	minParallelCode = 32 << 10
	// memoryPerByte is a compile's peak memory over the size of its code, rounded up.
	memoryPerByte = 64
	// heldPerByte covers a source, its split modules, their images and the artifact.
	heldPerByte = 8
)

// compileQueue shares cores and memory among all compiles in the process.
type compileQueue struct {
	small *semaphore.Weighted // a slot for each core
	cores int64
	// Sources in memory have budgets of their own, because they wait for compiles.
	compiling, smallSources, largeSources budget

	// childMemory is the most that one compile may take, if it is in a child.
	childMemory int64

	// pool is held by the one compile that uses wasmtime's thread pool.
	pool   *semaphore.Weighted
	queued atomic.Int64 // bytes of code that hold or wait for the pool
}

// A budget is an amount of memory. A job that needs more than the whole budget takes all of it, and so runs alone.
type budget struct {
	total int64
	free  *semaphore.Weighted
}

func newBudget(total int64) budget { return budget{total, semaphore.NewWeighted(total)} }

func (b budget) take(ctx context.Context, need int64) (giveBack func(), err error) {
	need = min(need, b.total)
	return func() { b.free.Release(need) }, b.free.Acquire(ctx, need)
}

var compiles = sync.OnceValue(func() *compileQueue {
	available := availableMemory()
	q := newCompileQueue(available/2, runtime.GOMAXPROCS(0))
	q.childMemory = available / 8 * 7
	return q
})

func newCompileQueue(memory int64, cores int) *compileQueue {
	return &compileQueue{
		small: semaphore.NewWeighted(int64(cores)), cores: int64(cores), pool: semaphore.NewWeighted(1),
		compiling: newBudget(memory / 4 * 3), largeSources: newBudget(memory / 16 * 3), smallSources: newBudget(memory / 16),
	}
}

// hold waits until the budget allows a source, and what is made of it, to be kept in memory.
func (q *compileQueue) hold(ctx context.Context, size int64) (done func(), err error) {
	if size <= smallSource {
		return q.smallSources.take(ctx, size*heldPerByte)
	}
	return q.largeSources.take(ctx, size*heldPerByte)
}

// admit waits until size bytes of code may be compiled, and says whether that may use all cores.
func (q *compileQueue) admit(ctx context.Context, size int64) (parallel bool, done func(), err error) {
	if size <= smallSource {
		return q.admitSmall(ctx, size)
	}
	giveBack, err := q.compiling.take(ctx, size*memoryPerByte)
	if err != nil {
		return false, nil, err
	}
	trimAndGiveBack := func() {
		bug.Go(func() {
			defer giveBack()
			capi.TrimMemory()
		}, nil)
	}

	// Jobs that share wasmtime's thread pool all end with the slowest, so they
	// run one at a time. Where the wait would cost more than the pool saves, a compile
	// runs on a thread of its own instead.
	if q.queued.Add(size) > size*q.cores {
		q.queued.Add(-size)
		return false, trimAndGiveBack, nil
	}
	if err := q.pool.Acquire(ctx, 1); err != nil {
		q.queued.Add(-size)
		giveBack()
		return false, nil, err
	}
	return true, func() {
		q.queued.Add(-size)
		q.pool.Release(1)
		trimAndGiveBack()
	}, nil
}

// admitSmall never waits for the thread pool, but uses it if no other compile does.
func (q *compileQueue) admitSmall(ctx context.Context, size int64) (parallel bool, done func(), err error) {
	if err := q.small.Acquire(ctx, 1); err != nil {
		return false, nil, err
	}
	parallel = size >= minParallelCode && q.pool.TryAcquire(1)
	return parallel, func() {
		if parallel {
			q.pool.Release(1)
		}
		q.small.Release(1)
	}, nil
}

// availableMemory returns the machine's memory, or less if a container or a
// systemd unit limits this process or any group that it is in.
func availableMemory() int64 {
	total := max(memory.TotalMemory(), 1<<29)
	limit, err := memlimit.FromCgroup()
	if err != nil {
		limit = containerLimit()
	}
	if limit > 1 {
		total = min(total, limit)
	}
	return int64(total)
}

// containerLimit returns the memory limit of the root cgroup, or 0 if there is none. It is the fallback where there is
// no /proc to tell which cgroup this is, and works because a container sees its own cgroup as the root.
func containerLimit() uint64 {
	for _, path := range []string{"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"} {
		text, _ := os.ReadFile(path)
		if limit, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
			return limit
		}
	}
	return 0
}
