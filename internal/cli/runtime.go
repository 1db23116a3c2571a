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
	// heapBallast is never used. It spaces out garbage collections, which a heap
	// this small would have every few hundred requests.
	heapBallast = 8 << 20
	idleCheck   = time.Second
	// spareThreads is what Go's scheduler and network poller use besides one thread a core.
	spareThreads = 4
	// busyCalls into wasmtime in one check are some dozens of requests. A guest
	// that only runs causes 100 a second.
	busyCalls = 200
)

// manageRuntime tunes Go's runtime for a server, once start-up is over.
func manageRuntime() {
	time.Sleep(idleCheck / 4)
	defer runtime.KeepAlive(make([]byte, heapBallast))
	releaseAfterBursts()
}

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
