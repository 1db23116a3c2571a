package aot

import (
	"context"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/pbnjay/memory"
	"golang.org/x/sync/semaphore"

	"github.com/runner/runner/internal/capi"
)

const (
	// Sources up to smallSource have a queue of their own and one thread each,
	// so that they never wait behind a large one.
	smallSource = 1 << 20
	// memoryPerByte is a compile's peak memory over its source's size, rounded up.
	memoryPerByte = 64
)

// compileQueue shares cores and memory among all compiles in the process.
type compileQueue struct {
	small  chan struct{} // a slot for each core
	budget int64
	memory *semaphore.Weighted

	pool   sync.Mutex
	queued atomic.Int64 // bytes of source that hold or wait for the pool
}

var compiles = sync.OnceValue(func() *compileQueue {
	return newCompileQueue(availableMemory()/2, runtime.GOMAXPROCS(0))
})

func newCompileQueue(budget int64, cores int) *compileQueue {
	return &compileQueue{small: make(chan struct{}, cores), budget: budget, memory: semaphore.NewWeighted(budget)}
}

// admit waits for room to compile size bytes. A source that needs more than
// the whole budget compiles alone.
func (q *compileQueue) admit(size int64) (parallel bool, done func()) {
	if size <= smallSource {
		q.small <- struct{}{}
		return false, func() { <-q.small }
	}
	need := min(size*memoryPerByte, q.budget)
	_ = q.memory.Acquire(context.Background(), need) // It fails only when the context ends.

	// Jobs that share wasmtime's thread pool all end with the slowest, so they
	// take turns. Where the wait would cost more than the pool saves, a compile
	// runs on a thread of its own instead.
	if parallel = q.queued.Add(size) <= size*int64(cap(q.small)); parallel {
		q.pool.Lock()
	} else {
		q.queued.Add(-size)
	}
	return parallel, func() {
		if parallel {
			q.queued.Add(-size)
			q.pool.Unlock()
		}
		go func() {
			capi.TrimMemory()
			q.memory.Release(need)
		}()
	}
}

// availableMemory returns the machine's memory, or its container's if that is less.
func availableMemory() int64 {
	total := max(int64(memory.TotalMemory()), 1<<29)
	for _, path := range []string{"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"} {
		text, _ := os.ReadFile(path)
		if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && limit > 1 {
			total = min(total, limit)
		}
	}
	return total
}
