package wit

import (
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// A use is a Go type in one position of a function. handle says whether a bare resource there is an own or a borrow.
type use struct {
	goType reflect.Type
	handle component.Kind
}

var derived sync.Map // *component.Type by use

// typ returns the component type that follows from one of our own Go types, or nil for [Unit].
func (u use) typ() *component.Type {
	known, ok := derived.Load(u)
	if !ok {
		known, _ = derived.LoadOrStore(u, u.derive())
	}
	return known.(*component.Type)
}

func (u use) of(part reflect.Type) *component.Type { return use{part, u.handle}.typ() }

func (u use) codec() *Codec { return ownBinder.codec(u.goType, u.typ()) }

func implements[I any](t reflect.Type) bool { return t.Implements(reflect.TypeFor[I]()) }

func zero[I any](t reflect.Type) I { return reflect.Zero(t).Interface().(I) }

func plainType(kind component.Kind, elems ...*component.Type) *component.Type {
	return component.NewType(kind, elems, nil, 0)
}

func (u use) derive() *component.Type {
	switch t := u.goType; {
	case t == unitType:
		return nil
	case implements[abi.Resource](t):
		return component.NewType(u.handle, nil, nil, int(zero[abi.Resource](t).ResourceType()))
	case implements[ownMarker](t):
		return use{t.Field(0).Type, component.Own}.typ()
	case implements[optionMarker](t):
		return plainType(component.Option, nil, u.of(t.Field(0).Type))
	case implements[resultMarker](t):
		return plainType(component.Result, u.of(t.Field(0).Type), u.of(t.Field(1).Type))
	case implements[channel](t):
		kind, elem := zero[channel](t).carries()
		return plainType(kind, use{elem, component.Own}.typ())
	case implements[Enum](t):
		labels := zero[Enum](t).EnumCases()
		return component.NewType(component.Enum, make([]*component.Type, len(labels)), labels, 0)
	case implements[Cases](t):
		return u.deriveVariant(zero[Cases](t).Cases())
	case implements[Flags](t):
		return component.NewType(component.Flags, nil, zero[Flags](t).FlagNames(), 0)
	case t.Kind() == reflect.Slice:
		return plainType(component.List, u.of(t.Elem()))
	case t.Kind() == reflect.Array:
		return plainType(component.Tuple, slices.Repeat([]*component.Type{u.of(t.Elem())}, t.Len())...)
	case t.Kind() == reflect.Struct:
		return u.deriveStruct()
	}
	if kind := slices.IndexFunc(primitiveTypes[:], func(t reflect.Type) bool { return t.Kind() == u.goType.Kind() }); kind >= 0 {
		return plainType(component.Kind(kind))
	}
	panic(fmt.Errorf("wit: %s has no component type", u.goType))
}

func (u use) deriveStruct() *component.Type {
	kind := component.Tuple
	var labels []string
	var parts []*component.Type
	for field := range u.goType.Fields() {
		if label := field.Tag.Get("wit"); label != "" {
			kind, labels = component.Record, append(labels, label)
		}
		parts = append(parts, u.of(field.Type))
	}
	return component.NewType(kind, parts, labels, 0)
}

func (u use) deriveVariant(cases []Variant) *component.Type {
	labels, payloads := make([]string, len(cases)), make([]*component.Type, len(cases))
	for i, c := range cases {
		if labels[i] = c.Case; c.Payload != nil {
			payloads[i] = u.of(reflect.TypeOf(c.Payload))
		}
	}
	return component.NewType(component.Variant, payloads, labels, 0)
}

// funcType returns the type that follows from one of our own functions.
func (d declaration) funcType(hostType reflect.Type) component.FuncType {
	fn := reflect.TypeOf(d.fn)
	var params []*component.Type
	for t := range fn.Ins() {
		if t != hostType {
			params = append(params, use{t, component.Borrow}.typ())
		}
	}
	valueType, fallible := resultsOf(fn)
	isLater := implements[later](valueType)
	if isLater {
		valueType = zero[later](valueType).yields()
	}
	result := use{valueType, component.Own}.typ()
	if fallible {
		result = plainType(component.Result, result, use{d.errType, component.Own}.typ())
	}
	results := plainType(component.Tuple)
	if result != nil {
		results = plainType(component.Tuple, result)
	}
	return component.FuncType{Params: plainType(component.Tuple, params...), Results: results, Async: d.async || isLater}
}
