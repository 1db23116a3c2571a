package wasi

import (
	"errors"
	"io"

	"github.com/runner/runner/internal/wit"
)

func ioErrorInterface() iface {
	return iface{
		name:      "wasi:io/error" + version,
		resources: map[string]uint32{"error": typeError},
		functions: map[string]any{
			"[method]error.to-debug-string": func(e *ioError) string { return e.cause.Error() },
		},
	}
}

type ioError struct{ cause error }

func (*ioError) ResourceType() uint32 { return typeError }

// streamError is the stream-error for a cause; io.EOF is closed.
type streamError struct{ cause error }

func (e streamError) Error() string { return e.cause.Error() }

func (e streamError) Payload() any {
	if errors.Is(e.cause, io.EOF) {
		return wit.Variant{Case: "closed"}
	}
	return wit.Variant{Case: "last-operation-failed", Payload: &ioError{e.cause}}
}
