package wit

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"unicode/utf8"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

var errNotUTF8 = errors.New("a string is not valid UTF-8")

// primitiveTypes has a Go type of the kind that fits each primitive component type.
var primitiveTypes = [...]reflect.Type{
	component.Bool: reflect.TypeFor[bool](), component.F32: reflect.TypeFor[float32](), component.F64: reflect.TypeFor[float64](),
	component.S8: reflect.TypeFor[int8](), component.S16: reflect.TypeFor[int16](),
	component.S32: reflect.TypeFor[int32](), component.S64: reflect.TypeFor[int64](),
	component.U8: reflect.TypeFor[uint8](), component.U16: reflect.TypeFor[uint16](),
	component.U32: reflect.TypeFor[uint32](), component.U64: reflect.TypeFor[uint64](),
	component.Char: reflect.TypeFor[rune](), component.String: reflect.TypeFor[string](),
}

var (
	unsigned = Codec{
		Lift:  func(from abi.Value, to reflect.Value) { to.SetUint(from.Bits()) },
		Lower: func(to abi.Value, from reflect.Value) { to.SetBits(from.Uint()) },
	}
	signed = Codec{
		Lift:  func(from abi.Value, to reflect.Value) { to.SetInt(int64(from.Bits())) },
		Lower: func(to abi.Value, from reflect.Value) { to.SetBits(uint64(from.Int())) },
	}
)

func primitive(goType reflect.Type, kind component.Kind) *Codec {
	if goType.Kind() != primitiveTypes[kind].Kind() {
		return nil
	}
	switch kind {
	case component.Bool:
		return &Codec{
			Lift:  func(from abi.Value, to reflect.Value) { to.SetBool(from.Bits() == 1) },
			Lower: func(to abi.Value, from reflect.Value) { to.SetBits(uint64(boolToInt(from.Bool()))) },
		}
	case component.S8, component.S16, component.S32, component.S64:
		return &signed
	case component.F32:
		return &Codec{
			Lift: func(from abi.Value, to reflect.Value) {
				to.SetFloat(float64(math.Float32frombits(uint32(from.Bits()))))
			},
			Lower: func(to abi.Value, from reflect.Value) { to.SetBits(uint64(math.Float32bits(float32(from.Float())))) },
		}
	case component.F64:
		return &Codec{
			Lift:  func(from abi.Value, to reflect.Value) { to.SetFloat(math.Float64frombits(from.Bits())) },
			Lower: func(to abi.Value, from reflect.Value) { to.SetBits(math.Float64bits(from.Float())) },
		}
	case component.Char:
		return &Codec{signed.Lift, signed.Lower, checkChar}
	case component.String:
		return &Codec{
			Lift:  func(from abi.Value, to reflect.Value) { to.SetString(from.Text()) },
			Lower: func(to abi.Value, from reflect.Value) { to.SetText(from.String()) },
			Check: checkText,
		}
	}
	return &unsigned
}

func checkChar(_ abi.Environment, value reflect.Value) error {
	if !utf8.ValidRune(rune(value.Int())) {
		return fmt.Errorf("%#x is not a Unicode scalar value", value.Int())
	}
	return nil
}

func checkText(_ abi.Environment, value reflect.Value) error {
	if !utf8.ValidString(value.String()) {
		return errNotUTF8
	}
	return nil
}

func boolToInt(set bool) int {
	if set {
		return 1
	}
	return 0
}
