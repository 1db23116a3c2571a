package wasi

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/runner/runner/internal/wit"
)

const responseSizeError = "HTTP-response-body-size"

var errMalformedLength = errors.New("the guest's Content-Length is not a number")

func responseFunctions() map[string]any {
	return map[string]any{
		"[constructor]outgoing-response":            newOutgoingResponse,
		"[method]outgoing-response.status-code":     func(r *outgoingResponse) uint16 { return r.status },
		"[method]outgoing-response.set-status-code": (*outgoingResponse).setStatusCode,
		"[method]outgoing-response.headers":         (*outgoingResponse).headers,
		"[method]outgoing-response.body":            func(h *host, r *outgoingResponse) (*outgoingBody, error) { return r.body(h, responseSizeError) },
		"[static]response-outparam.set":             (*responseOutparam).set,

		"[method]response-outparam.send-informational": func(*responseOutparam, uint16, *fields) error {
			return internalError("informational responses are not supported")
		},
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

type responseOutparam struct{ exchange *Exchange }

func (*responseOutparam) ResourceType() uint32 { return typeResponseOutparam }

func (o *responseOutparam) set(h *host, result wit.Result[*outgoingResponse, wit.Variant]) {
	if result.Failed {
		o.exchange.fail(guestError(result.Err))
		return
	}
	r := result.Value
	defer r.fields.drop()
	if r.pipe == nil {
		if _, err := r.body(h, responseSizeError); err != nil {
			o.exchange.fail(errMalformedLength)
			return
		}
		_ = r.pipe.finish(h, nil) // A wrong length is the reader's to report.
	}
	o.exchange.respond(h, r)
}

func guestError(code wit.Variant) error {
	if detail, ok := code.Payload.([]any); ok && len(detail) > 0 {
		return fmt.Errorf("the guest answered with the error %s: %v", code.Case, detail[0])
	}
	return fmt.Errorf("the guest answered with the error %s", code.Case)
}
