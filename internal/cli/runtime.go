package cli

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/runner/runner/internal/native/capi"
)

const (
	smallHeap = 8 << 20
	idleCheck = time.Second
	// runtimeThreads is what Go's scheduler and network poller use besides one thread a core.
	runtimeThreads = 4
	// busyCalls is how many calls into wasmtime between two checks count as a busy server. That is some dozens of
	// requests. A guest that only computes causes 100 a second.
	busyCalls = 200
)

// spaceOutCollections lets a small heap grow further between garbage
// collections, which would otherwise come every few hundred requests.
func spaceOutCollections(ctx context.Context) {
	for current := 0; ctx.Err() == nil; time.Sleep(idleCheck) {
		percent := 100
		if readMetric("/gc/heap/live:bytes") < smallHeap {
			percent = 300
		}
		if percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
	}
}

// releaseAfterBursts gives back what a burst of requests took. Every running
// guest occupies a thread, and Go never ends one by itself.
func releaseAfterBursts(ctx context.Context) {
	calls, wasBusy, kept := runtime.NumCgoCall(), false, 0
	for time.Sleep(idleCheck); ctx.Err() == nil; time.Sleep(idleCheck) {
		before := calls
		if calls = runtime.NumCgoCall(); calls-before > busyCalls {
			wasBusy = true
			continue
		}
		// What was left the last time belongs to guests that are still running.
		if surplus := surplusThreads(); wasBusy || surplus != kept {
			endThreads(surplus)
			kept = surplusThreads()
		}
		if wasBusy {
			runtime.GC() // Pooled buffers go at the second collection.
			debug.FreeOSMemory()
			capi.TrimMemory()
		}
		wasBusy = false
	}
}

func surplusThreads() int {
	return readMetric("/sched/threads/total:threads") - runtime.GOMAXPROCS(0) - runtimeThreads
}

func readMetric(name string) int {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

// endThreads uses the rule that a thread ends with a goroutine that is locked to it.
func endThreads(n int) {
	for range n {
		var ended sync.WaitGroup
		ended.Go(runtime.LockOSThread)
		ended.Wait()
	}
}
