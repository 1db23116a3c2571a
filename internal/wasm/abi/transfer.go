package abi

import "github.com/runner/runner/internal/wasm/component"

// valuesPerTick is about a millisecond's work.
const valuesPerTick = 1 << 16

// transfer lifts a value from one component instance and lowers it into another.
// The host allocates nothing on the way.
func transfer(to, from Value) {
	if from.Type == nil {
		return
	}
	store := from.cx.store
	store.copied++
	if store.copied%valuesPerTick == 0 && store.host != nil { // A detached value has no host.
		store.host.Tick()
	}
	switch from.Type.Kind {
	case component.String:
		to.storeString(from.loadString())
	case component.List:
		list := from.List()
		transferList(to.SetList(list.Len), list)
	case component.Record, component.Tuple:
		for i := range from.Type.Elems {
			transfer(to.Field(i), from.Field(i))
		}
	case component.Variant, component.Enum, component.Option, component.Result:
		index, payload := from.Case()
		transfer(to.SetCase(index), payload)
	case component.Own, component.Borrow:
		to.lowerHandle(from.liftHandle())
	case component.Stream, component.Future:
		to.SetChannel(from.Channel())
	default:
		to.SetBits(from.Bits())
	}
}

func isNumber(t *component.Type) bool { return t.Kind >= component.S8 && t.Kind <= component.F64 }

func transferList(to, from List) {
	// Every bit pattern of a number is valid, and it has no padding that could leak.
	if isNumber(from.first.Type) {
		copy(to.Bytes(), from.Bytes())
		return
	}
	for i := range from.Len {
		transfer(to.At(i), from.At(i))
	}
}
