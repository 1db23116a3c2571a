package p2

import (
	"net/http"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

func responseFunctions() map[string]any {
	return map[string]any{
		"[constructor]outgoing-response":            wit.Func1(func(headers wit.Own[*wasi.Fields]) *outgoingResponse { return newOutgoingResponse(headers.Resource) }),
		"[method]outgoing-response.status-code":     func(r *outgoingResponse) uint16 { return r.status },
		"[method]outgoing-response.set-status-code": wit.Func2((*outgoingResponse).setStatusCode),
		"[method]outgoing-response.headers":         (*outgoingResponse).headers,
		"[method]outgoing-response.body":            wit.Try2(func(h *Host, r *outgoingResponse) (*outgoingBody, error) { return r.body(h, false) }),
		"[static]response-outparam.set":             wit.Func3(setResponse),

		"[method]response-outparam.send-informational": wit.Fallible[wasi.HTTPErrorCode](func(_ *responseOutparam, _ uint16, headers wit.Own[*wasi.Fields]) error {
			headers.Resource.Drop()
			return wasi.InternalError("informational responses are not supported")
		}),
	}
}

type outgoingResponse struct {
	message
	status uint16
}

func (*outgoingResponse) ResourceType() uint32 { return wasi.TypeOutgoingResponse }

func newOutgoingResponse(headers *wasi.Fields) *outgoingResponse {
	return &outgoingResponse{message{fields: headers}, http.StatusOK}
}

func (r *outgoingResponse) setStatusCode(status uint16) error {
	if status < 100 || status > 999 {
		return wasi.ErrRefused
	}
	r.status = status
	return nil
}

type responseOutparam struct{ exchange *exchange.Exchange }

func (*responseOutparam) ResourceType() uint32 { return wasi.TypeResponseOutparam }

func setResponse(h *Host, param wit.Own[*responseOutparam], result wit.Result[wit.Own[*outgoingResponse], wasi.HTTPErrorCode]) (none wit.Unit) {
	o := param.Resource
	if result.Failed {
		o.exchange.Fail(wasi.GuestError(result.Err))
		return none
	}
	r := result.Value.Resource
	defer r.fields.Drop()
	header := r.fields.Header()
	if r.pipe == nil {
		if _, valid := r.fields.ContentLength(); !valid {
			o.exchange.Fail(wasi.ErrMalformedLength)
			return none
		}
		o.exchange.DropStaleLength(int(r.status), header)
		r.pipe = h.NewPipe(-1, false)
		_ = r.pipe.Finish(nil)
	}
	o.exchange.Respond(int(r.status), header, r.pipe)
	return none
}
