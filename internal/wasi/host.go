// Package wasi is the WASI host: 0.2 for components, one interface to a file, and
// preview 1 for core modules that speak CGI.
//
// wasmtime's own host cannot be given a request through the C API. This one
// also makes every wait cancellable, which an epoch deadline alone cannot.
//
// A host function traps the guest by panicking with an error.
package wasi

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sandboxfs"
)

// What one instance may take from the host.
const (
	maxHostBytes   = 32 << 20           // headers and buffered bodies together
	MaxHeaderBytes = 128 << 10          // received
	maxFieldsBytes = 2 * MaxHeaderBytes // made by the guest, which may copy and add
	maxLogBytes    = 64 << 10           // per request
	maxOutgoing    = 64
)

// limits are those that differ between a guest that shares the process and one
// that has it to itself.
type limits struct {
	abi.Limits
	randomBytes uint64
}

var (
	requestLimits = limits{abi.Limits{HostHandles: 16_384, GuestHandles: 1 << 18, CallBytes: 32 << 20}, 1 << 20}
	commandLimits = limits{abi.Limits{HostHandles: 1 << 20, GuestHandles: 1 << 24, CallBytes: 128 << 20}, 64 << 20}
)

// maxEarlyTicks bounds the start of an instance that is made ahead of its request.
const maxEarlyTicks = 5

var errNoRequest = errors.New("the guest cannot start without a request")

var errHostBytes = fmt.Errorf("the guest holds more than %d MiB of headers and unsent bodies in the host", maxHostBytes>>20)

// Grants are all that a guest can reach.
type Grants struct {
	Env, Config [][2]string
	Dirs        []sandboxfs.Grant
	Hosts       []outbound.Rule
	Client      *outbound.Client
}

// A Host serves one instance. It is used on the guest's goroutine only; other
// goroutines change what they share with it and then send to wake.
type Host struct {
	grants     *Grants
	limits     *limits
	files      sandboxfs.Session
	budget     budget
	outgoing   atomic.Int32
	wake       signal
	preview1   *preview1
	command    *command // nil unless the guest is one
	earlyTicks int      // before the first request

	// These belong to the current request. A command has no exchange.
	ctx      context.Context
	exchange *Exchange
	output   guestLog
	// unflushed holds bodies with news that their readers have not been told.
	// Telling them late lets a small response leave in one packet.
	unflushed []*Pipe
}

// NewHost returns a host for requests. Until Begin, its guest may only start.
func NewHost(grants *Grants) *Host {
	return &Host{grants: grants, limits: &requestLimits, wake: newSignal()}
}

// Limits returns what the canonical ABI must hold the guest to.
func (h *Host) Limits() abi.Limits { return h.limits.Limits }

// Begin gives the host a request.
func (h *Host) Begin(ctx context.Context, exchange *Exchange, log *slog.Logger) {
	h.ctx, h.exchange, h.output = ctx, exchange, guestLog{log: log, requestID: exchange.RequestID}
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
	return h.exchange.end(h, failure)
}

// IsCluttered tells whether a guest with this many handles has leaked so much
// that another request might run into a limit.
func (h *Host) IsCluttered(handles int) bool {
	return h.budget.used.Load() > maxHostBytes/4 || handles > h.limits.HostHandles/4 || h.files.Count() > sandboxfs.MaxOpen/4
}

// Close closes the guest's files.
func (h *Host) Close() { h.files.Close() }

// WillCall implements [abi.Host].
func (h *Host) WillCall() {
	if h.ctx == nil {
		panic(errNoRequest)
	}
}

// Tick implements [abi.Host].
func (h *Host) Tick() {
	if h.ctx != nil {
		h.stopIfCancelled()
		h.flush()
		return
	}
	h.earlyTicks++
	if h.earlyTicks > maxEarlyTicks {
		panic(errNoRequest)
	}
}

func (h *Host) stopIfCancelled() {
	if h.ctx.Err() != nil {
		panic(context.Cause(h.ctx))
	}
}

func (h *Host) flushLater(p *Pipe) {
	if !p.unflushed {
		p.unflushed = true
		h.unflushed = append(h.unflushed, p)
	}
}

func (h *Host) flush() {
	for _, p := range h.unflushed {
		p.unflushed = false
		p.readable.send()
	}
	clear(h.unflushed)
	h.unflushed = h.unflushed[:0]
}

// sleep blocks until something may have changed, or until a deadline, if it has one.
func (h *Host) sleep(deadline time.Time) {
	h.flush()
	if h.exchange != nil {
		h.exchange.WillWait()
	}
	var expired <-chan time.Time
	if !deadline.IsZero() {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case <-h.wake:
	case <-expired:
	case <-h.ctx.Done():
		panic(context.Cause(h.ctx))
	}
}

// A signal remembers one wake-up.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// budget counts the bytes that a guest has made the host hold.
type budget struct{ used atomic.Int64 }

func (b *budget) spend(n int) {
	if b.used.Add(int64(n)) > maxHostBytes {
		panic(errHostBytes)
	}
}

func (b *budget) refund(n int) { b.used.Add(-int64(n)) }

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
