package p3

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// serve runs a handler until its tasks have ended and its response is with the exchange.
func serve(h *Host, handle int) error {
	passRequest := func(params abi.Value) { params.Field(0).SetResource(received(h)) }
	var sending *Outcome
	err := h.Store.Call(handle, passRequest, func(results abi.Value) { sending = respond(h, wit.Lift[responseResult](results.Field(0))) })
	if err != nil {
		return err
	}
	return h.Store.Finish(func() bool { return sending.known })
}

// received returns the client's request. Its body is taken only when the guest consumes it or sends it on.
func received(h *Host) *request {
	x, body := h.Exchange, &feed{readsAhead: true}
	body.take = func() exchange.Source { return x.Body(h.Waiter) }
	body.release = func() {
		if body.source != nil {
			body.source.Close()
		}
		x.ReleaseBody()
	}
	return &request{message: message{fields: wasi.FieldsOf(x.Header), received: body, receivedTrailers: x.Trailers}, RequestLine: wasi.LineOf(x)}
}

func respond(h *Host, result responseResult) (sending *Outcome) {
	if result.Failed {
		h.Exchange.Fail(wasi.GuestError(result.Err))
		return &Outcome{known: true}
	}
	r := result.Value
	declared, valid := r.fields.ContentLength()
	if !valid {
		h.Exchange.Fail(wasi.ErrMalformedLength)
		r.discard(wasi.InternalError(wasi.ErrMalformedLength.Error()))
		return &r.sent
	}
	header := r.fields.Header()
	if r.received == nil && !r.contents.Some {
		h.Exchange.DropStaleLength(int(r.status), header)
		declared = -1
	}
	pipe := h.NewPipe(declared, false)
	h.Exchange.Respond(int(r.status), header, pipe)
	r.fields.Drop()
	r.transmit(h, pipe, r.sent.Settle)
	return &r.sent
}
