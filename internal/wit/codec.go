package wit

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"sync"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/component"
)

// A codec moves the values of one Go type. lift needs a target that can be set.
type codec struct {
	typ   *component.Type // nil for Unit
	lift  func(from abi.Value, to reflect.Value)
	lower func(to abi.Value, from reflect.Value)
}

// A use is a Go type where it stands: handle is what a bare resource means there.
type use struct {
	goType reflect.Type
	handle component.Kind
}

var codecs sync.Map // by use

func (u use) of(part reflect.Type) *codec { return use{part, u.handle}.codec() }

func (u use) codec() *codec {
	known, ok := codecs.Load(u)
	if !ok {
		known, _ = codecs.LoadOrStore(u, u.newCodec())
	}
	return known.(*codec)
}

func implements[I any](t reflect.Type) bool { return t.Implements(reflect.TypeFor[I]()) }

func zero[I any](t reflect.Type) I { return reflect.Zero(t).Interface().(I) }

func plainType(kind component.Kind, elems ...*component.Type) *component.Type {
	return component.NewType(kind, elems, nil, 0)
}

var integerKinds = map[reflect.Kind]component.Kind{
	reflect.Uint8: component.U8, reflect.Uint16: component.U16, reflect.Uint32: component.U32, reflect.Uint64: component.U64,
}

func (u use) newCodec() *codec {
	switch t := u.goType; {
	case t == reflect.TypeFor[Unit]():
		return &codec{nil, func(abi.Value, reflect.Value) {}, func(abi.Value, reflect.Value) {}}
	case implements[abi.Resource](t):
		return u.resource()
	case implements[interface{ isOwn() }](t):
		return u.own()
	case implements[interface{ isOption() }](t):
		return u.option()
	case implements[interface{ isResult() }](t):
		return u.result()
	case implements[channel](t):
		return channelOf(zero[channel](t).carries())
	case t.Kind() == reflect.Int64:
		return signed()
	case t.Kind() == reflect.Float64:
		return float()
	case implements[Enum](t):
		return enum(zero[Enum](t).EnumCases())
	case implements[Cases](t):
		return u.variant(zero[Cases](t).Cases())
	case implements[Flags](t):
		return integer(component.NewType(component.Flags, nil, zero[Flags](t).FlagNames(), 0))
	case integerKinds[t.Kind()] != 0:
		return integer(plainType(integerKinds[t.Kind()]))
	case t.Kind() == reflect.Bool:
		return boolean()
	case t.Kind() == reflect.String:
		return text()
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return byteList(t == reflect.TypeFor[View]())
	case t.Kind() == reflect.Slice:
		return u.list()
	case t.Kind() == reflect.Array:
		return fields(component.Tuple, nil, slices.Repeat([]*codec{u.of(t.Elem())}, t.Len()), reflect.Value.Index)
	case t.Kind() == reflect.Struct:
		return u.structure()
	}
	panic(fmt.Errorf("wit: %s has no component type", u.goType))
}

func integer(typ *component.Type) *codec {
	return &codec{typ,
		func(from abi.Value, to reflect.Value) { to.SetUint(from.Bits()) },
		func(to abi.Value, from reflect.Value) { to.SetBits(from.Uint()) }}
}

func signed() *codec {
	return &codec{plainType(component.S64),
		func(from abi.Value, to reflect.Value) { to.SetInt(int64(from.Bits())) },
		func(to abi.Value, from reflect.Value) { to.SetBits(uint64(from.Int())) }}
}

func float() *codec {
	return &codec{plainType(component.F64),
		func(from abi.Value, to reflect.Value) { to.SetFloat(math.Float64frombits(from.Bits())) },
		func(to abi.Value, from reflect.Value) { to.SetBits(math.Float64bits(from.Float())) }}
}

func indexOf(set bool) int {
	if set {
		return 1
	}
	return 0
}

func boolean() *codec {
	return &codec{plainType(component.Bool),
		func(from abi.Value, to reflect.Value) { to.SetBool(from.Bits() == 1) },
		func(to abi.Value, from reflect.Value) { to.SetBits(uint64(indexOf(from.Bool()))) }}
}

func text() *codec {
	return &codec{plainType(component.String),
		func(from abi.Value, to reflect.Value) { to.SetString(from.Text()) },
		func(to abi.Value, from reflect.Value) { to.SetText(from.String()) }}
}

func byteList(isView bool) *codec {
	lift := func(from abi.Value, to reflect.Value) {
		if isView {
			to.SetBytes(from.Bytes())
		} else {
			to.SetBytes(copyBytes(from))
		}
	}
	return &codec{plainType(component.List, plainType(component.U8)), lift, func(to abi.Value, from reflect.Value) { to.SetBytes(from.Bytes()) }}
}

func (u use) list() *codec {
	elem, elemSize := u.of(u.goType.Elem()), int(u.goType.Elem().Size())
	lift := func(from abi.Value, to reflect.Value) {
		list := from.List()
		from.Charge(list.Len * elemSize)
		to.Grow(list.Len)
		to.SetLen(list.Len)
		for i := range list.Len {
			elem.lift(list.At(i), to.Index(i))
		}
	}
	lower := func(to abi.Value, from reflect.Value) {
		list := to.SetList(from.Len())
		for i := range list.Len {
			elem.lower(list.At(i), from.Index(i))
		}
	}
	return &codec{plainType(component.List, elem.typ), lift, lower}
}

func (u use) structure() *codec {
	kind := component.Tuple
	var labels []string
	var parts []*codec
	for field := range u.goType.Fields() {
		if label := field.Tag.Get("wit"); label != "" {
			kind, labels = component.Record, append(labels, label)
		}
		parts = append(parts, u.of(field.Type))
	}
	return fields(kind, labels, parts, reflect.Value.Field)
}

func typesOf(codecs []*codec) (types []*component.Type) {
	for _, c := range codecs {
		types = append(types, c.typ)
	}
	return types
}

func fields(kind component.Kind, labels []string, parts []*codec, part func(reflect.Value, int) reflect.Value) *codec {
	lift := func(from abi.Value, to reflect.Value) {
		for i, c := range parts {
			c.lift(from.Field(i), part(to, i))
		}
	}
	lower := func(to abi.Value, from reflect.Value) {
		for i, c := range parts {
			c.lower(to.Field(i), part(from, i))
		}
	}
	return &codec{component.NewType(kind, typesOf(parts), labels, 0), lift, lower}
}

func (u use) resource() *codec {
	return &codec{component.NewType(u.handle, nil, nil, int(zero[abi.Resource](u.goType).ResourceType())),
		func(from abi.Value, to reflect.Value) { to.Set(reflect.ValueOf(from.Resource())) },
		func(to abi.Value, from reflect.Value) { to.SetResource(from.Interface().(abi.Resource)) }}
}

func (u use) own() *codec {
	resource := use{u.goType.Field(0).Type, component.Own}.codec()
	return &codec{resource.typ,
		func(from abi.Value, to reflect.Value) { resource.lift(from, to.Field(0)) },
		func(to abi.Value, from reflect.Value) { resource.lower(to, from.Field(0)) }}
}
