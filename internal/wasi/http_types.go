package wasi

import (
	"errors"
	"maps"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

// httpTypes is the largest interface, so its resources have files of their own.
func httpTypes() iface {
	functions := map[string]any{"http-error-code": errorCodeOf}
	for _, part := range []map[string]any{
		fieldsFunctions(), incomingFunctions(), requestFunctions(), responseFunctions(), bodyFunctions(), futureResponseFunctions(),
	} {
		maps.Copy(functions, part)
	}
	return iface{
		name: "wasi:http/types" + version,
		resources: map[string]uint32{
			"fields": typeFields, "request-options": typeRequestOptions, "response-outparam": typeResponseOutparam,
			"incoming-request": typeIncomingRequest, "incoming-response": typeIncomingResponse, "incoming-body": typeIncomingBody,
			"outgoing-request": typeOutgoingRequest, "outgoing-response": typeOutgoingResponse, "outgoing-body": typeOutgoingBody,
			"future-trailers": typeFutureTrailers, "future-incoming-response": typeFutureIncomingResponse,
		},
		functions: functions,
	}
}

func errorCodeOf(e *ioError) wit.Option[httpErrorCode] {
	_, inReceiving := errors.AsType[exchange.BodyError](e.cause)
	_, inSending := errors.AsType[*exchange.LengthError](e.cause)
	return wit.Option[httpErrorCode]{Value: classify(e.cause).variant, Some: inReceiving || inSending}
}
