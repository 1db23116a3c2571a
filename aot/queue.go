package aot

import (
	"context"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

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
	small  chan struct{}
	budget int64
	memory *semaphore.Weighted

	mu       sync.Mutex
	parallel []int64 // sizes of the sources on the shared thread pool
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

	q.mu.Lock()
	defer q.mu.Unlock()
	// The pool finishes one job before it looks at the next, so beside a much
	// larger one a single thread of our own is sooner done.
	parallel = !slices.ContainsFunc(q.parallel, func(other int64) bool { return other > 2*size })
	if parallel {
		q.parallel = append(q.parallel, size)
	}
	return parallel, func() {
		q.mu.Lock()
		if parallel {
			at := slices.Index(q.parallel, size)
			q.parallel = slices.Delete(q.parallel, at, at+1)
		}
		q.mu.Unlock()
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
