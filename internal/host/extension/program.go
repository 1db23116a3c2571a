package extension

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"runtime"
	"runtime/debug"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/wasi"
)

const awaited = "a function of the program's"

var errorType, contextType = reflect.TypeFor[error](), reflect.TypeFor[context.Context]()

// protect turns a panic in the program's code into an error with its stack.
func protect(name string, run func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the host function %s panicked: %v\n%s", name, r, debug.Stack())
		}
	}()
	return run()
}

// A programFunc is one of the program's functions, under the name by which a guest imports it.
type programFunc struct {
	name     string
	target   reflect.Value
	hasError bool
}

func newProgramFunc(name string, fn any) programFunc {
	t := reflect.TypeOf(fn)
	return programFunc{name, reflect.ValueOf(fn), t.NumOut() > 0 && t.Out(t.NumOut()-1) == errorType}
}

// invoke may be called on any goroutine. caller is nil unless the guest is a plugin. failure is for a panic, or for an error
// that is broken. The function's own error is in out.
func (f *programFunc) invoke(caller wasi.Caller, args []reflect.Value) (out []reflect.Value, failure error) {
	if caller != nil {
		caller.EnterHost()
		defer caller.LeaveHost()
	}
	failure = protect(f.name, func() error {
		out = f.target.Call(args)
		return nil
	})
	if failure == nil && f.hasError && !out[len(out)-1].IsNil() {
		returned, _ := reflect.TypeAssert[error](out[len(out)-1])
		if failure = bug.CheckError(returned); failure != nil {
			failure = fmt.Errorf("the host function %s %w", f.name, failure)
		} else if _, isFault := returned.(runtime.Error); isFault { //nolint:errorlint // Only this very error would pass for a fault of ours.
			out[len(out)-1] = reflect.ValueOf(errors.Join(returned))
		}
	}
	return out, failure
}

// call runs the function on the guest's own goroutine, and traps unless the guest can go on with its results.
func (f *programFunc) call(h *wasi.Host, args []reflect.Value) []reflect.Value {
	h.WillCallProgram()
	h.Block(awaited, func() {}) // The function may wait, so the guest gives up its core first.
	returned := false
	defer func() {
		if !returned {
			// runtime.Goexit, which t.Fatal calls, is about to skip wasmtime's frames and leave
			// this thread pointing at them. A goroutine that ends while locked takes its thread along.
			runtime.LockOSThread()
		}
	}()
	out, err := f.invoke(h.Caller, args)
	returned = true
	// If the guest was stopped meanwhile, that is the cause, and whatever the function made of it is not.
	if err == nil {
		err = context.Cause(h.Context())
	}
	if err != nil {
		discard(h.Logger(), out)
		panic(err)
	}
	return out
}

// discard closes a resource or a stream that a function has returned and no guest will get.
func discard(log *slog.Logger, out []reflect.Value) {
	if len(out) > 0 {
		closeValue(log, out[0])
	}
}
