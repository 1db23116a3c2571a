package wit

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"strings"
	"sync"
)

// An Encoder writes values in wire format.
type Encoder struct {
	Table Table
	Wire  []byte
}

// Encode appends value.
func (e *Encoder) Encode(value any) {
	v := reflect.ValueOf(value)
	encoderFor(v.Type())(e, v)
}

func (e *Encoder) head(kind byte, count int) {
	e.Wire = binary.LittleEndian.AppendUint32(append(e.Wire, kind), uint32(count))
}

func (e *Encoder) name(s string) {
	e.Wire = append(binary.LittleEndian.AppendUint32(e.Wire, uint32(len(s))), s...)
}

func (e *Encoder) flag(set bool) bool {
	if set {
		e.Wire = append(e.Wire, 1)
	} else {
		e.Wire = append(e.Wire, 0)
	}
	return set
}

func (e *Encoder) integer(kind byte, n uint64) {
	e.Wire = binary.LittleEndian.AppendUint64(append(e.Wire, kind), n)
}

func (e *Encoder) payload(value any) {
	if _, isUnit := value.(Unit); e.flag(value != nil && !isUnit) {
		e.Encode(value)
	}
}

func (e *Encoder) result(ok bool) {
	e.Wire = append(e.Wire, kindResult)
	e.flag(ok)
}

type encoder func(*Encoder, reflect.Value)

var encoders sync.Map // by reflect.Type

func encoderFor(t reflect.Type) encoder {
	if known, ok := encoders.Load(t); ok {
		return known.(encoder)
	}
	encode := newEncoder(t)
	encoders.Store(t, encode)
	return encode
}

func newEncoder(t reflect.Type) encoder {
	switch kind := kindOf(t); kind {
	case kindBool:
		return func(e *Encoder, v reflect.Value) {
			if v.Bool() {
				e.integer(kindBool, 1)
			} else {
				e.integer(kindBool, 0)
			}
		}
	case kindU8, kindU16, kindU32, kindU64:
		return func(e *Encoder, v reflect.Value) { e.integer(kind, v.Uint()) }
	case kindString, kindEnum:
		return func(e *Encoder, v reflect.Value) {
			e.Wire = append(e.Wire, kind)
			// wasmtime aborts the process on a string that is not UTF-8.
			e.name(strings.ToValidUTF8(v.String(), "\uFFFD"))
		}
	case kindBytes:
		return func(e *Encoder, v reflect.Value) {
			e.head(kindBytes, v.Len())
			e.Wire = append(e.Wire, v.Bytes()...)
		}
	case kindFlags:
		return func(e *Encoder, v reflect.Value) {
			e.head(kindFlags, v.Len())
			for i := range v.Len() {
				e.name(v.Index(i).String())
			}
		}
	case kindList:
		item := encoderFor(t.Elem())
		return func(e *Encoder, v reflect.Value) {
			e.head(kindList, v.Len())
			for i := range v.Len() {
				item(e, v.Index(i))
			}
		}
	case kindResource:
		return func(e *Encoder, v reflect.Value) {
			resource := v.Interface().(Resource)
			e.head(kindResource, int(resource.ResourceType()))
			e.Wire = binary.LittleEndian.AppendUint32(e.Wire, e.Table.Add(resource))
		}
	case kindOption:
		inner := encoderFor(t.Field(0).Type)
		return func(e *Encoder, v reflect.Value) {
			e.Wire = append(e.Wire, kindOption)
			if e.flag(v.Field(1).Bool()) {
				inner(e, v.Field(0))
			}
		}
	case kindResult:
		return func(e *Encoder, v reflect.Value) {
			side := 0
			if v.Field(2).Bool() {
				side = 1
			}
			e.result(side == 0)
			e.payload(v.Field(side).Interface())
		}
	case kindVariant:
		return func(e *Encoder, v reflect.Value) {
			e.Wire = append(e.Wire, kindVariant)
			e.name(v.Field(0).String())
			e.payload(v.Field(1).Interface())
		}
	default:
		return structEncoder(t, kind)
	}
}

func structEncoder(t reflect.Type, kind byte) encoder {
	var names []string
	var fields []encoder
	for field := range t.Fields() {
		names, fields = append(names, field.Tag.Get("wit")), append(fields, encoderFor(field.Type))
	}
	return func(e *Encoder, v reflect.Value) {
		e.head(kind, len(fields))
		for i, encode := range fields {
			if kind == kindRecord {
				e.name(names[i])
			}
			encode(e, v.Field(i))
		}
	}
}

var plainKinds = map[reflect.Kind]byte{
	reflect.Bool: kindBool, reflect.String: kindString, reflect.Slice: kindList, reflect.Struct: kindTuple,
	reflect.Uint8: kindU8, reflect.Uint16: kindU16, reflect.Uint32: kindU32, reflect.Uint64: kindU64,
}

func kindOf(t reflect.Type) byte {
	switch {
	case t.Implements(reflect.TypeFor[Resource]()):
		return kindResource
	case t.Implements(reflect.TypeFor[Enum]()):
		return kindEnum
	case t.Implements(reflect.TypeFor[interface{ isOption() }]()):
		return kindOption
	case t.Implements(reflect.TypeFor[interface{ isResult() }]()):
		return kindResult
	case t == reflect.TypeFor[Flags]():
		return kindFlags
	case t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[Variant]()):
		return kindVariant
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return kindBytes
	case t.Kind() == reflect.Struct && t.NumField() > 0 && t.Field(0).Tag.Get("wit") != "":
		return kindRecord
	}
	kind, ok := plainKinds[t.Kind()]
	if !ok {
		panic(fmt.Errorf("wit: %s has no component type", t))
	}
	return kind
}
