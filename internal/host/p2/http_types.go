package p2

import (
	"errors"
	"maps"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

// httpTypes is the largest interface, so its resources have files of their own.
func httpTypes() Interface {
	functions := map[string]any{"http-error-code": errorCodeOf}
	for _, part := range []map[string]any{
		fieldsFunctions(), incomingFunctions(), requestFunctions(), responseFunctions(), bodyFunctions(), futureResponseFunctions(),
	} {
		maps.Copy(functions, part)
	}
	return Interface{
		Name: "wasi:http/types" + Release,
		Resources: map[string]uint32{
			"fields": wasi.TypeFields, "request-options": wasi.TypeRequestOptions, "response-outparam": wasi.TypeResponseOutparam,
			"incoming-request": wasi.TypeIncomingRequest, "incoming-response": wasi.TypeIncomingResponse, "incoming-body": wasi.TypeIncomingBody,
			"outgoing-request": wasi.TypeOutgoingRequest, "outgoing-response": wasi.TypeOutgoingResponse, "outgoing-body": wasi.TypeOutgoingBody,
			"future-trailers": wasi.TypeFutureTrailers, "future-incoming-response": wasi.TypeFutureIncomingResponse,
		},
		Functions: functions,
	}
}

func errorCodeOf(e *ioError) wit.Option[wasi.HTTPErrorCode] {
	_, inReceiving := errors.AsType[exchange.BodyError](e.cause)
	_, inSending := errors.AsType[*exchange.LengthError](e.cause)
	return wit.Option[wasi.HTTPErrorCode]{Value: wasi.Classify(e.cause).Code, Some: inReceiving || inSending}
}
