package plugin

import (
	"errors"
	"reflect"
	"strings"
	"unicode"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wave"
	"github.com/runner/runner/internal/wasm/wit"
)

// maxDetail bounds a backtrace or a value's text, which the guest chooses.
const maxDetail = 8 << 10

var (
	// ErrClosed reports the use of a plugin, an instance or a resource that has ended.
	ErrClosed = errors.New("closed")
	// ErrNoExport is wrapped by the error of a Bind to a name that the plugin does not export.
	ErrNoExport = guest.ErrNoExport
	// ErrBusy reports a call to an [Instance] that has not returned from another. The instance goes on.
	ErrBusy = errors.New("the instance is in the middle of another call; bind to the Plugin for calls at the same time")
)

// An Error is the err side of a result that a guest has returned. Its instance goes on.
//
// [errors.As] gets the payload, as any error type that fits it.
type Error struct{ failure wit.Failure }

// Error returns the payload if it is a string, and otherwise writes it as `runner run --invoke` does.
func (e *Error) Error() string {
	switch payload := e.failure.Payload.Value(); {
	case payload.Type == nil:
		return "err"
	case payload.Type.Kind == component.String:
		return payload.Text()
	default:
		return wave.Excerpt(payload, maxDetail)
	}
}

// As sets what target points to, if its type fits the payload. Called directly, it also takes types that are no errors.
func (e *Error) As(target any) bool {
	_, wantsTrap := target.(**Trap) // A record with one field called backtrace would fit.
	return !wantsTrap && e.failure.As(target)
}

// withoutGuestErrors is for the cause of an instance's end. An [Error] in it is another call's, which a host function has
// returned or which has cancelled a context. It would say that the instance goes on, so [errors.As] must not find it.
func withoutGuestErrors(cause error) error {
	if inner, isThere := errors.AsType[*Error](cause); isThere {
		return sealedCause{cause, inner}
	}
	return cause
}

// A sealedCause matches all that its error does, except for the guest's error in that and its payload.
type sealedCause struct {
	error
	hidden *Error
}

func (s sealedCause) Is(target error) bool { return errors.Is(s.error, target) }

func (s sealedCause) As(target any) bool {
	return !errors.As(s.hidden, reflect.New(reflect.TypeOf(target).Elem()).Interface()) && errors.As(s.error, target)
}

// A Trap says that a guest has failed, or was stopped by its context, a limit or a host function.
// Its instance has ended. It wraps the context's or the host function's error, if there was one. But [errors.As] finds no
// [Error] in it, not even another plugin's that a host function has returned.
type Trap struct {
	// Backtrace has a line for each of the guest's frames. It is empty if none was running.
	Backtrace string
	cause     error
}

func newTrap(cause error, wording setting.Wording) *Trap {
	t := &Trap{cause: withoutGuestErrors(wording.Error(cause))}
	if inWasmtime, ok := errors.AsType[*capi.Error](cause); ok {
		t.Backtrace = strings.Map(func(char rune) rune { // The names in it are the guest's.
			if char != '\n' && !unicode.IsGraphic(char) {
				return unicode.ReplacementChar
			}
			return char
		}, wording.Text(inWasmtime.Backtrace[:min(len(inWasmtime.Backtrace), maxDetail)]))
	}
	return t
}

// Error returns the cause, followed by the backtrace.
func (t *Trap) Error() string { return strings.TrimSuffix(t.cause.Error()+"\n"+t.Backtrace, "\n") }

// Unwrap returns the cause.
func (t *Trap) Unwrap() error { return t.cause }
