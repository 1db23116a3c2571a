package extension

import (
	"context"
	"fmt"
	"log/slog"
	"reflect"
	"runtime"
	"runtime/debug"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A function is one of the program's, matched with one import.
type function struct {
	name      component.Name
	target    reflect.Value
	signature *wit.Signature
}

func (f *function) bind(t component.FuncType) *abi.Func {
	if t.Async {
		keepsContext := wit.Holds(t.Results, wit.IsByteStream)
		return &abi.Func{AnyType: true, Start: func(host abi.Environment, params abi.Value) abi.Pending {
			return f.start(host.(*wasi.Host), params, keepsContext)
		}}
	}
	return &abi.Func{AnyType: true, Call: func(host abi.Environment, params, results abi.Value) { f.call(host.(*wasi.Host), params, results) }}
}

// protect turns a panic in the program's code into an error with its stack.
func protect(name string, run func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the host function %s panicked: %v\n%s", name, r, debug.Stack())
		}
	}()
	return run()
}

func (f *function) invoke(args []reflect.Value) (out []reflect.Value, panicked error) {
	panicked = protect(f.name.String(), func() error {
		out = f.target.Call(args)
		return nil
	})
	return out, panicked
}

const awaited = "a function of the program's"

// call runs a function that is not async on the guest's own goroutine.
func (f *function) call(h *wasi.Host, params, results abi.Value) {
	args := f.signature.LiftArgs(nil, reflect.ValueOf(h.CallContext()), params)
	h.Block(awaited, func() {}) // The function may wait, so the guest gives up its core first.
	returned := false
	defer func() {
		if !returned {
			// runtime.Goexit, which t.Fatal calls, is about to skip wasmtime's frames and leave
			// this thread pointing at them. A goroutine that ends while locked takes its thread along.
			runtime.LockOSThread()
		}
	}()
	out, err := f.invoke(args)
	if returned = true; err != nil {
		panic(err)
	}
	// If the guest was stopped meanwhile, that is the cause, and whatever the function made of it is not.
	if cause := context.Cause(h.Context()); cause != nil {
		discard(h.Logger(), out)
		panic(cause)
	}
	f.signature.LowerResults(results, out)
}

// discard closes a resource or a stream that a function has returned and no guest will get.
func discard(log *slog.Logger, out []reflect.Value) {
	if len(out) > 0 {
		closeValue(log, out[0])
	}
}

// An asyncCall runs on a goroutine of its own, so that the guest can go on, and can write to a stream that it has passed.
type asyncCall struct {
	*function
	background *exchange.AsyncCall
	// These belong to that goroutine until the background call is done.
	out []reflect.Value
	err error
	// keep stops out from being discarded when the guest ends. It reports false if that has happened already.
	keep func() bool

	// wanted ends when the guest cancels the call, or is stopped.
	wanted  context.Context
	abandon context.CancelFunc
}

// start leaves the function's context open after its return if keepsContext, since a stream that it returns may need it.
func (f *function) start(h *wasi.Host, params abi.Value, keepsContext bool) *asyncCall {
	ctx, cancel := context.WithCancel(h.CallContext())
	args := f.signature.LiftArgs(nil, reflect.ValueOf(ctx), params)
	c, log := &asyncCall{function: f}, h.Logger()
	c.wanted, c.abandon = context.WithCancel(h.Context())
	c.background = h.NewAsyncCall(exchange.AsyncWork{Subject: awaited, Arguments: params.Charged(), Run: func(context.Context, *exchange.Charge) {
		defer func() { c.keep = bug.AfterDone(c.wanted, func() { discard(log, c.out) }, nil) }()
		unlink := bug.AfterDone(c.wanted, cancel, nil)
		c.out, c.err = f.invoke(args)
		if unlink(); !keepsContext {
			cancel()
		}
	}})
	return c
}

// Try implements [abi.Pending].
func (c *asyncCall) Try(results abi.Value) abi.Progress {
	if _, isDone := c.background.IsDone(); !isDone {
		return abi.Waiting
	}
	defer c.abandon()
	if !c.keep() {
		panic(context.Cause(c.wanted))
	}
	if c.err != nil {
		panic(c.err)
	}
	c.signature.LowerResults(results, c.out)
	return abi.Done
}

// Cancel implements [abi.Pending].
func (c *asyncCall) Cancel() {
	c.abandon()
	c.background.Cancel()
}
