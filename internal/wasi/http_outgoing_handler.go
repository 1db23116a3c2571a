package wasi

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/wit"
)

const requestSizeError = "HTTP-request-body-size"

func httpOutgoingHandler() iface {
	return iface{name: "wasi:http/outgoing-handler" + version, functions: map[string]any{"handle": wit.Fallible[httpErrorCode](sendRequest)}}
}

func futureResponseFunctions() map[string]any {
	return map[string]any{
		"[method]future-incoming-response.subscribe": func(f *futureResponse) *pollable { return &pollable{family: f.child(), event: f} },
		"[method]future-incoming-response.get":       (*futureResponse).get,
	}
}

func sendRequest(h *Host, outgoing wit.Own[*outgoingRequest], options wit.Option[wit.Own[*requestOptions]]) (*futureResponse, error) {
	r := outgoing.Resource
	request, reach, err := h.prepare(r)
	if err != nil {
		r.drop()
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(h.ctx)
	h.outgoing.Add(1)
	f := &futureResponse{done: make(chan struct{}), end: func() { cancel(nil); r.drop() }}
	// A garbage-collected guest drops handles late, so a request stops counting
	// against the limit as soon as it is over.
	over := sync.OnceFunc(func() { h.outgoing.Add(-1) })
	context.AfterFunc(ctx, over)
	if r.pipe != nil {
		body := &pipeReader{ctx: ctx, pipe: r.pipe, readable: newSignal(), trailers: request.Trailer, closed: newSignal()}
		r.pipe.attach(h, body.readable)
		if request.Body = body; r.pipe.declared == 0 {
			request.Body = http.NoBody
		}
	}
	timer := newWatchdog(options.Value.Resource, cancel)
	client := h.grants.Client
	go func() {
		f.response, f.err = client.Send(request.WithContext(timer.watch(ctx)), reach)
		if timer.stop(); f.err != nil {
			f.err = cmp.Or(context.Cause(ctx), f.err)
			over()
		} else {
			f.body = bodyReader{&watchedReader{ctx, f.response.Body, timer, over}}
			context.AfterFunc(ctx, func() { _ = f.response.Body.Close() })
		}
		close(f.done)
		h.wake.send()
	}()
	return f, nil
}

// prepare checks a request against the grants and converts its head.
func (h *Host) prepare(r *outgoingRequest) (*http.Request, outbound.Reach, error) {
	scheme := "https"
	if r.scheme.Some {
		scheme = strings.ToLower(caseText(wit.Variant(r.scheme.Value)))
	}
	target, _, _ := strings.Cut(r.target.Value, "#")
	if !strings.HasPrefix(target, "/") {
		target = "/" + target
	}
	address, err := url.Parse(scheme + "://" + r.authority.Value + target)
	if err != nil || address.Hostname() == "" {
		return nil, 0, errorCode("HTTP-request-URI-invalid")
	}
	reach := outbound.Decide(h.grants.Hosts, scheme, address.Hostname(), address.Port())
	declared, validLength := r.fields.contentLength()
	switch {
	case reach == outbound.Nowhere:
		h.output.denied(scheme + "://" + address.Host)
		return nil, 0, errorCode("HTTP-request-denied")
	case h.outgoing.Load() >= maxOutgoing:
		return nil, 0, errorCode("connection-limit-reached")
	case !validLength, r.pipe == nil && declared > 0:
		return nil, 0, errorCodeWith(requestSizeError, wit.Option[uint64]{})
	}
	request := &http.Request{Method: caseText(wit.Variant(r.method)), URL: address, Header: r.fields.header(), ContentLength: max(declared, 0)}
	if _, set := request.Header["User-Agent"]; !set {
		request.Header["User-Agent"] = nil // Or Go adds its own.
	}
	if r.pipe != nil && declared < 0 {
		request.Trailer = http.Header{}
		for _, names := range request.Header["Trailer"] {
			for name := range strings.SplitSeq(names, ",") {
				request.Trailer[http.CanonicalHeaderKey(strings.TrimSpace(name))] = nil
			}
		}
	}
	return request, reach, nil
}

// futureResponse is a request under way. The goroutine that sends it fills in
// response, body and err, and then closes done.
type futureResponse struct {
	family
	done     chan struct{}
	response *http.Response
	body     io.Reader
	err      error

	taken bool
	end   func()
}

func (*futureResponse) ResourceType() uint32 { return typeFutureIncomingResponse }

func (f *futureResponse) drop() {
	if !f.taken || f.err != nil { // Otherwise the request now belongs to the response's body.
		f.end()
	}
}

func (f *futureResponse) ready(*Host) bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

func (f *futureResponse) get(h *Host) outcome[*incomingResponse] {
	if !f.ready(h) {
		return outcome[*incomingResponse]{}
	}
	return settle(&f.taken, func() (*incomingResponse, error) {
		if f.err != nil {
			return nil, f.err
		}
		received, trailers := fieldsOf(f.response.Header), func() http.Header { return f.response.Trailer }
		received.charge(&h.budget)
		body := &incomingBody{content: content{source: &source{reader: f.body, kind: blocking}, trailers: trailers, release: f.end}}
		return &incomingResponse{uint16(f.response.StatusCode), received, body}, nil
	})
}
