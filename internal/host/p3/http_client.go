package p3

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// ClientSend returns the function of wasi:http/client, which passes each request to send.
func ClientSend(send wasi.Sender) any {
	return func(h *Host, owned wit.Own[*request]) wit.Later[responseResult] {
		return owned.Resource.sendWith(send, h)
	}
}

var errCancelled = wasi.InternalError("the request was cancelled")

// A sending is a request that has yet to get its response.
type sending struct {
	*request
	upstream *exchange.Upstream
	// The request counts as sent once both of these have ended well.
	body, head Outcome
}

func (r *request) sendWith(send wasi.Sender, h *Host) wit.Later[responseResult] {
	s := &sending{request: r}
	defer s.Clear()
	if err := s.start(send, h); err != nil {
		s.discard(err)
		return wit.Later[responseResult]{Poll: func() (responseResult, abi.Progress) { return failure(err), abi.Done }}
	}
	return wit.Later[responseResult]{Poll: func() (responseResult, abi.Progress) { return s.poll(h) }, Abandon: func() {
		s.upstream.Cancel()
		s.note(&s.head, errCancelled)
	}}
}

func failure(err error) responseResult { return responseResult{Failed: true, Err: errorCodeOf(err)} }

func (s *sending) start(send wasi.Sender, h *Host) (err error) {
	declared, _ := s.fields.ContentLength() // The sender checks it.
	pipe := h.NewPipe(declared, true)
	outgoing := wasi.Outgoing{RequestLine: &s.RequestLine, Fields: s.fields, Options: s.options}
	if s.received != nil || s.contents.Some || len(s.fields.Get("trailer")) > 0 {
		outgoing.Body = pipe
	} else {
		pipe.Abandon()
	}
	if s.upstream, err = send(h, outgoing); err != nil {
		return err
	}
	s.fields.Drop()
	s.transmit(h, pipe, func(err error) { s.note(&s.body, err) })
	return nil
}

func (s *sending) note(part *Outcome, err error) {
	part.Settle(err)
	if err != nil || s.body.known && s.head.known {
		s.sent.Settle(err)
	}
}

func (s *sending) poll(h *Host) (responseResult, abi.Progress) {
	if !s.upstream.Ready() {
		return responseResult{}, abi.Waiting
	}
	got, err := s.upstream.Response()
	s.note(&s.head, err)
	if err != nil {
		return failure(err), abi.Done
	}
	answer := message{
		fields: h.ChargedFields(got.Header), received: &feed{source: got.Body, release: got.Body.Close, readsAhead: true}, receivedTrailers: got.Trailers,
	}
	return responseResult{Value: &response{answer, uint16(got.Status)}}, abi.Done
}
