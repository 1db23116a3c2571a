package wasi

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

var errMalformedLength = errors.New("the guest's Content-Length is not a number")

func responseFunctions() map[string]any {
	return map[string]any{
		"[constructor]outgoing-response":            func(headers wit.Own[*fields]) *outgoingResponse { return newOutgoingResponse(headers.Resource) },
		"[method]outgoing-response.status-code":     func(r *outgoingResponse) uint16 { return r.status },
		"[method]outgoing-response.set-status-code": (*outgoingResponse).setStatusCode,
		"[method]outgoing-response.headers":         (*outgoingResponse).headers,
		"[method]outgoing-response.body":            func(h *Host, r *outgoingResponse) (*outgoingBody, error) { return r.body(h, false) },
		"[static]response-outparam.set":             setResponse,

		"[method]response-outparam.send-informational": wit.Fallible[httpErrorCode](func(_ *responseOutparam, _ uint16, headers wit.Own[*fields]) error {
			headers.Resource.drop()
			return internalError("informational responses are not supported")
		}),
	}
}

type outgoingResponse struct {
	message
	status uint16
}

func (*outgoingResponse) ResourceType() uint32 { return typeOutgoingResponse }

func newOutgoingResponse(headers *fields) *outgoingResponse {
	return &outgoingResponse{message{fields: headers}, http.StatusOK}
}

func (r *outgoingResponse) setStatusCode(status uint16) error {
	if status < 100 || status > 999 {
		return refusal{}
	}
	r.status = status
	return nil
}

type responseOutparam struct{ exchange *exchange.Exchange }

func (*responseOutparam) ResourceType() uint32 { return typeResponseOutparam }

func setResponse(h *Host, param wit.Own[*responseOutparam], result wit.Result[wit.Own[*outgoingResponse], httpErrorCode]) {
	o := param.Resource
	if result.Failed {
		o.exchange.Fail(guestError(result.Err))
		return
	}
	r := result.Value.Resource
	defer r.fields.drop()
	if r.pipe == nil {
		if _, err := r.body(h, false); err != nil {
			o.exchange.Fail(errMalformedLength)
			return
		}
		_ = r.pipe.Finish(nil) // A wrong length is the reader's to report.
	}
	o.exchange.Respond(int(r.status), r.fields.header(), r.pipe)
}

func guestError(code httpErrorCode) error {
	if detail, given := code.detail(); given {
		return fmt.Errorf("the guest answered with the error %s: %v", code.Case, detail)
	}
	return fmt.Errorf("the guest answered with the error %s", code.Case)
}
