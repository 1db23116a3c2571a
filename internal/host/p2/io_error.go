package p2

import (
	"errors"
	"io"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

func ioErrorInterface() Interface {
	return Interface{
		Name:      "wasi:io/error" + Release,
		Resources: map[string]uint32{"error": wasi.TypeError},
		Functions: map[string]any{
			"[method]error.to-debug-string": func(e *ioError) string { return e.cause.Error() },
		},
	}
}

type ioError struct{ cause error }

func (*ioError) ResourceType() uint32 { return wasi.TypeError }

type streamError wit.Variant

func (streamError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "last-operation-failed", Payload: &ioError{}}, {Case: "closed"}}
}

// A streamFailure is a stream-error with its cause; io.EOF is closed.
type streamFailure struct{ cause error }

func (e streamFailure) Error() string { return e.cause.Error() }

func (e streamFailure) Payload() any {
	if errors.Is(e.cause, io.EOF) {
		return streamError{Case: "closed"}
	}
	return streamError{Case: "last-operation-failed", Payload: &ioError{e.cause}}
}
