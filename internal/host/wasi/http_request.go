package wasi

import (
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

// maxRequestPart bounds a method, scheme, authority or path.
const maxRequestPart = 64 << 10

// A Method is that of a request.
type Method wit.Variant

// Cases implements [wit.Cases].
func (Method) Cases() []wit.Variant {
	known := wit.Plain("get", "head", "post", "put", "delete", "connect", "options", "trace", "patch")
	return append(known, wit.Variant{Case: "other", Payload: ""})
}

// A Scheme is that of a request.
type Scheme wit.Variant

// Cases implements [wit.Cases].
func (Scheme) Cases() []wit.Variant {
	return append(wit.Plain("HTTP", "HTTPS"), wit.Variant{Case: "other", Payload: ""})
}

func methodNamed(name string) Method {
	switch name {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete,
		http.MethodConnect, http.MethodOptions, http.MethodTrace, http.MethodPatch:
		return Method{Case: strings.ToLower(name)}
	}
	return Method{Case: "other", Payload: name}
}

// caseText returns a method's or scheme's name as HTTP spells it, but for case.
func caseText(v wit.Variant) string {
	if text, isOther := v.Payload.(string); isOther {
		return text
	}
	return strings.ToUpper(v.Case)
}

// A RequestLine is all of a request's head but its fields.
type RequestLine struct {
	Method            Method
	Scheme            wit.Option[Scheme]
	Authority, Target wit.Option[string]

	charge exchange.Charge // empty until the guest has set a part
}

// NewLine returns the line of a request that a guest makes.
func NewLine() RequestLine { return RequestLine{Method: Method{Case: "get"}} }

// LineOf returns the line of a client's request.
func LineOf(x *exchange.Exchange) RequestLine {
	scheme := Scheme{Case: "HTTP"}
	if x.TLS {
		scheme.Case = "HTTPS"
	}
	authority := wit.Option[string]{Value: x.Authority, Some: x.Authority != ""}
	return RequestLine{Method: methodNamed(x.Method), Scheme: wit.Some(scheme), Authority: authority, Target: wit.Some(x.Target)}
}

// Clear lets go of the line's text, once its request has been sent or dropped.
func (l *RequestLine) Clear() {
	l.charge.Release()
	*l = RequestLine{}
}

// Size returns how many bytes the line holds.
func (l *RequestLine) Size() int {
	text := func(payload any) int {
		other, _ := payload.(string)
		return len(other)
	}
	return text(l.Method.Payload) + text(l.Scheme.Value.Payload) + len(l.Authority.Value) + len(l.Target.Value)
}

// assign stores a part of the line if its text is valid.
func assign[T any](h *Host, l *RequestLine, part *T, value T, text string, valid bool) error {
	if !valid || len(text) > maxRequestPart {
		return ErrRefused
	}
	if l.charge.Bytes() == 0 {
		l.charge = h.Budget.Data()
	}
	*part = value
	l.charge.Set(l.Size())
	return nil
}

// SetMethod takes any token.
func (l *RequestLine) SetMethod(h *Host, method Method) error {
	text := caseText(wit.Variant(method))
	return assign(h, l, &l.Method, methodNamed(text), text, httpguts.ValidHeaderFieldName(text))
}

var schemePattern = lazy.Regexp(`^[A-Za-z][A-Za-z0-9+.-]*$`)

// SetScheme takes any scheme, though only two can be sent.
func (l *RequestLine) SetScheme(h *Host, scheme wit.Option[Scheme]) error {
	text := caseText(wit.Variant(scheme.Value))
	if known := strings.ToUpper(text); known == "HTTP" || known == "HTTPS" {
		scheme.Value = Scheme{Case: known}
	}
	return assign(h, l, &l.Scheme, scheme, text, !scheme.Some || schemePattern().MatchString(text))
}

// SetAuthority takes a user and a password too, which are never sent.
func (l *RequestLine) SetAuthority(h *Host, authority wit.Option[string]) error {
	// For a request to their own app, Spin's SDKs give no host, and perhaps a port.
	isSelf := h.Grants.Chainer != nil && strings.Trim(strings.TrimPrefix(authority.Value, ":"), "0123456789") == ""
	return assign(h, l, &l.Authority, authority, authority.Value, !authority.Some || isSelf || isAuthority(authority.Value))
}

func isAuthority(text string) bool {
	parsed, err := url.Parse("http://" + text)
	if err != nil || strings.ContainsAny(text, "/?#") || !httpguts.ValidHostHeader(parsed.Host) {
		return false
	}
	return parsed.Hostname() != "" && (!strings.Contains(parsed.Hostname(), ":") || parsed.Host[0] == '[')
}

// SetTarget accepts any text that cannot break out of the request line.
func (l *RequestLine) SetTarget(h *Host, target wit.Option[string]) error {
	invalid := strings.ContainsFunc(target.Value, func(c rune) bool { return c <= ' ' || c == 0x7f })
	return assign(h, l, &l.Target, target, target.Value, !invalid)
}
