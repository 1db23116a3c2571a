package wasi

import (
	"net/http"
	"strings"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

func incomingFunctions() map[string]any {
	return map[string]any{
		"[method]incoming-request.method":          func(r *incomingRequest) httpMethod { return methodVariant(r.exchange.Method) },
		"[method]incoming-request.path-with-query": func(r *incomingRequest) wit.Option[string] { return wit.Some(r.exchange.Target) },
		"[method]incoming-request.scheme":          (*incomingRequest).scheme,
		"[method]incoming-request.authority":       (*incomingRequest).authority,
		"[method]incoming-request.headers":         (*incomingRequest).headers,
		"[method]incoming-request.consume":         (*incomingRequest).consume,

		"[method]incoming-response.status":  func(r *incomingResponse) uint16 { return r.status },
		"[method]incoming-response.headers": func(r *incomingResponse) *fields { return r.fields.view() },
		"[method]incoming-response.consume": func(r *incomingResponse) (*incomingBody, error) { return takeOnce(&r.body) },
	}
}

// takeOnce hands over what a resource gives away only the first time.
func takeOnce[T any](slot **T) (*T, error) {
	taken := *slot
	*slot = nil
	return taken, refuseUnless(taken != nil)
}

type httpMethod wit.Variant

func (httpMethod) Cases() []wit.Variant {
	known := wit.Plain("get", "head", "post", "put", "delete", "connect", "options", "trace", "patch")
	return append(known, wit.Variant{Case: "other", Payload: ""})
}

type httpScheme wit.Variant

func (httpScheme) Cases() []wit.Variant {
	return append(wit.Plain("HTTP", "HTTPS"), wit.Variant{Case: "other", Payload: ""})
}

func methodVariant(method string) httpMethod {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete,
		http.MethodConnect, http.MethodOptions, http.MethodTrace, http.MethodPatch:
		return httpMethod{Case: strings.ToLower(method)}
	}
	return httpMethod{Case: "other", Payload: method}
}

type incomingRequest struct {
	exchange *exchange.Exchange
	fields   *fields
	consumed bool
}

func (*incomingRequest) ResourceType() uint32 { return typeIncomingRequest }

func (r *incomingRequest) drop() {
	if !r.consumed {
		r.exchange.ReleaseBody()
	}
}

func (r *incomingRequest) scheme() wit.Option[httpScheme] {
	if r.exchange.TLS {
		return wit.Some(httpScheme{Case: "HTTPS"})
	}
	return wit.Some(httpScheme{Case: "HTTP"})
}

func (r *incomingRequest) authority() wit.Option[string] {
	return wit.Option[string]{Value: r.exchange.Authority, Some: r.exchange.Authority != ""}
}

func (r *incomingRequest) headers() *fields {
	if r.fields == nil {
		r.fields = fieldsOf(r.exchange.Header)
	}
	return r.fields.view()
}

func (r *incomingRequest) consume(h *Host) (*incomingBody, error) {
	if r.consumed {
		return nil, refusal{}
	}
	r.consumed = true
	x := r.exchange
	return &incomingBody{content: content{source: x.Body(h.Waiter), trailers: x.Trailers, release: x.ReleaseBody}}, nil
}

type incomingResponse struct {
	status uint16
	fields *fields
	body   *incomingBody
}

func (*incomingResponse) ResourceType() uint32 { return typeIncomingResponse }

func (r *incomingResponse) drop() {
	if r.body != nil {
		r.body.drop()
	}
	r.fields.drop()
}
