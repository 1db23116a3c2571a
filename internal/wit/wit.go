// Package wit maps Go values to component values, so that a host function is
// an ordinary Go function.
//
//	bool, uint8 to uint64, string   the same
//	[]T                             list<T>
//	struct with `wit` tags          record
//	struct without                  tuple
//	Option, Result, Variant, Flags  as named
//	a string type with IsEnum       enum
//	a [Resource]                    a handle; those sent to the guest are owned
//
// Values cross to C in a flat wire format: a kind byte, then for integers 8
// bytes, for strings and sequences a 4-byte count and the items, and for
// optional payloads a presence byte. internal/capi/values.c is the other end.
package wit

// Kinds are numbered as in wasmtime's C API.
const (
	kindBool     = 0
	kindU8       = 2
	kindU16      = 4
	kindU32      = 6
	kindU64      = 8
	kindString   = 12
	kindList     = 13
	kindRecord   = 14
	kindTuple    = 15
	kindVariant  = 16
	kindEnum     = 17
	kindOption   = 18
	kindResult   = 19
	kindFlags    = 20
	kindResource = 21
	kindBytes    = 255
)

// A Resource is a host object that guests hold by handle.
type Resource interface{ ResourceType() uint32 }

// A Table turns resources into handles and back.
type Table interface {
	Add(Resource) uint32
	// Get gives up the handle too when the guest passed ownership.
	Get(handle uint32, owned bool) Resource
}

// An Enum is a string type whose values are the cases of a WIT enum.
type Enum interface{ IsEnum() }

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

// Unit stands for a missing payload.
type Unit struct{}

// A Variant is a case of a variant. In one that came from the guest, Payload
// is nil, a string, a uint64, or a []any of a record's fields or an option's value.
type Variant struct {
	Case    string
	Payload any
}

// Flags lists the flags that are set.
type Flags []string

// An Error is the error side of a host function's result. A host function that
// returns any other error traps the guest.
type Error interface {
	error
	// Payload returns the value that the guest gets, or nil.
	Payload() any
}
