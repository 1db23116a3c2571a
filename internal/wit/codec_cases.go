package wit

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/component"
)

func (u use) option() *codec {
	const valueField, someField = 0, 1
	value := u.of(u.goType.Field(valueField).Type)
	lift := func(from abi.Value, to reflect.Value) {
		if index, payload := from.Case(); index == 1 {
			to.Field(someField).SetBool(true)
			value.lift(payload, to.Field(valueField))
		}
	}
	lower := func(to abi.Value, from reflect.Value) {
		some := from.Field(someField).Bool()
		if payload := to.SetCase(indexOf(some)); some {
			value.lower(payload, from.Field(valueField))
		}
	}
	return &codec{plainType(component.Option, nil, value.typ), lift, lower}
}

// result relies on the order of Result's fields, which is that of the cases.
func (u use) result() *codec {
	const failedField = 2
	sides := []*codec{u.of(u.goType.Field(0).Type), u.of(u.goType.Field(1).Type)}
	lift := func(from abi.Value, to reflect.Value) {
		side, payload := from.Case()
		to.Field(failedField).SetBool(side == 1)
		sides[side].lift(payload, to.Field(side))
	}
	lower := func(to abi.Value, from reflect.Value) {
		side := indexOf(from.Field(failedField).Bool())
		sides[side].lower(to.SetCase(side), from.Field(side))
	}
	return &codec{plainType(component.Result, typesOf(sides)...), lift, lower}
}

func caseIndex(labels []string, name string) int {
	index := slices.Index(labels, name)
	if index < 0 {
		panic(fmt.Errorf("wit: %q is none of the cases %v", name, labels))
	}
	return index
}

func enum(labels []string) *codec {
	lift := func(from abi.Value, to reflect.Value) {
		index, _ := from.Case()
		to.SetString(labels[index])
	}
	lower := func(to abi.Value, from reflect.Value) { to.SetCase(caseIndex(labels, from.String())) }
	return &codec{component.NewType(component.Enum, make([]*component.Type, len(labels)), labels, 0), lift, lower}
}

func (u use) variant(cases []Variant) *codec {
	const caseField, payloadField = 0, 1
	labels, goTypes, payloads := make([]string, len(cases)), make([]reflect.Type, len(cases)), make([]*codec, len(cases))
	for i, c := range cases {
		labels[i], goTypes[i], payloads[i] = c.Case, reflect.TypeOf(c.Payload), u.of(reflect.TypeFor[Unit]())
		if c.Payload != nil {
			payloads[i] = u.of(goTypes[i])
		}
	}
	lift := func(from abi.Value, to reflect.Value) {
		index, payload := from.Case()
		to.Field(caseField).SetString(labels[index])
		if goTypes[index] != nil {
			from.Charge(2 * int(goTypes[index].Size())) // The interface holds a copy.
			value := reflect.New(goTypes[index]).Elem()
			payloads[index].lift(payload, value)
			to.Field(payloadField).Set(value)
		}
	}
	lower := func(to abi.Value, from reflect.Value) {
		index, payload := caseIndex(labels, from.Field(caseField).String()), from.Field(payloadField)
		if got := reflect.TypeOf(payload.Interface()); got != goTypes[index] {
			panic(fmt.Errorf("wit: the case %s carries %v, not %v", labels[index], goTypes[index], got))
		}
		payloads[index].lower(to.SetCase(index), payload.Elem())
	}
	return &codec{component.NewType(component.Variant, typesOf(payloads), labels, 0), lift, lower}
}
