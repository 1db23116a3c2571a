package wit

import (
	"fmt"
	"reflect"
	"sync"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// A Codec converts between the values of one Go type and those of one component type.
type Codec struct {
	// Lift reads a value from the guest. to must be settable and still zero.
	Lift  func(from abi.Value, to reflect.Value)
	Lower func(to abi.Value, from reflect.Value)
	// Check returns why a value cannot be lowered, such as a name that is none of an enum's
	// cases. It is nil if every value can. It is called only for an embedder's values.
	Check func(abi.Environment, reflect.Value) error
}

func (c *Codec) check(host abi.Environment, value reflect.Value) error {
	if c.Check == nil {
		return nil
	}
	return c.Check(host, value)
}

// A Binder joins Go types to the component types of one plan. It is safe for concurrent use.
type Binder struct {
	// Handles returns the codec of a handle, stream or future, or why goType does not fit it.
	Handles func(goType reflect.Type, t *component.Type) (*Codec, error)
	// Resource returns the name of a resource type, and the Go type that would fit its handles.
	Resource func(index int) (name, goType string)

	codecs sync.Map // by pair
}

// ownBinder is the binder of runner's own functions, whose component types follow from their Go types.
var ownBinder Binder

type pair struct {
	goType reflect.Type
	t      *component.Type
}

// A mismatch is the panic that ends a binding.
type mismatch struct{ error }

func refuse(format string, args ...any) { panic(mismatch{fmt.Errorf(format, args...)}) }

// attempt returns the mismatch that ended bind, if one did.
func attempt(bind func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case mismatch:
			err = r.error
		default:
			panic(r)
		}
	}()
	bind()
	return nil
}

// codec returns the codec that joins goType to t, and panics with a mismatch if they do not fit. A nil t stands for a
// payload that is absent.
func (b *Binder) codec(goType reflect.Type, t *component.Type) *Codec {
	known, ok := b.codecs.Load(pair{goType, t})
	if !ok {
		c := b.newCodec(goType, t)
		if c == nil {
			refuse("%s does not fit %s", spellGo(goType), b.SpellType(t))
		}
		known, _ = b.codecs.LoadOrStore(pair{goType, t}, c)
	}
	return known.(*Codec)
}

// newCodec returns nil if goType is of the wrong kind altogether.
func (b *Binder) newCodec(goType reflect.Type, t *component.Type) *Codec {
	if t == nil || goType == unitType {
		return absent(goType, t)
	}
	switch t.Kind {
	case component.List:
		return b.list(goType, t.Elems[0])
	case component.Record:
		return b.record(goType, t)
	case component.Tuple:
		return b.tuple(goType, t)
	case component.Flags:
		return b.flags(goType, t)
	case component.Enum:
		return enum(goType, t.Labels)
	case component.Option:
		return b.option(goType, t.Elems[1])
	case component.Variant, component.Result:
		return b.variant(goType, t)
	case component.Own, component.Borrow, component.Stream, component.Future:
		return b.handle(goType, t)
	}
	return primitive(goType, t.Kind)
}

// absent returns a codec that does nothing if [Unit] meets an absent payload, and otherwise nil.
func absent(goType reflect.Type, t *component.Type) *Codec {
	if t != nil || goType != unitType {
		return nil
	}
	nothing := func(abi.Value, reflect.Value) {}
	return &Codec{Lift: nothing, Lower: nothing}
}

func isHandle(t *component.Type) bool { return t.Kind >= component.Own }

func (b *Binder) handle(goType reflect.Type, t *component.Type) *Codec {
	switch {
	case b != &ownBinder:
		c, err := b.Handles(goType, t)
		if err != nil {
			panic(mismatch{err})
		}
		return c
	case implements[channel](goType):
		return &Codec{
			Lift:  func(from abi.Value, to reflect.Value) { to.Field(0).Set(reflect.ValueOf(from.Channel())) },
			Lower: func(to abi.Value, from reflect.Value) { to.SetChannel(from.Field(0).Interface().(*abi.Channel)) },
		}
	case implements[ownMarker](goType):
		return &Codec{
			Lift:  func(from abi.Value, to reflect.Value) { to.Field(0).Set(reflect.ValueOf(from.Resource())) },
			Lower: func(to abi.Value, from reflect.Value) { to.SetResource(from.Field(0).Interface().(abi.Resource)) },
		}
	}
	return &Codec{
		Lift:  func(from abi.Value, to reflect.Value) { to.Set(reflect.ValueOf(from.Resource())) },
		Lower: func(to abi.Value, from reflect.Value) { to.SetResource(from.Interface().(abi.Resource)) },
	}
}
