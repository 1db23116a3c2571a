package wasi

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/wit"
)

// requestCost stands for what the host keeps for an outgoing request besides its text.
const requestCost = 1 << 10

// An Outgoing is a guest's request. Body and Options may be nil.
type Outgoing struct {
	*RequestLine
	Fields  *Fields
	Body    *exchange.Pipe
	Options *RequestOptions
}

// Send checks a request against the grants and starts it.
func (h *Host) Send(r Outgoing) (*exchange.Upstream, error) {
	head, target, err := r.head(h.Grants.App != nil)
	if err != nil {
		return nil, err
	}
	origin, failures, requestID := head.URL.Scheme+"://"+head.URL.Host, h.output.log.failures, h.output.requestID
	roundTrip := h.routeTo(head.URL, target)
	if roundTrip == nil {
		advice := h.Grants.Advise("--allow-host", "allowed_outbound_hosts")
		failures.Warn("outgoing request denied; allow it with "+advice, "request", requestID, "host", clip(origin))
		return nil, ErrorCode("HTTP-request-denied")
	}
	if h.upstreams == nil {
		h.upstreams = h.NewUpstreams()
	}
	return h.upstreams.Send(exchange.Outgoing{
		Head: head, Body: r.Body, Timeouts: r.Options.timeouts(), Cost: requestCost + r.cost + r.Fields.size(),
		RoundTrip: roundTrip,
		Failed: func(err error) {
			cause := clip(query().ReplaceAllString(err.Error(), ""))
			failures.Warn("outgoing request failed", "request", requestID, "host", clip(origin), "code", Classify(err).Code.Case, "cause", cause)
		},
	}), nil
}

// An App answers the requests that its components send to each other.
type App interface {
	// Chain is like [outbound.Client.Send]. The component is empty for a request to the app's own routes.
	Chain(from *exchange.Request, component string, request *http.Request, target string) (*http.Response, error)
}

// routeTo returns what sends a request there, or nil if no rule allows that.
func (h *Host) routeTo(origin *url.URL, target string) func(*http.Request) (*http.Response, error) {
	grants := h.Grants
	reach := outbound.Decide(grants.Hosts, origin.Scheme, origin.Hostname(), origin.Port())
	component, isLocal := outbound.LocalTarget(origin.Hostname())
	isLocal = isLocal && grants.App != nil
	switch {
	case isLocal && (reach != outbound.Nowhere || component == "" && outbound.AllowsSelf(grants.Hosts)):
		from := &h.Exchange.Request
		return func(request *http.Request) (*http.Response, error) {
			return grants.App.Chain(from, component, request, target)
		}
	case reach == outbound.Nowhere:
		return nil
	}
	return func(request *http.Request) (*http.Response, error) { return grants.Client.Send(request, target, reach) }
}

// query matches one in an error that quotes an upstream which has quoted the request.
var query = lazy.Regexp(`\?[^ ]*`)

func clip(text string) string { return text[:min(len(text), 512)] }

// head converts all but the body. The target stays apart, where nothing can rewrite it.
func (r Outgoing) head(isInApp bool) (head *http.Request, target string, err error) {
	scheme := "https"
	if r.Scheme.Some {
		scheme = strings.ToLower(caseText(wit.Variant(r.Scheme.Value)))
	}
	if scheme != "http" && scheme != "https" {
		return nil, "", ErrorCode("HTTP-protocol-error")
	}
	origin, err := url.Parse(scheme + "://" + r.Authority.Value)
	if err == nil && origin.Hostname() == "" && isInApp {
		origin.Host = outbound.SelfHost
	}
	if err != nil || origin.Hostname() == "" {
		return nil, "", ErrorCode("HTTP-request-URI-invalid")
	}
	declared, validLength := r.Fields.ContentLength()
	if !validLength || r.Body == nil && declared > 0 {
		return nil, "", errorCodeWith("HTTP-request-body-size", wit.Option[uint64]{})
	}
	head = &http.Request{Method: caseText(wit.Variant(r.Method)), URL: origin, Header: r.Fields.Header(), ContentLength: max(declared, 0)}
	if _, set := head.Header["User-Agent"]; !set {
		head.Header["User-Agent"] = nil // Otherwise Go adds its own.
	}
	if r.Body != nil && declared < 0 {
		head.Trailer = http.Header{}
		for _, names := range head.Header["Trailer"] {
			for name := range strings.SplitSeq(names, ",") {
				head.Trailer[http.CanonicalHeaderKey(strings.TrimSpace(name))] = nil
			}
		}
	}
	target, _, _ = strings.Cut(r.Target.Value, "#")
	if !strings.HasPrefix(target, "/") && target != "*" {
		target = "/" + target
	}
	return head, target, nil
}
