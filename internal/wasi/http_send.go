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
	head, target, err := r.head()
	if err != nil {
		return nil, err
	}
	origin, failures, requestID := head.URL.Scheme+"://"+head.URL.Host, h.output.log.failures, h.output.requestID
	reach := outbound.Decide(h.Grants.Hosts, head.URL.Scheme, head.URL.Hostname(), head.URL.Port())
	if reach == outbound.Nowhere {
		failures.Warn("outgoing request denied; allow it with --allow-host", "request", requestID, "host", clip(origin))
		return nil, ErrorCode("HTTP-request-denied")
	}
	if h.upstreams == nil {
		h.upstreams = h.NewUpstreams()
	}
	client := h.Grants.Client
	return h.upstreams.Send(exchange.Outgoing{
		Head: head, Body: r.Body, Timeouts: r.Options.timeouts(), Cost: requestCost + r.cost + r.Fields.size(),
		RoundTrip: func(request *http.Request) (*http.Response, error) { return client.Send(request, target, reach) },
		Failed: func(err error) {
			cause := clip(query().ReplaceAllString(err.Error(), ""))
			failures.Warn("outgoing request failed", "request", requestID, "host", clip(origin), "code", Classify(err).Code.Case, "cause", cause)
		},
	}), nil
}

// query matches one in an error that quotes an upstream which has quoted the request.
var query = lazy.Regexp(`\?[^ ]*`)

func clip(text string) string { return text[:min(len(text), 512)] }

// head converts all but the body. The target stays apart, where nothing can rewrite it.
func (r Outgoing) head() (head *http.Request, target string, err error) {
	scheme := "https"
	if r.Scheme.Some {
		scheme = strings.ToLower(caseText(wit.Variant(r.Scheme.Value)))
	}
	if scheme != "http" && scheme != "https" {
		return nil, "", ErrorCode("HTTP-protocol-error")
	}
	origin, err := url.Parse(scheme + "://" + r.Authority.Value)
	if err != nil || origin.Hostname() == "" {
		return nil, "", ErrorCode("HTTP-request-URI-invalid")
	}
	declared, validLength := r.Fields.ContentLength()
	if !validLength || r.Body == nil && declared > 0 {
		return nil, "", errorCodeWith("HTTP-request-body-size", wit.Option[uint64]{})
	}
	head = &http.Request{Method: caseText(wit.Variant(r.Method)), URL: origin, Header: r.Fields.Header(), ContentLength: max(declared, 0)}
	if _, set := head.Header["User-Agent"]; !set {
		head.Header["User-Agent"] = nil // Or Go adds its own.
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
