package capi

// #include "bridge.h"
import "C"

import (
	"strings"
	"unsafe"

	"github.com/runner/runner/internal/base/hugepage"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/wasm/component"
)

// An Error is a failure inside wasmtime or in a call that it made to the host.
type Error struct {
	// Message is one line.
	Message string
	// Backtrace has a line for each wasm frame, if a guest was running.
	Backtrace string
	cause     error
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the error with which the host stopped the guest, if it did.
func (e *Error) Unwrap() error { return e.cause }

// PoolExhausted reports whether an instance could not be made because the pool has no free slot.
func (e *Error) PoolExhausted() bool {
	return e.Backtrace == "" && (strings.Contains(e.Message, "maximum concurrent") || strings.Contains(e.Message, "mmap failed"))
}

// takeError converts an error of wasmtime's, which may be nil, and frees it. takeFailure and takeBytes also free what
// they are given.
func takeError(err *C.rn_error) error {
	if err == nil {
		return nil
	}
	defer C.wasmtime_error_delete(err)
	var message C.wasm_name_t
	C.wasmtime_error_message(err, &message)
	return parseError(string(takeBytes(&message)))
}

func takeFailure(failure C.rn_failure) error {
	if failure.small_stack {
		return errSmallStack
	}
	if failure.trap == nil {
		return takeError(failure.error)
	}
	defer C.wasm_trap_delete(failure.trap)
	var message C.wasm_name_t
	C.wasm_trap_message(failure.trap, &message)
	return parseError(strings.TrimSuffix(string(takeBytes(&message)), "\x00"))
}

func takeBytes(vector *C.wasm_byte_vec_t) []byte {
	defer C.wasm_byte_vec_delete(vector)
	return hugepage.Concat(view((**byte)(unsafe.Pointer(&vector.data)), vector.size))
}

// view returns a C vector's items. An empty one has a small made-up address,
// which would crash Go's runtime if it were ever loaded onto a stack.
func view[T any](data **T, size C.size_t) []T {
	if size == 0 {
		return nil
	}
	return unsafe.Slice(*data, size)
}

var causeNumber = lazy.Regexp(`^\d+: `)

// parseError folds wasmtime's chain of causes into one line.
func parseError(text string) *Error {
	text, _, _ = strings.Cut(text, "\nStack backtrace:") // Rust's own, under RUST_BACKTRACE
	e := &Error{}
	if frames, ok := strings.CutPrefix(text, "error while executing at wasm backtrace:\n"); ok {
		e.Backtrace, text, _ = strings.Cut(frames, "\n\nCaused by:")
		e.Backtrace = strings.ReplaceAll(e.Backtrace, "!"+component.NameGuard, "!") // In a frame, "!" ends the module's name.
		if frames, _, hasDWARF := strings.Cut(e.Backtrace, "\nnote: using the `WASMTIME_BACKTRACE_DETAILS"); hasDWARF {
			e.Backtrace = frames + "\nnote: " + mention.Setting("debug-info") + " shows files and lines"
		}
	}
	var causes []string
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && line != "Caused by:" {
			causes = append(causes, causeNumber().ReplaceAllString(line, ""))
		}
	}
	e.Message = strings.Join(causes, ": ")
	if strings.HasSuffix(e.Message, "call stack exhausted") {
		e.Message += "; if its recursion ends, raise " + mention.Setting("max-stack")
	}
	return e
}
