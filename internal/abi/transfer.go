package abi

import "github.com/runner/runner/internal/component"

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
	if store.copied%valuesPerTick == 0 {
		store.host.Tick()
	}
	switch from.Type.Kind {
	case component.String:
		to.storeString(from.loadString())
	case component.List:
		transferList(to, from.List())
	case component.Record, component.Tuple:
		for i := range from.Type.Elems {
			transfer(to.Field(i), from.Field(i))
		}
	case component.Variant, component.Enum, component.Option, component.Result:
		index, payload := from.Case()
		transfer(to.SetCase(index), payload)
	case component.Own, component.Borrow:
		to.lowerHandle(from.liftHandle())
	default:
		to.SetBits(from.Bits())
	}
}

func transferList(to Value, from List) {
	elems := to.SetList(from.Len)
	// Every bit pattern of a number is valid, and it has no padding that could leak.
	if kind := from.first.Type.Kind; kind >= component.S8 && kind <= component.F64 {
		copy(elems.bytes(), from.bytes())
		return
	}
	for i := range from.Len {
		transfer(elems.At(i), from.At(i))
	}
}
