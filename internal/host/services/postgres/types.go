package postgres

import (
	"slices"

	"github.com/runner/runner/internal/wasm/wit"
)

// The payloads of values. A struct without tags is a tuple.
type (
	date struct {
		Year       int32
		Month, Day uint8
	}
	clockTime struct {
		Hour, Minute, Second uint8
		Nanosecond           uint32
	}
	dateTime struct {
		Year                             int32
		Month, Day, Hour, Minute, Second uint8
		Nanosecond                       uint32
	}
	interval struct {
		Micros int64 `wit:"micros"`
		Days   int32 `wit:"days"`
		Months int32 `wit:"months"`
	}

	boundKind    string
	bound[T any] struct {
		Value T
		Kind  boundKind
	}
	// A valueRange has two bounds. A bound that is absent is infinite.
	valueRange[T any] struct{ Lower, Upper wit.Option[bound[T]] }
	array[T any]      []wit.Option[T]
)

const inclusive, exclusive boundKind = "inclusive", "exclusive"

func (boundKind) EnumCases() []string { return []string{string(inclusive), string(exclusive)} }

const null, unsupported, otherType = "db-null", "unsupported", "other"

// kinds2 and its like return the kinds of value that a version has, in its order. A column's type, a value and a parameter all
// start with these.
func kinds2() []wit.Variant {
	return slices.Insert(commonKinds(), 5,
		wit.Variant{Case: "uint8", Payload: uint8(0)}, wit.Variant{Case: "uint16", Payload: uint16(0)},
		wit.Variant{Case: "uint32", Payload: uint32(0)}, wit.Variant{Case: "uint64", Payload: uint64(0)})
}

func commonKinds() []wit.Variant {
	return []wit.Variant{
		{Case: "boolean", Payload: false}, {Case: "int8", Payload: int8(0)}, {Case: "int16", Payload: int16(0)}, {Case: "int32", Payload: int32(0)},
		{Case: "int64", Payload: int64(0)}, {Case: "floating32", Payload: float32(0)}, {Case: "floating64", Payload: 0.0},
		{Case: "str", Payload: ""}, {Case: "binary", Payload: []byte{}},
	}
}

func kinds3() []wit.Variant {
	return append(commonKinds(), []wit.Variant{
		{Case: "date", Payload: date{}}, {Case: "time", Payload: clockTime{}}, {Case: "datetime", Payload: dateTime{}}, {Case: "timestamp", Payload: int64(0)},
	}...)
}

func kinds4() []wit.Variant {
	return append(kinds3(), []wit.Variant{
		{Case: "uuid", Payload: ""}, {Case: "jsonb", Payload: []byte{}}, {Case: "decimal", Payload: ""},
		{Case: "range-int32", Payload: valueRange[int32]{}}, {Case: "range-int64", Payload: valueRange[int64]{}}, {Case: "range-decimal", Payload: valueRange[string]{}},
		{Case: "array-int32", Payload: array[int32]{}}, {Case: "array-int64", Payload: array[int64]{}},
		{Case: "array-decimal", Payload: array[string]{}}, {Case: "array-str", Payload: array[string]{}},
		{Case: "interval", Payload: interval{}},
	}...)
}

func namesOf(kinds []wit.Variant) (names []string) {
	for _, kind := range kinds {
		names = append(names, kind.Case)
	}
	return names
}

// The types of columns, the values and the parameters of each version.
type (
	type2      string
	type3      string
	type4      wit.Variant
	value2     wit.Variant
	value3     wit.Variant
	value4     wit.Variant
	parameter2 wit.Variant
	parameter3 wit.Variant
	parameter4 wit.Variant
)

func (type2) EnumCases() []string { return append(namesOf(kinds2()), otherType) }
func (type3) EnumCases() []string { return append(namesOf(kinds3()), otherType) }
func (type4) Cases() []wit.Variant {
	return append(wit.Plain(namesOf(kinds4())...), wit.Variant{Case: otherType, Payload: ""})
}

func (value2) Cases() []wit.Variant { return append(kinds2(), wit.Plain(null, unsupported)...) }
func (value3) Cases() []wit.Variant { return append(kinds3(), wit.Plain(null, unsupported)...) }
func (value4) Cases() []wit.Variant {
	return append(kinds4(), wit.Variant{Case: null}, wit.Variant{Case: unsupported, Payload: []byte{}})
}

func (parameter2) Cases() []wit.Variant { return append(kinds2(), wit.Variant{Case: null}) }
func (parameter3) Cases() []wit.Variant { return append(kinds3(), wit.Variant{Case: null}) }
func (parameter4) Cases() []wit.Variant { return append(kinds4(), wit.Variant{Case: null}) }

type column[Type any] struct {
	Name string `wit:"name"`
	Type Type   `wit:"data-type"`
}

type rowSet[Type, Value any] struct {
	Columns []column[Type] `wit:"columns"`
	Rows    [][]Value      `wit:"rows"`
}
