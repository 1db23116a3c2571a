package wit

import "github.com/runner/runner/internal/wasm/abi"

// These recognise the generic types below, whatever their arguments.
type (
	ownMarker    interface{ isOwn() }
	optionMarker interface{ isOption() }
	resultMarker interface{ isResult() }
)

// Own marks a parameter as an owned handle: the guest gives up the resource. A bare resource there is borrowed.
type Own[T abi.Resource] struct{ Resource T }

func (Own[T]) isOwn() {}

// A View is a list<u8> parameter that is not copied. It is guest memory itself,
// valid until the function returns.
type View []byte

// Option is option<T>.
type Option[T any] struct {
	Value T
	Some  bool
}

// Some returns an option that holds value.
func Some[T any](value T) Option[T] { return Option[T]{value, true} }

func (Option[T]) isOption() {}

// Result is result<T, E> as a value. A payload of type [Unit] is absent.
type Result[T, E any] struct {
	Value  T
	Err    E
	Failed bool
}

func (Result[T, E]) isResult() {}

// Unit stands for a payload or a result that is absent.
type Unit struct{}

// An Enum is a string type whose values are its cases.
type Enum interface{ EnumCases() []string }

// Flags is an unsigned type with a bit for each name, the first in the lowest.
type Flags interface{ FlagNames() []string }

// A Variant is one case of a variant, with its payload or nil. The Go type of a WIT variant is defined as Variant, and
// implements [Cases].
type Variant struct {
	Case    string
	Payload any
}

// Cases lists a variant's cases in order, each with a value of its payload's type.
type Cases interface{ Cases() []Variant }

// Plain returns cases without payloads.
func Plain(names ...string) (cases []Variant) {
	for _, name := range names {
		cases = append(cases, Variant{Case: name})
	}
	return cases
}

// An Error is the error side of a host function's result. A host function that
// returns any other error traps the guest.
type Error interface {
	error
	// Payload returns a value of the type that [Fallible] names, or nil without one.
	Payload() any
}

// A Case is an error that names a case without a payload, in whichever enum or variant the function fails with. If that
// is a variant without such a case, the guest gets other(none).
type Case string

func (c Case) Error() string { return string(c) }

// Payload implements [Error].
func (c Case) Payload() any { return c }
