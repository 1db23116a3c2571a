package wasi

import (
	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

func httpOutgoingHandler() iface {
	return iface{name: "wasi:http/outgoing-handler" + version, functions: map[string]any{"handle": wit.Fallible[httpErrorCode](sendRequest)}}
}

func futureResponseFunctions() map[string]any {
	return map[string]any{
		"[method]future-incoming-response.subscribe": func(f *futureResponse) *pollable { return &pollable{family: f.child(), event: f.upstream} },
		"[method]future-incoming-response.get":       (*futureResponse).get,
	}
}

func sendRequest(h *Host, request wit.Own[*outgoingRequest], options wit.Option[wit.Own[*requestOptions]]) (*futureResponse, error) {
	r := request.Resource
	var timeouts exchange.Timeouts
	if options.Some {
		timeouts = options.Value.Resource.timeouts()
	}
	upstream, err := h.send(r, timeouts)
	if err == nil {
		r.pipe = nil // It is the upstream's now.
	}
	r.drop()
	return &futureResponse{upstream: upstream}, err
}

type futureResponse struct {
	family
	upstream *exchange.Upstream
	taken    bool
}

func (*futureResponse) ResourceType() uint32 { return typeFutureIncomingResponse }

func (f *futureResponse) drop() {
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
		headers := fieldsOf(received.Header)
		headers.charge(&h.Budget)
		body := &incomingBody{content: content{source: received.Body, trailers: received.Trailers}}
		return &incomingResponse{uint16(received.Status), headers, body}, nil
	})
}
