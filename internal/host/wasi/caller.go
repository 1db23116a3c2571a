package wasi

import (
	"context"
	"math"

	"github.com/runner/runner/internal/network/exchange"
)

// A Caller is the call that a Go program has made to a plugin, and that its guest is working for.
type Caller interface {
	// Watch must come before anything that could take long: a host call, a wait, or more computing.
	// From then on the call's context and its timeout end the host's context.
	Watch()
	// EnterHost and LeaveHost surround each of the program's own host functions, on its goroutine. They take the place of Watch,
	// which costs more than most of those functions do. LeaveHost ends the host's context if Watch would have by then.
	EnterHost()
	LeaveHost()
	// HostContext returns the context that the program's own host functions get.
	HostContext() context.Context
	// Hold makes the call last until release is called, which any goroutine may do, once.
	Hold() (release func())
}

// NewPluginHost returns the host of an instance that takes calls from a Go program. Its sockets,
// requests and transactions last as long as the instance, which ending ctx stops. stop must end ctx.
func NewPluginHost(ctx context.Context, stop context.CancelCauseFunc, grants *Grants, log *Log, callBytes int) *Host {
	h, own := NewHost(grants), requestLimits
	own.CallBytes = callBytes
	h.Budget.SetCeiling(exchange.MaxTotal + int64(min(max(callBytes-requestLimits.CallBytes, 0), math.MaxInt/2)))
	h.Begin(ctx, stop, func() {})
	h.output, h.limits = guestLog{log: log}, &own
	return h
}

// WorkFor sets the [Caller], which is nil between calls.
func (h *Host) WorkFor(caller Caller) {
	h.Caller, h.output.caller = caller, caller
}

// WillCallProgram takes the place of [Host.WillCall] for an embedder's function.
func (h *Host) WillCallProgram() { h.hasBeenCalled = true }

func (h *Host) watchCaller() {
	if h.Caller != nil {
		h.Caller.Watch()
	}
}

// EndCall writes out what a plugin has printed, and renews its allowance for that.
func (h *Host) EndCall() {
	h.Flush()
	h.output.flush()
	h.output.spent = 0
}

// CallContext returns the context for an embedder's function. It ends when the guest is stopped,
// and has the values of the call or request that the guest is working for.
func (h *Host) CallContext() context.Context {
	switch {
	case h.Caller != nil:
		return h.Caller.HostContext()
	case h.Exchange != nil:
		return withValues{h.Context(), h.Exchange.Values()}
	}
	return h.Context()
}

type withValues struct {
	context.Context
	values context.Context
}

func (c withValues) Value(key any) any {
	if own := c.Context.Value(key); own != nil {
		return own
	}
	return c.values.Value(key)
}
