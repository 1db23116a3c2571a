// Package bug tells a fault in runner from a guest's trap. Both unwind as panics and both fail only one request or
// one load, but a fault must never go unnoticed.
//
// A trap is a panic with an ordinary error. Any other panic is a fault, which [ErrorOf] logs and counts. Because a
// panic that nothing recovers ends the process, code that serves requests starts goroutines and timers only through
// [Go], [Guard], [AfterFunc] and [AfterDone], which recover.
package bug

import (
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

var (
	count atomic.Int64
	// A guest that has found a fault can cause it in every request.
	logging = rate.Sometimes{First: 10, Interval: time.Minute}
)

// ErrorOf turns what recover returned into an error. Call it in the deferred function,
// while the stack still shows the panic.
//
// A trap is a panic with an ordinary error, which is returned as it is. Anything else,
// such as an index out of range, is logged with its stack and counted. It becomes an
// ordinary error, so it counts once however often it is raised again.
func ErrorOf(recovered any) error {
	err, isError := recovered.(error)
	if _, fromRuntime := recovered.(runtime.Error); recovered == nil || isError && !fromRuntime {
		return err
	}
	count.Add(1)
	logging.Do(func() {
		slog.Error("internal error; please report it", "error", fmt.Sprint(recovered), "stack", string(debug.Stack()))
	})
	return fmt.Errorf("internal error in runner: %v", recovered)
}

// Count returns how many faults this process has recovered from.
func Count() int64 { return count.Load() }

// ExitCode is for the TestMain of a package that runs guests. It fails tests that have
// passed if any of them met a fault, which they may have taken for an expected trap.
func ExitCode(ofTests int) int {
	if Count() > 0 {
		fmt.Printf("FAIL: %d internal errors were recovered from; their stacks are logged above\n", Count())
		return 1
	}
	return ofTests
}
