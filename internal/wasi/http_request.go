package wasi

import (
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

// maxRequestPart bounds a method, scheme, authority or path.
const maxRequestPart = 64 << 10

func requestFunctions() map[string]any {
	const method = "[method]outgoing-request."
	functions := map[string]any{
		"[constructor]outgoing-request": newOutgoingRequest,
		method + "headers":              (*outgoingRequest).headers,
		method + "body":                 func(h *Host, r *outgoingRequest) (*outgoingBody, error) { return r.body(h, true) },
		method + "method":               func(r *outgoingRequest) httpMethod { return r.method },
		method + "scheme":               func(r *outgoingRequest) wit.Option[httpScheme] { return r.scheme },
		method + "authority":            func(r *outgoingRequest) wit.Option[string] { return r.authority },
		method + "path-with-query":      func(r *outgoingRequest) wit.Option[string] { return r.target },
		method + "set-method":           (*outgoingRequest).setMethod,
		method + "set-scheme":           (*outgoingRequest).setScheme,
		method + "set-authority":        (*outgoingRequest).setAuthority,
		method + "set-path-with-query":  (*outgoingRequest).setPathWithQuery,
		"[constructor]request-options":  func() *requestOptions { return &requestOptions{} },
	}
	for name, timeout := range map[string]int{"connect-timeout": connectTimeout, "first-byte-timeout": firstByteTimeout, "between-bytes-timeout": betweenBytesTimeout} {
		functions["[method]request-options."+name] = func(o *requestOptions) wit.Option[uint64] { return o.durations[timeout] }
		functions["[method]request-options.set-"+name] = func(o *requestOptions, duration wit.Option[uint64]) error {
			o.durations[timeout] = duration
			return nil
		}
	}
	return functions
}

const (
	connectTimeout = iota
	firstByteTimeout
	betweenBytesTimeout
)

type requestOptions struct{ durations [3]wit.Option[uint64] }

func (o *requestOptions) timeouts() exchange.Timeouts {
	timeout := func(which int) exchange.Timeout {
		return exchange.Timeout{Duration: nanoseconds(o.durations[which].Value), Set: o.durations[which].Some}
	}
	return exchange.Timeouts{Connect: timeout(connectTimeout), FirstByte: timeout(firstByteTimeout), BetweenBytes: timeout(betweenBytesTimeout)}
}

func (*requestOptions) ResourceType() uint32 { return typeRequestOptions }

type outgoingRequest struct {
	message
	method            httpMethod
	scheme            wit.Option[httpScheme]
	authority, target wit.Option[string]
	budget            *exchange.Budget
	cost              int
}

func (*outgoingRequest) ResourceType() uint32 { return typeOutgoingRequest }

func newOutgoingRequest(h *Host, headers wit.Own[*fields]) *outgoingRequest {
	return &outgoingRequest{message: message{fields: headers.Resource}, method: httpMethod{Case: "get"}, budget: &h.Budget}
}

func (r *outgoingRequest) drop() {
	r.budget.Refund(r.cost)
	r.message.drop()
}

// assign stores a part of the request if its text is valid.
func assign[T any](r *outgoingRequest, part *T, value T, text string, valid bool) error {
	if !valid || len(text) > maxRequestPart {
		return refusal{}
	}
	r.cost += len(text)
	r.budget.Spend(len(text))
	*part = value
	return nil
}

// caseText returns a method's or scheme's name as HTTP spells it, but for case.
func caseText(v wit.Variant) string {
	if text, isOther := v.Payload.(string); isOther {
		return text
	}
	return strings.ToUpper(v.Case)
}

func (r *outgoingRequest) setMethod(method httpMethod) error {
	text := caseText(wit.Variant(method))
	return assign(r, &r.method, method, text, httpguts.ValidHeaderFieldName(text))
}

var schemePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*$`)

func (r *outgoingRequest) setScheme(scheme wit.Option[httpScheme]) error {
	text := caseText(wit.Variant(scheme.Value))
	return assign(r, &r.scheme, scheme, text, !scheme.Some || schemePattern.MatchString(text))
}

func (r *outgoingRequest) setAuthority(authority wit.Option[string]) error {
	text := authority.Value
	return assign(r, &r.authority, authority, text, !authority.Some || text != "" && httpguts.ValidHostHeader(text))
}

func (r *outgoingRequest) setPathWithQuery(target wit.Option[string]) error {
	invalid := strings.ContainsFunc(target.Value, func(c rune) bool { return c <= ' ' || c == 0x7f })
	return assign(r, &r.target, target, target.Value, !invalid)
}
