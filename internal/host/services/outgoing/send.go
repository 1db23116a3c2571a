package outgoing

import (
	"net/http"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
)

// query matches a URL's query in an error. An upstream may have quoted the request, and a query often holds a secret.
var query = lazy.Regexp(`\?[^ ]*`)

type roundTripper = func(*http.Request) (*http.Response, error)

// send checks a request against the grant, and starts it. It is a [wasi.Sender].
func send(h *wasi.Host, r wasi.Outgoing) (*exchange.Upstream, error) {
	head, target, err := r.Head(h.Grants.Chainer != nil)
	if err != nil {
		return nil, err
	}
	destination, err := outbound.ParseDestination(head.URL)
	if err != nil {
		return nil, wasi.ErrorCode("HTTP-request-URI-invalid")
	}
	origin, warn := wasi.Clip(head.URL.Scheme+"://"+head.URL.Host), h.Warner()
	roundTrip := routeTo(h, destination, target)
	if roundTrip == nil {
		warn("outgoing request denied; allow it with "+mention.Setting(outbound.AllowHost.Name), "host", origin)
		return nil, wasi.ErrorCode("HTTP-request-denied")
	}
	if head.Method == http.MethodConnect {
		// What followed the head would not be framed, and so could pose as a request of its own.
		// This is the code that a guest gets from wasmtime.
		warn("outgoing request refused: a guest cannot send CONNECT", "host", origin)
		return nil, wasi.ErrorCode("HTTP-protocol-error")
	}
	if h.Span().IsOn() {
		roundTrip = traced(h, destination, roundTrip)
	}
	const copiesOfLine = 3 // The guest's, the URL's, and the one that is made for net/http.
	upstream, err := wasi.ForRequest(h, newUpstreams).Send(exchange.Outgoing{
		Head: head, Body: r.Body, Timeouts: r.Options.Timeouts(), RoundTrip: roundTrip,
		Size: copiesOfLine*r.Size() + exchange.HeaderCost(head.Header) + exchange.HeaderCost(head.Trailer),
		Failed: func(err error) error {
			// The error itself may hold a whole head or a chain of certificates.
			kept := wasi.Summarize(err, query().ReplaceAllString(wasi.Clip(err.Error()), ""))
			warn("outgoing request failed", "host", origin, "code", kept.Code.Case, "cause", kept.Error())
			return kept
		},
	})
	return upstream, wasi.AsErrorCode(err)
}

// traced makes a span of a round trip, up to the response's head. The request carries the span and the id of the guest's own request.
func traced(h *wasi.Host, to outbound.Destination, next roundTripper) roundTripper {
	parent, id, grants := h.Span(), h.Exchange.ID, h.Grants
	return func(request *http.Request) (*http.Response, error) {
		if request.Header[exchange.IDHeader] == nil {
			request.Header.Set(exchange.IDHeader, id)
		}
		method := tracing.Method(request.Method)
		span := parent.StartOutgoing(method, request.Header)
		span.Describe(tracing.Text("http.request.method", method))
		grants.DescribePeer(span, to)
		response, err := next(request)
		if err != nil {
			span.End(wasi.Summarize(err, "").Code.Case)
			return nil, err
		}
		span.Describe(tracing.Number("http.response.status_code", response.StatusCode))
		span.End(tracing.FailureFrom(response.StatusCode, http.StatusBadRequest))
		return response, nil
	}
}

func newUpstreams(h *wasi.Host) *exchange.Upstreams { return h.NewUpstreams(h.Exchange) }

// routeTo returns what takes a request to its destination: the network, or another module of the app. It returns nil if no
// rule allows that destination.
func routeTo(h *wasi.Host, to outbound.Destination, target string) roundTripper {
	granted, chainer := wasi.GrantOf[*grant](h), h.Grants.Chainer
	reach := outbound.Decide(granted.rules, to)
	module, isLocal := outbound.LocalTarget(to.Host.String())
	isAllowedSelf := module == "" && outbound.AllowsSelf(granted.rules)
	switch {
	case isLocal && chainer != nil && (reach != outbound.Nowhere || isAllowedSelf):
		from := &h.Exchange.Request
		return func(request *http.Request) (*http.Response, error) {
			return chainer.Chain(from, module, request, target)
		}
	case reach == outbound.Nowhere:
		return nil
	}
	return func(request *http.Request) (*http.Response, error) {
		return granted.client.Send(request, to, target, reach)
	}
}
