package wit

import (
	"reflect"

	"github.com/runner/runner/internal/wasm/abi"
)

// A declaration is one of our own functions, with what its Go type cannot say.
type declaration struct {
	fn      any
	errType reflect.Type
	direct  func(*binding) hostCall
	async   bool
}

func declare(fn any) declaration {
	if declared, ok := fn.(declaration); ok {
		return declared
	}
	return declaration{fn: fn, errType: unitType}
}

// Fallible declares that fn's error reaches the guest as a value of type E. It has no effect if fn returns no error.
func Fallible[E any](fn any) any {
	declared := declare(fn)
	declared.errType = reflect.TypeFor[E]()
	return declared
}

// AllFallible applies [Fallible] to each of functions.
func AllFallible[E any](functions map[string]any) map[string]any {
	for name, fn := range functions {
		functions[name] = Fallible[E](fn)
	}
	return functions
}

// Bind adapts one of our own functions. A parameter of type Host gets the host and is not part of
// the WIT signature. Returning error or (T, error) stands for result<_, E> or result<T, E>; see
// [Fallible] and [Error].
func Bind[Host any](fn any) *abi.Func {
	declared, hostType := declare(fn), reflect.TypeFor[Host]()
	target, bound := reflect.ValueOf(declared.fn), &abi.Func{Type: declared.funcType(hostType)}
	if declared.direct != nil {
		bound.Call = declared.direct(&binding{hostType: hostType, errType: declared.errType})
		return bound
	}
	s := &Signature{binder: &ownBinder, errType: declared.errType}
	s.bindParams(target.Type(), hostType, bound.Type.Params)
	invoke := func(host abi.Environment, params abi.Value) []reflect.Value {
		var inline [8]reflect.Value
		return target.Call(s.LiftArgs(inline[:0], reflect.ValueOf(host), params))
	}
	if value, _ := resultsOf(target.Type()); implements[later](value) {
		bound.Start = func(host abi.Environment, params abi.Value) abi.Pending {
			return invoke(host, params)[0].Interface().(later)
		}
		return bound
	}
	s.bindResults(target.Type(), bound.Type.Results)
	bound.Call = func(host abi.Environment, params, results abi.Value) { s.LowerResults(results, invoke(host, params)) }
	return bound
}
