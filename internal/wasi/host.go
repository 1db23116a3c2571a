// Package wasi is the WASI host for serving: 0.2 for components, one interface
// to a file, and preview 1 for core modules that speak CGI.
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

	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/wit"
	"github.com/runner/runner/internal/wrap"
)

// What one instance may take from the host.
const (
	maxHandles     = 16_384
	maxHostBytes   = 32 << 20           // headers and buffered bodies together
	MaxHeaderBytes = 128 << 10          // received
	maxFieldsBytes = 2 * MaxHeaderBytes // made by the guest, which may copy and add
	maxRandomBytes = 1 << 20
	maxLogBytes    = 64 << 10 // per request
	maxOutgoing    = 64
)

// maxEarlyTicks bounds the start of an instance that is made ahead of its request.
const maxEarlyTicks = 5

var errNoRequest = errors.New("the guest cannot start without a request")

var errHostBytes = fmt.Errorf("the guest holds more than %d MiB of headers and unsent bodies in the host", maxHostBytes>>20)

// Grants are all that a guest can reach.
type Grants struct {
	Env, Config [][2]string
	Dirs        []capi.Preopen
	Hosts       []outbound.Rule
	Client      *outbound.Client
}

// A host serves one instance. It is used on the guest's goroutine only; other
// goroutines change what they share with it and then send to wake.
type host struct {
	grants     *Grants
	store      *capi.Store
	bindings   []wrap.Binding
	handles    table
	decoder    wit.Decoder
	encoder    wit.Encoder
	files      sandboxfs.Session
	budget     budget
	outgoing   atomic.Int32
	wake       signal
	preview1   *preview1
	earlyTicks int // before the first request

	// These belong to the current request.
	ctx      context.Context
	exchange *Exchange
	output   guestLog
	// unflushed holds bodies with news that their readers have not been told.
	// Telling them late lets a small response leave in one packet.
	unflushed []*Pipe

	// room is where the slices above start out, to save a request their growing.
	room struct {
		wire      [128]byte
		slots     [12]wit.Resource
		free      [12]uint32
		unflushed [2]*Pipe
	}
}

func newHost(grants *Grants, bindings []wrap.Binding) *host {
	h := &host{grants: grants, bindings: bindings, wake: newSignal()}
	h.decoder.Table, h.encoder.Table = &h.handles, &h.handles
	h.encoder.Wire, h.handles.slots, h.handles.free, h.unflushed = h.room.wire[:0], h.room.slots[:0], h.room.free[:0], h.room.unflushed[:0]
	return h
}

func (h *host) begin(ctx context.Context, exchange *Exchange, log *slog.Logger) {
	h.ctx, h.exchange, h.output = ctx, exchange, guestLog{log: log, requestID: exchange.RequestID}
}

func (h *host) close() {
	h.handles.dropAll()
	h.files.Close()
	if h.store != nil {
		h.store.Close()
	}
}

// Call implements [capi.Host].
func (h *host) Call(id int, args []byte) []byte {
	if h.exchange == nil {
		panic(errNoRequest)
	}
	h.decoder.Wire, h.encoder.Wire = args, h.encoder.Wire[:0]
	provided().functions[id]()(h, &h.decoder, &h.encoder)
	return h.encoder.Wire
}

// Drop implements [capi.Host].
func (h *host) Drop(handle uint32) { drop(h.handles.Get(handle, true)) }

// Tick implements [capi.Host].
func (h *host) Tick() {
	if h.exchange == nil {
		if h.earlyTicks++; h.earlyTicks > maxEarlyTicks {
			panic(errNoRequest)
		}
		return
	}
	h.stopIfCancelled()
	h.flush()
}

func (h *host) stopIfCancelled() {
	if h.ctx.Err() != nil {
		panic(context.Cause(h.ctx))
	}
}

func (h *host) flushLater(p *Pipe) {
	if !p.unflushed {
		p.unflushed = true
		h.unflushed = append(h.unflushed, p)
	}
}

func (h *host) flush() {
	for _, p := range h.unflushed {
		p.unflushed = false
		p.readable.send()
	}
	clear(h.unflushed)
	h.unflushed = h.unflushed[:0]
}

// sleep blocks until something may have changed, or until a deadline, if it has one.
func (h *host) sleep(deadline time.Time) {
	h.flush()
	h.exchange.WillWait()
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
	exit, ok := errors.AsType[*capi.ExitError](err)
	return err == nil || ok && exit.Code == 0
}
