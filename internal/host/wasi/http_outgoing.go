package wasi

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/wasm/wit"
)

// An Outgoing is a request that a guest wants to send, in either version of WASI. Body and Options may be nil.
type Outgoing struct {
	*RequestLine
	Fields  *Fields
	Body    *exchange.Pipe
	Options *RequestOptions
}

// A Sender decides whether a guest may send a request, and starts it. Its error is an [*HTTPError].
type Sender func(*Host, Outgoing) (*exchange.Upstream, error)

// Head converts all but the body. The target stays apart, where nothing can rewrite it. A guest that may chain can leave
// out the host, to mean its own app.
func (r Outgoing) Head(mayChain bool) (head *http.Request, target string, err error) {
	scheme := "https"
	if r.Scheme.Some {
		scheme = strings.ToLower(caseText(wit.Variant(r.Scheme.Value)))
	}
	if scheme != "http" && scheme != "https" {
		return nil, "", ErrorCode("HTTP-protocol-error")
	}
	origin, err := url.Parse(scheme + "://" + r.Authority.Value)
	if err == nil && origin.Hostname() == "" && mayChain {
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

// Clip returns a short copy of text, which is valid UTF-8 and keeps no more than itself alive.
func Clip(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), 512)], ""))
}
