package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/mention"
)

const (
	minGuestStack = 64 << 10
	maxGuestStack = 256 << 20
	// hostStack is for wasmtime and the host, before a guest's first frame and after its last.
	hostStack = 1 << 20
)

var (
	errSmallStack = errors.New("no thread has a stack that is large enough for a guest; lower " +
		mention.Setting("max-stack") + " or raise ulimit -s")
	stacksMu sync.Mutex
)

// CheckStack returns why a size cannot be a guest's stack, if it cannot.
func CheckStack(size int64) error {
	if size < minGuestStack || size > maxGuestStack {
		return fmt.Errorf("a guest's stack must be from %s to %s", humanize.IBytes(minGuestStack), humanize.IBytes(maxGuestStack))
	}
	return nil
}

// growThreadStacks raises the stack size of threads that start from now on, so that they can run a guest. It returns
// the least stack that a thread needs for that.
func growThreadStacks(maxStack int64) int64 {
	const pageMultiple = 64 << 10
	stacksMu.Lock()
	defer stacksMu.Unlock()
	// A call into another store may come on top of a full stack.
	C.rn_grow_thread_stacks(C.size_t(2*maxStack + hostStack + pageMultiple))
	return maxStack + hostStack
}

// onLargeStack makes a call, and repeats it on another thread for as long as it finds its thread's stack too small.
// Such a thread is the main one or is older than the engine, so there are few, and each is ended.
func (e *Engine) onLargeStack(call func() C.rn_failure) C.rn_failure {
	const attempts = 10_000
	failure := call()
	for attempt := 0; bool(failure.small_stack) && attempt < attempts; attempt++ {
		// Go will most likely run this goroutine on the thread that we are about to leave. If that thread's stack is too
		// small, the goroutine ends while locked to it, which makes Go end the thread.
		looked := make(chan struct{})
		bug.Go(func() {
			defer close(looked)
			runtime.LockOSThread()
			if int64(C.rn_thread_stack()) >= e.nativeStack {
				runtime.UnlockOSThread()
			}
		}, nil)
		<-looked
		failure = call()
	}
	return failure
}
