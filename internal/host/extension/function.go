package extension

import (
	"context"
	"reflect"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A function is one of the program's, matched with one import.
type function struct {
	programFunc
	signature    *wit.Signature
	takesContext bool
}

func (f *function) bind(t component.FuncType) *abi.Func {
	if t.Async {
		keepsContext := wit.Holds(t.Results, wit.IsByteStream)
		return &abi.Func{AnyType: true, Start: func(host abi.Environment, params abi.Value) abi.Pending {
			return f.start(host.(*wasi.Host), params, keepsContext)
		}}
	}
	return &abi.Func{AnyType: true, TellsHost: true, Call: func(host abi.Environment, params, results abi.Value) {
		h := host.(*wasi.Host)
		var ctx reflect.Value
		if f.takesContext {
			ctx = contextValue(h.CallContext())
		}
		f.signature.LowerResults(results, f.call(h, f.signature.LiftArgs(make([]reflect.Value, 0, 8), ctx, params)))
	}}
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
	c, log, caller := &asyncCall{function: f}, h.Logger(), h.Caller
	c.wanted, c.abandon = context.WithCancel(h.Context())
	c.background = h.NewAsyncCall(exchange.AsyncWork{Subject: awaited, Arguments: params.Charged(), Run: func(context.Context, *exchange.Charge) {
		defer func() { c.keep = bug.AfterDone(c.wanted, func() { discard(log, c.out) }, nil) }()
		unlink := bug.AfterDone(c.wanted, cancel, nil)
		c.out, c.err = f.invoke(caller, args)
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
