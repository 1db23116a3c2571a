package wit

import (
	"reflect"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// Stream is the readable end of a stream<T>.
type Stream[T any] struct{ *abi.Channel }

// Future is the readable end of a future<T>.
type Future[T any] struct{ *abi.Channel }

type channel interface {
	carries() (component.Kind, reflect.Type)
}

func (Stream[T]) carries() (component.Kind, reflect.Type) {
	return component.Stream, reflect.TypeFor[T]()
}
func (Future[T]) carries() (component.Kind, reflect.Type) {
	return component.Future, reflect.TypeFor[T]()
}

// Lift reads an element of a channel, or a result. A resource in it is owned.
func Lift[T any](from abi.Value) (value T) {
	use{reflect.TypeFor[T](), component.Own}.codec().Lift(from, reflect.ValueOf(&value).Elem())
	return value
}

// Lower is the inverse of [Lift].
func Lower[T any](to abi.Value, value T) {
	use{reflect.TypeFor[T](), component.Own}.codec().Lower(to, reflect.ValueOf(value))
}

// Async declares fn as an async function in WIT, although it always returns at once.
func Async(fn any) any {
	declared := declare(fn)
	declared.async = true
	return declared
}

// Later is the result of an async function that may have to wait. T may be [Unit].
type Later[T any] struct {
	// Poll is called, and must not block, until it returns [abi.Done]. Only then is its value used.
	Poll func() (T, abi.Progress)
	// Abandon, if it is not nil, is called when the guest cancels the call.
	Abandon func()
}

type later interface {
	abi.Pending
	yields() reflect.Type
}

func (Later[T]) yields() reflect.Type { return reflect.TypeFor[T]() }

// Try implements [abi.Pending].
func (l Later[T]) Try(results abi.Value) abi.Progress {
	value, progress := l.Poll()
	if progress == abi.Done && len(results.Type.Elems) > 0 {
		Lower(results.Field(0), value)
	}
	return progress
}

// Cancel implements [abi.Pending].
func (l Later[T]) Cancel() {
	if l.Abandon != nil {
		l.Abandon()
	}
}
