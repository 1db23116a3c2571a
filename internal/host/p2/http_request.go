package p2

import (
	"maps"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

func requestFunctions() map[string]any {
	const method = "[method]outgoing-request."
	functions := map[string]any{
		"[constructor]outgoing-request": wit.Func1(newOutgoingRequest),
		method + "headers":              (*outgoingRequest).headers,
		method + "body":                 func(h *Host, r *outgoingRequest) (*outgoingBody, error) { return r.body(h, true) },
		method + "method":               func(r *outgoingRequest) wasi.Method { return r.Method },
		method + "scheme":               func(r *outgoingRequest) wit.Option[wasi.Scheme] { return r.Scheme },
		method + "authority":            func(r *outgoingRequest) wit.Option[string] { return r.Authority },
		method + "path-with-query":      func(r *outgoingRequest) wit.Option[string] { return r.Target },
		method + "set-method":           wit.Func3((*outgoingRequest).SetMethod),
		method + "set-scheme":           wit.Func3((*outgoingRequest).SetScheme),
		method + "set-authority":        wit.Func3((*outgoingRequest).SetAuthority),
		method + "set-path-with-query":  wit.Func3((*outgoingRequest).SetTarget),
	}
	maps.Copy(functions, wasi.OptionsFunctions(""))
	return functions
}

type outgoingRequest struct {
	message
	wasi.RequestLine
}

func (*outgoingRequest) ResourceType() uint32 { return wasi.TypeOutgoingRequest }

func newOutgoingRequest(headers wit.Own[*wasi.Fields]) *outgoingRequest {
	return &outgoingRequest{message{fields: headers.Resource}, wasi.NewLine()}
}

func (r *outgoingRequest) Drop() {
	r.Clear()
	r.message.Drop()
}
