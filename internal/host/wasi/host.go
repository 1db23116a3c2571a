package wasi

import (
	"errors"
	"time"

	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
)

// A Host serves one instance. It is used on the guest's goroutine only.
type Host struct {
	*exchange.Waiter
	Grants *Grants
	// Store is nil for a core module.
	Store *abi.ComponentStore
	// Caller is nil unless the guest is a plugin. [Host.WorkFor] sets it.
	Caller Caller
	// Closers, if set, collects the closers of an embedder's resources, which would otherwise run as those are dropped.
	Closers *[]func()

	limits  *limits
	files   sandboxfs.Session
	command *command // nil unless the guest is one
	// kept is what a snapshot of the instance must keep.
	kept Snapshot
	// These two decide whether the state of the instance may serve as that of others.
	hasBeenCalled, hasGivenRandomBytes bool
	// instanceStates are what services keep for as long as the instance lives.
	instanceStates []any
	// records is the charge for the canonical ABI's handles and copies.
	records exchange.Charge
	// leftovers is the charge for what the guest's handles may keep alive of earlier requests, of which largestRequest
	// was the largest.
	leftovers      exchange.Charge
	largestRequest int

	request
}

// A request is all that a host knows of the current one. It is made anew for each, also when
// the instance is used again. A command or a plugin has one without an exchange.
type request struct {
	Exchange *exchange.Exchange
	cgi      *CGIStreams // nil unless the guest is a component that runs as a CGI script
	output   guestLog
	wakeAt   time.Time
	// requestStates are what services keep for this request, such as its sockets and its transactions.
	requestStates []RequestState
}

// closeRequest ends all that the request has under way.
func (r *request) closeRequest() {
	for _, state := range r.requestStates {
		state.Close()
	}
}

// NewHost returns a host for requests. Its guest must not run before [Host.Serve].
func NewHost(grants *Grants) *Host {
	h := &Host{Waiter: exchange.NewWaiter(), Grants: grants, limits: &requestLimits}
	h.records, h.leftovers = h.Budget.Overhead(), h.Budget.Overhead()
	return h
}

// Limits returns what the canonical ABI must hold the guest to.
func (h *Host) Limits() abi.Limits { return h.limits.Limits }

// Serve gives the host a request. aboutToBlock is called before each of the guest's waits.
func (h *Host) Serve(x *exchange.Exchange, log *Log, aboutToBlock func()) {
	if tell := aboutToBlock; log.GathersStacks {
		aboutToBlock = func() {
			h.output.flushStack()
			tell()
		}
	}
	h.Attend(x, aboutToBlock)
	h.request = request{Exchange: x, output: guestLog{log: log, values: x.Values(), requestID: x.ID, transcript: x.Stderr}}
}

// Span returns the parent for the spans of the guest's calls.
func (h *Host) Span() tracing.Span {
	if h.Exchange == nil {
		return tracing.Span{}
	}
	return h.Exchange.Span
}

// End settles the request once the guest has returned or failed. A failure goes
// to the exchange if it spoils the response, and is returned if it does not.
func (h *Host) End(failure error) error {
	h.output.flush()
	h.closeRequest()
	if IsCleanExit(failure) {
		failure = nil
	}
	return h.Exchange.End(failure)
}

// IsCluttered reports whether a guest with this many handles has leaked so much that another request might run into
// a limit. Any of the handles may keep the whole of an earlier request alive, so the guest is charged for that.
func (h *Host) IsCluttered(handles int) bool {
	h.largestRequest = max(h.largestRequest, h.Exchange.Size())
	if handles > h.limits.HostHandles/32 || h.files.Count() > sandboxfs.MaxOpen/4 {
		return true
	}
	return h.leftovers.TrySet(handles*h.largestRequest) != nil || h.Budget.Used()+int64(h.leftovers.Bytes()) > exchange.MaxHeld/4
}

// Close closes the guest's files, and all that a command or a plugin has left open.
func (h *Host) Close() {
	h.files.Close()
	if h.Exchange == nil {
		h.closeRequest()
	}
}

// WillCall implements [abi.Environment].
func (h *Host) WillCall() {
	h.watchCaller()
	h.hasBeenCalled = true
}

// Hold implements [abi.Environment].
func (h *Host) Hold(bytes int) { h.records.Set(bytes) }

// Tick implements [abi.Environment].
func (h *Host) Tick() {
	h.watchCaller()
	h.output.flushOldStack()
	h.Waiter.Tick()
}

// ErrRefused is the error side of a result that has no payload.
var ErrRefused error = refusal{}

type refusal struct{}

func (refusal) Error() string { return "refused" }
func (refusal) Payload() any  { return nil }

// RefuseUnless returns nil or [ErrRefused].
func RefuseUnless(ok bool) error {
	if ok {
		return nil
	}
	return ErrRefused
}

// IsCleanExit reports whether err is nil or an exit with code 0.
func IsCleanExit(err error) bool {
	exit, ok := errors.AsType[*ExitError](err)
	return err == nil || ok && exit.Code == 0
}
