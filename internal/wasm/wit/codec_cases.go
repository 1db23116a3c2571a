package wit

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

var resultLabels = []string{"ok", "err"}

// labelsOf returns the names of the cases of a variant or a result.
func labelsOf(t *component.Type) []string {
	if t.Kind == component.Result {
		return resultLabels
	}
	return t.Labels
}

func caseIndex(labels []string, name string) int {
	index := slices.Index(labels, name)
	if index < 0 {
		panic(fmt.Errorf("wit: %q is none of the cases %v", name, labels))
	}
	return index
}

// enum returns the codec of an enum. goType is a string that holds the case's name, or an integer that holds its
// position.
func enum(goType reflect.Type, labels []string) *Codec {
	var set func(to reflect.Value, index int)
	var get func(from reflect.Value) (index int)
	last := len(labels) - 1
	switch kind := goType.Kind(); {
	case kind == reflect.String:
		set = func(to reflect.Value, index int) { to.SetString(labels[index]) }
		get = func(from reflect.Value) int { return slices.Index(labels, from.String()) }
	case isUnsigned(goType) && !goType.OverflowUint(uint64(last)):
		set = func(to reflect.Value, index int) { to.SetUint(uint64(index)) }
		get = func(from reflect.Value) int { return int(from.Uint()) }
	case kind >= reflect.Int && kind <= reflect.Int64 && !goType.OverflowInt(int64(last)):
		set = func(to reflect.Value, index int) { to.SetInt(int64(index)) }
		get = func(from reflect.Value) int { return int(from.Int()) }
	default:
		return nil
	}
	find := func(value reflect.Value) (int, error) {
		if index := get(value); index >= 0 && index <= last {
			return index, nil
		}
		return 0, fmt.Errorf("%.100q is none of the cases of the enum %.40v", fmt.Sprint(value), labels[:min(len(labels), 20)])
	}
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			index, _ := from.Case()
			set(to, index)
		},
		Lower: func(to abi.Value, from reflect.Value) { to.SetCase(must(find(from))) },
		Check: func(_ abi.Environment, value reflect.Value) error {
			_, err := find(value)
			return err
		},
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// optional returns the codec of a payload that is present unless its Go value is zero. goType is a pointer to the
// payload, or the handle or stream itself, or a bool for a case without a payload.
func (b *Binder) optional(goType reflect.Type, payload *component.Type) *Codec {
	switch {
	case payload == nil && goType.Kind() == reflect.Bool:
		return &Codec{Lift: func(_ abi.Value, to reflect.Value) { to.SetBool(true) }, Lower: func(abi.Value, reflect.Value) {}}
	case payload == nil:
		refuse("a case without a payload needs a bool, not %s", spellGo(goType))
	case isHandle(payload):
		return b.codec(goType, payload)
	case goType.Kind() != reflect.Pointer:
		refuse("a %s that may be absent needs a pointer, not %s", b.SpellType(payload), spellGo(goType))
	}
	elem := b.codec(goType.Elem(), payload)
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			from.Charge(int(goType.Elem().Size()))
			to.Set(reflect.New(goType.Elem()))
			elem.Lift(from, to.Elem())
		},
		Lower: func(to abi.Value, from reflect.Value) { elem.Lower(to, from.Elem()) },
		Check: func(host abi.Environment, value reflect.Value) error { return elem.check(host, value.Elem()) },
	}
}

func (b *Binder) option(goType reflect.Type, payloadType *component.Type) *Codec {
	if implements[optionMarker](goType) {
		return b.genericOption(goType, payloadType)
	}
	some := b.optional(goType, payloadType)
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			if index, payload := from.Case(); index == 1 {
				some.Lift(payload, to)
			}
		},
		Lower: func(to abi.Value, from reflect.Value) {
			if payload := to.SetCase(boolToInt(!from.IsZero())); !from.IsZero() {
				some.Lower(payload, from)
			}
		},
		Check: func(host abi.Environment, value reflect.Value) error {
			if value.IsZero() {
				return nil
			}
			return some.check(host, value)
		},
	}
}

