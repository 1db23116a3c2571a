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
	destination, err := outbound.ParseDestination(head.URL)
	if err != nil {
		return nil, ErrorCode("HTTP-request-URI-invalid")
	}
	origin := clip(head.URL.Scheme + "://" + head.URL.Host)
	failures, requestID := h.output.log.failures, h.output.requestID
	roundTrip := h.routeTo(destination, target)
	if roundTrip == nil {
		advice := h.Grants.Advise("--allow-host", "allowed_outbound_hosts")
		failures.Warn("outgoing request denied; allow it with "+advice, "request", requestID, "host", origin)
		return nil, ErrorCode("HTTP-request-denied")
	}
	if head.Method == http.MethodConnect {
		// What followed the head would not be framed, and so could pose as a request of its own.
		// This is the code that a guest gets from wasmtime.
		failures.Warn("outgoing request refused: a guest cannot send CONNECT", "request", requestID, "host", origin)
		return nil, ErrorCode("HTTP-protocol-error")
	}
	if h.upstreams == nil {
		h.upstreams = h.NewUpstreams(h.Exchange)
	}
	const copiesOfLine = 3 // The guest's, the URL's, and the one that is made for net/http.
	upstream, err := h.upstreams.Send(exchange.Outgoing{
		Head: head, Body: r.Body, Timeouts: r.Options.timeouts(), RoundTrip: roundTrip,
		Size: copiesOfLine*r.size() + exchange.HeaderCost(head.Header) + exchange.HeaderCost(head.Trailer),
		Failed: func(err error) error {
			// The error itself may hold a whole head or a chain of certificates.
			kept := &HTTPError{Code: Classify(err).Code, detail: query().ReplaceAllString(clip(err.Error()), "")}
			failures.Warn("outgoing request failed", "request", requestID, "host", origin, "code", kept.Code.Case, "cause", kept.detail)
			return kept
		},
	})
	return upstream, AsErrorCode(err)
}

// An App answers the requests that its components send to each other.
type App interface {
	// Chain is like [outbound.Client.Send]. The component is empty for a request to the app's own routes.
	Chain(from *exchange.Request, component string, request *http.Request, target string) (*http.Response, error)
}

// routeTo returns what sends a request there, or nil if no rule allows that.
func (h *Host) routeTo(to outbound.Destination, target string) func(*http.Request) (*http.Response, error) {
	grants := h.Grants
	reach := outbound.Decide(grants.Hosts, to)
	component, isLocal := outbound.LocalTarget(to.Host.String())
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
	return func(request *http.Request) (*http.Response, error) {
		return grants.Client.Send(request, to, target, reach)
	}
}

// query matches one in an error that quotes an upstream which has quoted the request.
var query = lazy.Regexp(`\?[^ ]*`)

// clip returns a short copy of text, which is valid UTF-8 and keeps no more than itself alive.
func clip(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), 512)], ""))
}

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
