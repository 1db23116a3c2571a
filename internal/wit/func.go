package wit

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/component"
)

// A declaration is a function with what its Go type cannot say.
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
	return declaration{fn: fn, errType: reflect.TypeFor[Unit]()}
}

// Fallible says that the error which fn returns, if it returns one, is an E for the guest.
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

// Bind adapts fn. A parameter of type Host gets the host and is not part of the
// WIT signature. Returning error or (T, error) stands for result<_, E> or
// result<T, E>; see [Fallible] and [Error].
func Bind[Host any](fn any) *abi.Func {
	declared := declare(fn)
	target := reflect.ValueOf(declared.fn)
	readers, params := paramsOf[Host](target.Type())
	invoke := func(host abi.Host, params abi.Value) []reflect.Value {
		var inline [8]reflect.Value
		args := inline[:len(readers)]
		for i, read := range readers {
			args[i] = read(host, params)
		}
		return target.Call(args)
	}
	if fn := target.Type(); fn.NumOut() == 1 && implements[later](fn.Out(0)) {
		return &abi.Func{
			Type:  component.FuncType{Params: params, Results: tupleOf(zero[later](fn.Out(0)).yields()), Async: true},
			Start: func(host abi.Host, params abi.Value) abi.Pending { return invoke(host, params)[0].Interface().(later) },
		}
	}
	write, results := resultsOf(target.Type(), declared.errType)
	bound := &abi.Func{Type: component.FuncType{Params: params, Results: results, Async: declared.async}}
	bound.Call = func(host abi.Host, params, results abi.Value) { write(results, invoke(host, params)) }
	if declared.direct != nil {
		bound.Call = declared.direct(&binding{hostType: reflect.TypeFor[Host](), errType: declared.errType})
	}
	return bound
}

type paramReader func(host abi.Host, params abi.Value) reflect.Value

// paramsOf allocates nothing for the host and for borrows, the commonest parameters.
func paramsOf[Host any](fn reflect.Type) (readers []paramReader, tuple *component.Type) {
	var types []*component.Type
	for t := range fn.Ins() {
		if t == reflect.TypeFor[Host]() {
			readers = append(readers, func(host abi.Host, _ abi.Value) reflect.Value { return reflect.ValueOf(host) })
			continue
		}
		c, field := use{t, component.Borrow}.codec(), len(types)
		types = append(types, c.typ)
		readers = append(readers, func(_ abi.Host, params abi.Value) reflect.Value {
			if c.typ.Kind == component.Borrow {
				return reflect.ValueOf(params.Field(field).Resource())
			}
			value := reflect.New(t).Elem()
			c.lift(params.Field(field), value)
			return value
		})
	}
	return readers, plainType(component.Tuple, types...)
}

func resultsOf(fn, errType reflect.Type) (write func(abi.Value, []reflect.Value), tuple *component.Type) {
	if fn.NumOut() == 0 || fn.NumOut() == 1 && fn.Out(0) == reflect.TypeFor[Unit]() {
		return func(abi.Value, []reflect.Value) {}, plainType(component.Tuple)
	}
	valueType, last := fn.Out(0), fn.NumOut()-1
	if valueType == reflect.TypeFor[error]() {
		valueType = reflect.TypeFor[Unit]()
	}
	value := use{valueType, component.Own}.codec()
	if fn.Out(last) != reflect.TypeFor[error]() {
		return func(results abi.Value, out []reflect.Value) { value.lower(results.Field(0), out[0]) }, plainType(component.Tuple, value.typ)
	}
	write = func(results abi.Value, out []reflect.Value) {
		err, _ := out[last].Interface().(error)
		if payload, ok := setResult(results, err, errType); ok {
			value.lower(payload, out[0])
		}
	}
	return write, plainType(component.Tuple, plainType(component.Result, value.typ, use{errType, component.Own}.codec().typ))
}

// setResult starts a result<T, E>. If it succeeded, the caller sets the payload.
func setResult(results abi.Value, err error, errType reflect.Type) (payload abi.Value, succeeded bool) {
	payload = results.Field(0).SetCase(indexOf(err != nil))
	if err == nil {
		return payload, true
	}
	known, ok := errors.AsType[Error](err)
	if !ok {
		panic(err)
	}
	value := known.Payload()
	if name, isCase := value.(Case); isCase {
		setNamedCase(payload, string(name))
		return payload, false
	}
	if value == nil {
		value = Unit{}
	}
	if reflect.TypeOf(value) != errType {
		panic(fmt.Errorf("wit: a function that fails with %v failed with %T: %w", errType, value, err))
	}
	use{errType, component.Own}.codec().lower(payload, reflect.ValueOf(value))
	return payload, false
}

func setNamedCase(to abi.Value, name string) {
	if index := slices.Index(to.Type.Labels, name); index >= 0 {
		to.SetCase(index)
	} else {
		to.SetCase(caseIndex(to.Type.Labels, "other")).SetCase(0)
	}
}
