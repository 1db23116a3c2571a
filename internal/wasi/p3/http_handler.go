package p3

import (
	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

// serve runs a handler until its tasks have ended and its response is with the exchange.
func serve(h *Host, handle int) error {
	x := h.Exchange
	passRequest := func(params abi.Value) {
		body := x.Body(h.Waiter)
		release := func() {
			body.Close()
			x.ReleaseBody()
		}
		params.Field(0).SetResource(&request{message: receivedMessage(wasi.FieldsOf(x.Header), body, x.Trailers, release), RequestLine: wasi.LineOf(x)})
	}
	var sending *outcome
	err := h.Store.Call(handle, passRequest, func(results abi.Value) { sending = respond(h, wit.Lift[responseResult](results.Field(0))) })
	if err != nil {
		return err
	}
	return h.Store.Finish(func() bool { return sending.known })
}

func respond(h *Host, result responseResult) (sending *outcome) {
	if result.Failed {
		h.Exchange.Fail(wasi.GuestError(result.Err))
		return &outcome{known: true}
	}
	r := result.Value
	declared, valid := r.fields.ContentLength()
	if !valid {
		h.Exchange.Fail(wasi.ErrMalformedLength)
		r.discard(wasi.InternalError(wasi.ErrMalformedLength.Error()))
		return &r.sent
	}
	pipe := h.NewPipe(declared, false)
	h.Exchange.Respond(int(r.status), r.fields.Header(), pipe)
	r.fields.Drop()
	r.transmit(h, pipe, r.sent.settle)
	return &r.sent
}
