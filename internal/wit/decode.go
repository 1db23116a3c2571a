package wit

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
)

// ErrWrongType is the panic of a decoder that meets another type than it
// expects. wasmtime lets a guest declare an import with any signature.
var ErrWrongType = errors.New("the guest declared a host function with the wrong type")

// A Decoder reads values in wire format. Nothing that it returns refers to Wire.
type Decoder struct {
	Table Table
	Wire  []byte
}

// Decode reads one value into the variable that target points to.
func (d *Decoder) Decode(target any) {
	v := reflect.ValueOf(target).Elem()
	decoderFor(v.Type())(d, v)
}

func require(condition bool) {
	if !condition {
		panic(ErrWrongType)
	}
}

func (d *Decoder) take(n int) []byte {
	require(n <= len(d.Wire))
	taken := d.Wire[:n]
	d.Wire = d.Wire[n:]
	return taken
}

func (d *Decoder) expect(kind byte) { require(d.take(1)[0] == kind) }
func (d *Decoder) flag() bool       { return d.take(1)[0] != 0 }
func (d *Decoder) u32() uint32      { return binary.LittleEndian.Uint32(d.take(4)) }
func (d *Decoder) integer() uint64  { return binary.LittleEndian.Uint64(d.take(8)) }
func (d *Decoder) name() []byte     { return d.take(d.count()) }

// count reads the length of a sequence whose items take a byte or more each.
func (d *Decoder) count() int {
	n := int(d.u32())
	require(n <= len(d.Wire))
	return n
}

func (d *Decoder) anyResource() Resource {
	owned, handle := d.flag(), d.u32()
	return d.Table.Get(handle, owned)
}

func (d *Decoder) resource(t reflect.Type) reflect.Value {
	resource := reflect.ValueOf(d.anyResource())
	require(resource.Type() == t)
	return resource
}

// untyped reads a variant's payload, whose type depends on the case.
func (d *Decoder) untyped() any {
	switch kind := d.take(1)[0]; kind {
	case kindU8, kindU16, kindU32, kindU64:
		return d.integer()
	case kindString:
		return string(d.name())
	case kindOption:
		if d.flag() {
			return []any{d.untyped()}
		}
		return []any{}
	default:
		require(kind == kindRecord)
		fields := make([]any, d.count())
		for i := range fields {
			d.name()
			fields[i] = d.untyped()
		}
		return fields
	}
}

type decoder func(*Decoder, reflect.Value)

func decoderFor(t reflect.Type) decoder {
	if t == reflect.TypeFor[Unit]() {
		return func(*Decoder, reflect.Value) { require(false) }
	}
	kind := kindOf(t)
	if kind == kindBytes {
		return func(d *Decoder, v reflect.Value) {
			// An empty list does not show what it is a list of.
			got, data := d.take(1)[0], d.name()
			require(got == kindBytes || got == kindList && len(data) == 0)
			v.SetBytes(bytes.Clone(data))
		}
	}
	body := bodyDecoder(t, kind)
	return func(d *Decoder, v reflect.Value) {
		d.expect(kind)
		body(d, v)
	}
}

func bodyDecoder(t reflect.Type, kind byte) decoder {
	switch kind {
	case kindBool:
		return func(d *Decoder, v reflect.Value) { v.SetBool(d.integer() != 0) }
	case kindU8, kindU16, kindU32, kindU64:
		return func(d *Decoder, v reflect.Value) { v.SetUint(d.integer()) }
	case kindString, kindEnum:
		return decodeName
	case kindFlags:
		return sliceDecoder(decodeName)
	case kindList:
		return sliceDecoder(decoderFor(t.Elem()))
	case kindResource:
		return func(d *Decoder, v reflect.Value) { v.Set(d.resource(t)) }
	case kindOption:
		inner := decoderFor(t.Field(0).Type)
		return func(d *Decoder, v reflect.Value) {
			if d.flag() {
				v.Field(1).SetBool(true)
				inner(d, v.Field(0))
			}
		}
	case kindResult:
		return resultDecoder(t)
	case kindVariant:
		return func(d *Decoder, v reflect.Value) {
			decodeName(d, v.Field(0))
			if d.flag() {
				v.Field(1).Set(reflect.ValueOf(d.untyped()))
			}
		}
	default:
		return structDecoder(t, kind)
	}
}

func decodeName(d *Decoder, v reflect.Value) { v.SetString(string(d.name())) }

func sliceDecoder(item decoder) decoder {
	return func(d *Decoder, v reflect.Value) {
		n := d.count()
		v.Grow(n)
		v.SetLen(n)
		for i := range n {
			item(d, v.Index(i))
		}
	}
}

func resultDecoder(t reflect.Type) decoder {
	sides := [2]decoder{decoderFor(t.Field(0).Type), decoderFor(t.Field(1).Type)}
	return func(d *Decoder, v reflect.Value) {
		side := 0
		if !d.flag() {
			side = 1
			v.Field(2).SetBool(true)
		}
		if d.flag() {
			sides[side](d, v.Field(side))
		} else {
			require(v.Field(side).Type() == reflect.TypeFor[Unit]())
		}
	}
}

func structDecoder(t reflect.Type, kind byte) decoder {
	var fields []decoder
	for field := range t.Fields() {
		fields = append(fields, decoderFor(field.Type))
	}
	return func(d *Decoder, v reflect.Value) {
		require(d.count() == len(fields))
		for i, decode := range fields {
			if kind == kindRecord {
				d.name()
			}
			decode(d, v.Field(i))
		}
	}
}
