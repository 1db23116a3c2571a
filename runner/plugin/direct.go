package plugin

import (
	"context"
	"slices"

	"github.com/runner/runner/internal/wasm/component"
)

// Reflection takes a third of a short call's time. So a function that has up to three parameters and a result, all of one
// integer type, is called without it.

// integers holds the arguments of such a call, and then its result at the start.
type integers = [3]uint64

type integerCall = func(ctx context.Context, args integers) (uint64, error)

// hasOnlyIntegers reports whether a function's values need no check. An integer in Go also fits an enum, flags, a char or a result.
func hasOnlyIntegers(t component.FuncType) bool {
	isOther := func(t *component.Type) bool { return t.Kind < component.S32 || t.Kind > component.U64 }
	return !slices.ContainsFunc(t.Params.Elems, isOther) && !slices.ContainsFunc(t.Results.Elems, isOther)
}

// assignDirect reports whether fn points to such a function, and then sets that.
func assignDirect(fn any, call integerCall) bool {
	return assignOf[int32](fn, call) || assignOf[uint32](fn, call) || assignOf[int64](fn, call) || assignOf[uint64](fn, call)
}

func assignOf[T int32 | uint32 | int64 | uint64](fn any, call integerCall) bool {
	typed := func(ctx context.Context, a, b, c T) (T, error) {
		result, err := call(ctx, integers{uint64(a), uint64(b), uint64(c)})
		return T(result), err
	}
	switch fn := fn.(type) {
	case *func(context.Context) (T, error):
		*fn = func(ctx context.Context) (T, error) { return typed(ctx, 0, 0, 0) }
	case *func(context.Context, T) (T, error):
		*fn = func(ctx context.Context, a T) (T, error) { return typed(ctx, a, 0, 0) }
	case *func(context.Context, T, T) (T, error):
		*fn = func(ctx context.Context, a, b T) (T, error) { return typed(ctx, a, b, 0) }
	case *func(context.Context, T, T, T) (T, error):
		*fn = typed
	default:
		return false
	}
	return true
}
