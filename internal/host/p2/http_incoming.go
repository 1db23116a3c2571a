package p2

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

func incomingFunctions() map[string]any {
	return map[string]any{
		"[method]incoming-request.method":          wit.Func1(func(r *incomingRequest) wasi.Method { return wasi.LineOf(r.exchange).Method }),
		"[method]incoming-request.path-with-query": wit.Func1(func(r *incomingRequest) wit.Option[string] { return wit.Some(r.exchange.Target) }),
		"[method]incoming-request.scheme":          wit.Func1(func(r *incomingRequest) wit.Option[wasi.Scheme] { return wasi.LineOf(r.exchange).Scheme }),
		"[method]incoming-request.authority":       wit.Func1(func(r *incomingRequest) wit.Option[string] { return wasi.LineOf(r.exchange).Authority }),
		"[method]incoming-request.headers":         wit.Func1((*incomingRequest).headers),
		"[method]incoming-request.consume":         wit.Try2((*incomingRequest).consume),

		"[method]incoming-response.status":  wit.Func1(func(r *incomingResponse) uint16 { return r.status }),
		"[method]incoming-response.headers": wit.Func1(func(r *incomingResponse) *wasi.Fields { return r.fields.View() }),
		"[method]incoming-response.consume": wit.Try1(func(r *incomingResponse) (*incomingBody, error) { return takeOnce(&r.body) }),
	}
}

// takeOnce hands over what a resource gives away only the first time.
func takeOnce[T any](slot **T) (*T, error) {
	taken := *slot
	*slot = nil
	return taken, wasi.RefuseUnless(taken != nil)
}

type incomingRequest struct {
	exchange *exchange.Exchange
	fields   *wasi.Fields
	consumed bool
}

func (*incomingRequest) ResourceType() uint32 { return wasi.TypeIncomingRequest }

func (r *incomingRequest) Drop() {
	if !r.consumed {
		r.exchange.ReleaseBody()
	}
}

func (r *incomingRequest) headers() *wasi.Fields {
	if r.fields == nil {
		r.fields = wasi.FieldsOf(r.exchange.Header)
	}
	return r.fields.View()
}

func (r *incomingRequest) consume(h *Host) (*incomingBody, error) {
	if r.consumed {
		return nil, wasi.ErrRefused
	}
	r.consumed = true
	x := r.exchange
	return &incomingBody{content: content{source: x.Body(h.Waiter), trailers: x.Trailers, release: x.ReleaseBody}}, nil
}

type incomingResponse struct {
	status uint16
	fields *wasi.Fields
	body   *incomingBody
}

func (*incomingResponse) ResourceType() uint32 { return wasi.TypeIncomingResponse }

func (r *incomingResponse) Drop() {
	if r.body != nil {
		r.body.Drop()
	}
	r.fields.Drop()
}
