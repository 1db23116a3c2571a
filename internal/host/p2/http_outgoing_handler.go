package p2

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

// OutgoingHandler returns the function of wasi:http/outgoing-handler, which passes each request to send.
func OutgoingHandler(send wasi.Sender) any {
	handle := func(h *Host, request wit.Own[*outgoingRequest], options wit.Option[wit.Own[*wasi.RequestOptions]]) (*futureResponse, error) {
		return request.Resource.sendWith(send, h, options.Value.Resource)
	}
	return wit.Fallible[wasi.HTTPErrorCode](wit.Try3(handle))
}

func futureResponseFunctions() map[string]any {
	return map[string]any{
		"[method]future-incoming-response.subscribe": wit.Func1(func(f *futureResponse) *Pollable { return On(&f.Family, f.upstream) }),
		"[method]future-incoming-response.get":       wit.Func2((*futureResponse).get),
	}
}

func (r *outgoingRequest) sendWith(send wasi.Sender, h *Host, options *wasi.RequestOptions) (*futureResponse, error) {
	defer r.Drop()
	if !r.Target.Some {
		return nil, wasi.ErrorCode("HTTP-protocol-error") // as in wasmtime
	}
	upstream, err := send(h, wasi.Outgoing{RequestLine: &r.RequestLine, Fields: r.fields, Body: r.pipe, Options: options})
	if err == nil {
		r.pipe = nil // It is the upstream's now.
	}
	return &futureResponse{upstream: upstream}, err
}

type futureResponse struct {
	Family
	upstream *exchange.Upstream
	taken    bool
}

func (*futureResponse) ResourceType() uint32 { return wasi.TypeFutureIncomingResponse }

func (f *futureResponse) Drop() {
	if !f.taken { // Otherwise the request now belongs to the response's body.
		f.upstream.Cancel()
	}
}

func (f *futureResponse) get(h *Host) outcome[*incomingResponse] {
	if !f.upstream.Ready() {
		return outcome[*incomingResponse]{}
	}
	return settle(&f.taken, func() (*incomingResponse, error) {
		received, err := f.upstream.Response()
		if err != nil {
			return nil, err
		}
		body := &incomingBody{content: content{source: received.Body, trailers: received.Trailers}}
		return &incomingResponse{uint16(received.Status), h.ChargedFields(received.Header), body}, nil
	})
}
