package wit

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

func (b *Binder) list(goType reflect.Type, elemType *component.Type) *Codec {
	if goType.Kind() != reflect.Slice {
		return nil
	}
	elem, elemSize := b.codec(goType.Elem(), elemType), int(goType.Elem().Size())
	if elemType.Kind == component.U8 {
		return byteList(goType == reflect.TypeFor[View]())
	}
	// Package binary has fast paths for slices of the plain number types.
	isNumber := elemType.Kind >= component.S8 && elemType.Kind <= component.F64
	isPlain := isNumber && goType.Elem().PkgPath() == "" && goType.Name() == ""
	c := &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			list := from.List()
			from.Charge(list.Len * elemSize)
			to.Grow(list.Len)
			to.SetLen(list.Len)
			if isPlain {
				_, _ = binary.Decode(list.Bytes(), binary.LittleEndian, to.Interface()) // The sizes agree.
				return
			}
			for i := range list.Len {
				elem.Lift(list.At(i), to.Index(i))
			}
		},
		Lower: func(to abi.Value, from reflect.Value) {
			list := to.SetList(from.Len())
			if isPlain {
				_, _ = binary.Encode(list.Bytes(), binary.LittleEndian, from.Interface())
				return
			}
			for i := range list.Len {
				elem.Lower(list.At(i), from.Index(i))
			}
		},
	}
	if elem.Check != nil {
		c.Check = func(host abi.Environment, value reflect.Value) (err error) {
			for i := 0; i < value.Len() && err == nil; i++ {
				err = elem.Check(host, value.Index(i))
			}
			return err
		}
	}
	return c
}

func byteList(isView bool) *Codec {
	lift := func(from abi.Value, to reflect.Value) {
		if isView {
			to.SetBytes(from.Bytes())
		} else {
			to.SetBytes(copyBytes(from))
		}
	}
	return &Codec{Lift: lift, Lower: func(to abi.Value, from reflect.Value) { to.SetBytes(from.Bytes()) }}
}

// visibleFields returns a struct's fields, except those that are unexported or tagged `wit:"-"`.
func visibleFields(goType reflect.Type) (fields []reflect.StructField) {
	for field := range goType.Fields() {
		if field.IsExported() && field.Tag.Get("wit") != "-" {
			fields = append(fields, field)
		}
	}
	return fields
}

var withoutSeparators = strings.NewReplacer("-", "", "_", "")

// fieldsFor finds the struct's field for each label: the one with that tag, or else
// the one with that name, apart from case and separators. None may be left over.
func fieldsFor(goType reflect.Type, labels []string) []reflect.StructField {
	left, found := visibleFields(goType), make([]reflect.StructField, len(labels))
	for i, label := range labels {
		at := slices.IndexFunc(left, func(field reflect.StructField) bool { return field.Tag.Get("wit") == label })
		if at < 0 {
			at = slices.IndexFunc(left, func(field reflect.StructField) bool {
				return field.Tag.Get("wit") == "" &&
					strings.EqualFold(withoutSeparators.Replace(field.Name), withoutSeparators.Replace(label))
			})
		}
		if at < 0 {
			refuse("%s has no exported field for %.100q", spellGo(goType), label)
		}
		found[i] = left[at]
		left = slices.Delete(left, at, at+1)
	}
	if len(left) > 0 {
		refuse("the component has nothing for the field %s of %s; tag it `wit:\"-\"` to leave it out", left[0].Name, spellGo(goType))
	}
	return found
}

func (b *Binder) record(goType reflect.Type, t *component.Type) *Codec {
	if goType.Kind() != reflect.Struct {
		return nil
	}
	return b.structOf(fieldsFor(goType, t.Labels), t)
}

func (b *Binder) tuple(goType reflect.Type, t *component.Type) *Codec {
	switch {
	case goType.Kind() == reflect.Struct && len(visibleFields(goType)) == len(t.Elems):
		return b.structOf(visibleFields(goType), t)
	case goType.Kind() == reflect.Array && goType.Len() == len(t.Elems):
		parts := make([]*Codec, len(t.Elems))
		for i := range parts {
			parts[i] = b.codec(goType.Elem(), t.Elems[i])
		}
		return sequence(parts, reflect.Value.Index)
	}
	return nil
}

func (b *Binder) structOf(fields []reflect.StructField, t *component.Type) *Codec {
	parts := make([]*Codec, len(fields))
	for i, field := range fields {
		parts[i] = b.codec(field.Type, t.Elems[i])
	}
	return sequence(parts, func(value reflect.Value, i int) reflect.Value { return value.Field(fields[i].Index[0]) })
}

// sequence returns the codec of a record or a tuple. parts has the codec of each field, and part returns a field of the
// Go value.
func sequence(parts []*Codec, part func(reflect.Value, int) reflect.Value) *Codec {
	c := &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			for i, c := range parts {
				c.Lift(from.Field(i), part(to, i))
			}
		},
		Lower: func(to abi.Value, from reflect.Value) {
			for i, c := range parts {
				c.Lower(to.Field(i), part(from, i))
			}
		},
	}
	if slices.ContainsFunc(parts, func(c *Codec) bool { return c.Check != nil }) {
		c.Check = func(host abi.Environment, value reflect.Value) (err error) {
			for i := 0; i < len(parts) && err == nil; i++ {
				err = parts[i].check(host, part(value, i))
			}
			return err
		}
	}
	return c
}

func isUnsigned(goType reflect.Type) bool {
	return goType.Kind() >= reflect.Uint && goType.Kind() <= reflect.Uint64
}

func (b *Binder) flags(goType reflect.Type, t *component.Type) *Codec {
	count := len(t.Labels)
	if isUnsigned(goType) && goType.Bits() >= count {
		return &Codec{unsigned.Lift, unsigned.Lower, func(_ abi.Environment, value reflect.Value) error {
			if value.Uint()>>count != 0 {
				return fmt.Errorf("%#x has bits beyond the %d flags", value.Uint(), count)
			}
			return nil
		}}
	}
	if goType.Kind() != reflect.Struct {
		return nil
	}
	fields := fieldsFor(goType, t.Labels)
	if slices.ContainsFunc(fields, func(field reflect.StructField) bool { return field.Type.Kind() != reflect.Bool }) {
		return nil
	}
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			for i, field := range fields {
				to.Field(field.Index[0]).SetBool(from.Bits()>>i&1 == 1)
			}
		},
		Lower: func(to abi.Value, from reflect.Value) {
			var bits uint64
			for i, field := range fields {
				bits |= uint64(boolToInt(from.Field(field.Index[0]).Bool())) << i
			}
			to.SetBits(bits)
		},
	}
}