// variant returns the codec of a variant or result. goType is a [Result], a type with [Cases], or a struct with a
// [Binder.optional] field for each case, of which exactly one is set.
func (b *Binder) variant(goType reflect.Type, t *component.Type) *Codec {
	switch {
	case goType.Kind() != reflect.Struct:
		return nil
	case implements[resultMarker](goType):
		return b.genericResult(goType, t)
	case implements[Cases](goType):
		return b.namedCases(zero[Cases](goType).Cases(), t)
	}
	fields, payloads := fieldsFor(goType, labelsOf(t)), make([]*Codec, len(t.Elems))
	for i, field := range fields {
		payloads[i] = b.optional(field.Type, t.Elems[i])
	}
	chosen := func(value reflect.Value) (index int, field reflect.Value, count int) {
		for i := range fields {
			if candidate := value.Field(fields[i].Index[0]); !candidate.IsZero() {
				index, field, count = i, candidate, count+1
			}
		}
		return index, field, count
	}
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			index, payload := from.Case()
			payloads[index].Lift(payload, to.Field(fields[index].Index[0]))
		},
		Lower: func(to abi.Value, from reflect.Value) {
			index, field, _ := chosen(from)
			payloads[index].Lower(to.SetCase(index), field)
		},
		Check: func(host abi.Environment, value reflect.Value) error {
			index, field, count := chosen(value)
			if count != 1 {
				return fmt.Errorf("a %s needs exactly one field set, and a %s has %d", t.Kind, spellGo(goType), count)
			}
			return payloads[index].check(host, field)
		},
	}
}

func (b *Binder) genericOption(goType reflect.Type, payloadType *component.Type) *Codec {
	const valueField, someField = 0, 1
	value := b.codec(goType.Field(valueField).Type, payloadType)
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			if index, payload := from.Case(); index == 1 {
				to.Field(someField).SetBool(true)
				value.Lift(payload, to.Field(valueField))
			}
		},
		Lower: func(to abi.Value, from reflect.Value) {
			some := from.Field(someField).Bool()
			if payload := to.SetCase(boolToInt(some)); some {
				value.Lower(payload, from.Field(valueField))
			}
		},
	}
}

// genericResult returns the codec of a [Result]. It relies on Result's first two fields being in the order of the
// cases.
func (b *Binder) genericResult(goType reflect.Type, t *component.Type) *Codec {
	const failedField = 2
	sides := []*Codec{b.codec(goType.Field(0).Type, t.Elems[0]), b.codec(goType.Field(1).Type, t.Elems[1])}
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			side, payload := from.Case()
			to.Field(failedField).SetBool(side == 1)
			sides[side].Lift(payload, to.Field(side))
		},
		Lower: func(to abi.Value, from reflect.Value) {
			side := boolToInt(from.Field(failedField).Bool())
			sides[side].Lower(to.SetCase(side), from.Field(side))
		},
	}
}

// namedCases is the codec of a type that is defined as [Variant].
func (b *Binder) namedCases(cases []Variant, t *component.Type) *Codec {
	const caseField, payloadField = 0, 1
	goTypes, payloads := make([]reflect.Type, len(cases)), make([]*Codec, len(cases))
	for i, c := range cases {
		if goTypes[i] = reflect.TypeOf(c.Payload); c.Payload != nil {
			payloads[i] = b.codec(goTypes[i], t.Elems[i])
		}
	}
	return &Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			index, payload := from.Case()
			to.Field(caseField).SetString(t.Labels[index])
			if goTypes[index] != nil {
				from.Charge(2 * int(goTypes[index].Size())) // The interface holds a copy.
				value := reflect.New(goTypes[index]).Elem()
				payloads[index].Lift(payload, value)
				to.Field(payloadField).Set(value)
			}
		},
		Lower: func(to abi.Value, from reflect.Value) {
			index, payload := caseIndex(t.Labels, from.Field(caseField).String()), from.Field(payloadField)
			if got := reflect.TypeOf(payload.Interface()); got != goTypes[index] {
				panic(fmt.Errorf("wit: the case %s carries %v, not %v", t.Labels[index], goTypes[index], got))
			}
			if place := to.SetCase(index); goTypes[index] != nil {
				payloads[index].Lower(place, payload.Elem())
			}
		},
	}
}
