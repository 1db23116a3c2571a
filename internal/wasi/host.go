// Package wasi is the WASI host: 0.2 for components, one interface to a file, and
// preview 1 for core modules that speak CGI.
//
// wasmtime's own host cannot be given a request through the C API. This one
// also makes every wait cancellable, which an epoch deadline alone cannot.
//
// A host function traps the guest by panicking with an error.
package wasi

import (
	"errors"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sandboxfs"
)

// What one instance may take from the host.
const (
	maxFieldsBytes = 2 * outbound.MaxHeaderBytes // made by the guest, which may copy and add
	maxLogBytes    = 64 << 10                    // per request
)

// limits are those that differ between a guest that shares the process and one
// that has it to itself.
type limits struct {
	abi.Limits
	randomBytes uint64
}

var (
	// JavaScript's engine leaves several handles behind at each fetch, and a pollable at each read.
	requestLimits = limits{abi.Limits{
		HostHandles: 1 << 17, GuestHandles: 1 << 18, SmallHandles: 1 << 19, SmallType: typePollable, CallBytes: 32 << 20,
	}, 1 << 20}
	commandLimits = limits{abi.Limits{HostHandles: 1 << 20, GuestHandles: 1 << 24, CallBytes: 128 << 20}, 64 << 20}
)

// maxEarlyTicks bounds the start of an instance that is made ahead of its request.
const maxEarlyTicks = 5

var errNoRequest = errors.New("the guest cannot start without a request")

// Grants are all that a guest can reach.
type Grants struct {
	Env, Config [][2]string
	Dirs        []sandboxfs.Grant
	Hosts       []outbound.Rule
	Client      *outbound.Client
}

// A Host serves one instance. It is used on the guest's goroutine only.
type Host struct {
	*exchange.Waiter
	grants     *Grants
	limits     *limits
	files      sandboxfs.Session
	upstreams  *exchange.Upstreams // nil before the first outgoing request
	preview1   *preview1
	command    *command // nil unless the guest is one
	earlyTicks int      // before the first request

	// These belong to the current request. A command has no exchange.
	exchange *exchange.Exchange
	output   guestLog
}

// NewHost returns a host for requests. Until Serve, its guest may only start.
func NewHost(grants *Grants) *Host {
	return &Host{Waiter: exchange.NewWaiter(), grants: grants, limits: &requestLimits}
}

// Limits returns what the canonical ABI must hold the guest to.
func (h *Host) Limits() abi.Limits { return h.limits.Limits }

// Serve gives the host a request. aboutToBlock is called before each of the guest's waits.
func (h *Host) Serve(x *exchange.Exchange, log *Log, aboutToBlock func()) {
	h.Begin(x.Context(), aboutToBlock)
	h.exchange, h.output = x, guestLog{log: log, requestID: x.ID}
}

// PassRequest sets the parameters of a handler.
func (h *Host) PassRequest(params abi.Value) {
	params.Field(0).SetResource(&incomingRequest{exchange: h.exchange})
	params.Field(1).SetResource(&responseOutparam{h.exchange})
}

// End settles the request once the guest has returned or failed. A failure goes
// to the exchange if it spoils the response, and is returned if it does not.
func (h *Host) End(failure error) error {
	h.output.flush()
	if isCleanExit(failure) {
		failure = nil
	}
	return h.exchange.End(failure)
}

// IsCluttered tells whether a guest with this many handles has leaked so much
// that another request might run into a limit.
func (h *Host) IsCluttered(handles int) bool {
	return h.Budget.Used() > exchange.MaxHeld/4 || handles > h.limits.HostHandles/32 || h.files.Count() > sandboxfs.MaxOpen/4
}

// Close closes the guest's files.
func (h *Host) Close() { h.files.Close() }

// WillCall implements [abi.Host].
func (h *Host) WillCall() {
	if h.Context() == nil {
		panic(errNoRequest)
	}
}

// Tick implements [abi.Host].
func (h *Host) Tick() {
	if h.Context() != nil {
		h.Waiter.Tick()
		return
	}
	h.earlyTicks++
	if h.earlyTicks > maxEarlyTicks {
		panic(errNoRequest)
	}
}

// refusal is the error side of a result that has no payload.
type refusal struct{}

func (refusal) Error() string { return "refused" }
func (refusal) Payload() any  { return nil }

func refuseUnless(ok bool) error {
	if ok {
		return nil
	}
	return refusal{}
}

// isCleanExit reports whether err is nil or an exit with code 0.
func isCleanExit(err error) bool {
	exit, ok := errors.AsType[*ExitError](err)
	return err == nil || ok && exit.Code == 0
}
