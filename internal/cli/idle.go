package cli

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/runner/runner/internal/capi"
)

const (
	idleCheck = time.Second
	// spareThreads is what Go's scheduler and network poller use besides one thread a core.
	spareThreads = 4
	// busyCalls into wasmtime in one check are some dozens of requests. A guest
	// that only runs causes 100 a second.
	busyCalls = 200
)

// releaseAfterBursts gives back what a burst of requests took. Every running
// guest occupies a thread, and Go never ends one by itself.
func releaseAfterBursts() {
	samples := []metrics.Sample{{Name: "/sched/threads/total:threads"}}
	calls, wasBusy, lastSurplus := runtime.NumCgoCall(), false, 0
	for range time.Tick(idleCheck) {
		before := calls
		if calls = runtime.NumCgoCall(); calls-before > busyCalls {
			wasBusy = true
			continue
		}
		metrics.Read(samples)
		// A surplus that has not changed belongs to guests that are still running.
		surplus := int(samples[0].Value.Uint64()) - runtime.GOMAXPROCS(0) - spareThreads
		if surplus != lastSurplus {
			endThreads(surplus)
		}
		if wasBusy {
			runtime.GC() // Pooled buffers go at the second collection.
			debug.FreeOSMemory()
			capi.TrimMemory()
		}
		wasBusy, lastSurplus = false, surplus
	}
}

// endThreads uses the rule that a thread ends with a goroutine that is locked to it.
func endThreads(n int) {
	for range n {
		var ended sync.WaitGroup
		ended.Go(runtime.LockOSThread)
		ended.Wait()
	}
}
