package wit

import (
	"bytes"
	"reflect"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// Func0 to Func3 and Try1 to Try3 wrap a function so that [Bind] calls it without reflection, and change nothing
// else. They are worth using for the functions that most requests call. The digit counts the parameters, including
// the host if the function takes it. A Func has one result, which may be an error or [Unit]. A Try returns (T, error).

type hostCall = func(host abi.Environment, params, results abi.Value)

func direct(fn any, bind func(*binding) hostCall) any {
	declared := declare(fn)
	declared.direct = bind
	return declared
}

// Func0 binds a function without parameters and with one result, without reflection.
func Func0[R any](fn func() R) any {
	return direct(fn, func(with *binding) hostCall {
		give := soleResult[R](with)
		return func(_ abi.Environment, _, results abi.Value) { give(results, fn()) }
	})
}

// Func1 binds a one-parameter function with one result, without reflection.
func Func1[A, R any](fn func(A) R) any {
	return direct(fn, func(with *binding) hostCall {
		a, give := param[A](with), soleResult[R](with)
		return func(h abi.Environment, p, results abi.Value) { give(results, fn(a(h, p))) }
	})
}

// Func2 binds a two-parameter function with one result, without reflection.
func Func2[A, B, R any](fn func(A, B) R) any {
	return direct(fn, func(with *binding) hostCall {
		a, b, give := param[A](with), param[B](with), soleResult[R](with)
		return func(h abi.Environment, p, results abi.Value) { give(results, fn(a(h, p), b(h, p))) }
	})
}

// Func3 binds a three-parameter function with one result, without reflection.
func Func3[A, B, C, R any](fn func(A, B, C) R) any {
	return direct(fn, func(with *binding) hostCall {
		a, b, c, give := param[A](with), param[B](with), param[C](with), soleResult[R](with)
		return func(h abi.Environment, p, results abi.Value) { give(results, fn(a(h, p), b(h, p), c(h, p))) }
	})
}

// Try1 binds a one-parameter function that can fail, without reflection.
func Try1[A, R any](fn func(A) (R, error)) any {
	return direct(fn, func(with *binding) hostCall {
		a, give := param[A](with), orError[R](with)
		return func(h abi.Environment, p, results abi.Value) {
			value, err := fn(a(h, p))
			give(results, value, err)
		}
	})
}

// Try2 binds a two-parameter function that can fail, without reflection.
func Try2[A, B, R any](fn func(A, B) (R, error)) any {
	return direct(fn, func(with *binding) hostCall {
		a, b, give := param[A](with), param[B](with), orError[R](with)
		return func(h abi.Environment, p, results abi.Value) {
			value, err := fn(a(h, p), b(h, p))
			give(results, value, err)
		}
	})
}

// Try3 binds a three-parameter function that can fail, without reflection.
func Try3[A, B, C, R any](fn func(A, B, C) (R, error)) any {
	return direct(fn, func(with *binding) hostCall {
		a, b, c, give := param[A](with), param[B](with), param[C](with), orError[R](with)
		return func(h abi.Environment, p, results abi.Value) {
			value, err := fn(a(h, p), b(h, p), c(h, p))
			give(results, value, err)
		}
	})
}

// A binding is the state of [Bind] while it binds a function without reflection. fields counts the guest's parameters
// that have been bound so far.
type binding struct {
	hostType, errType reflect.Type
	fields            int
}

// param returns the function that gets the next parameter: the host, or else the guest's next argument.
func param[T any](with *binding) func(abi.Environment, abi.Value) T {
	if reflect.TypeFor[T]() == with.hostType {
		return func(host abi.Environment, _ abi.Value) T { return any(host).(T) }
	}
	lift, field := lifter[T](component.Borrow), with.fields
	with.fields++
	return func(_ abi.Environment, params abi.Value) T { return lift(params.Field(field)) }
}

// soleResult returns the function that lowers the only result of a Go function.
func soleResult[T any](with *binding) func(results abi.Value, value T) {
	switch reflect.TypeFor[T]() {
	case reflect.TypeFor[Unit]():
		return func(abi.Value, T) {}
	case reflect.TypeFor[error]():
		return any(func(results abi.Value, err error) { setResult(results, err, with.errType) }).(func(abi.Value, T))
	}
	lower := lowerer[T]()
	return func(results abi.Value, value T) { lower(results.Field(0), value) }
}

// orError returns the function that lowers (T, error) as a result<T, E>.
func orError[T any](with *binding) func(results abi.Value, value T, err error) {
	lower := lowerer[T]()
	return func(results abi.Value, value T, err error) {
		if payload, ok := setResult(results, err, with.errType); ok {
			lower(payload, value)
		}
	}
}

// setResult chooses the case of a result<T, E>, and lowers err if that is not nil. Otherwise the caller sets the
// payload.
func setResult(results abi.Value, err error, errType reflect.Type) (payload abi.Value, succeeded bool) {
	if payload = results.Field(0).SetCase(boolToInt(err != nil)); err != nil {
		lowerOurError(payload, err, errType)
	}
	return payload, err == nil
}

// lifter returns the function that lifts a T. The commonest types need no reflection, and the others use their codec.
func lifter[T any](handle component.Kind) func(abi.Value) T {
	var known any
	switch zero := any(*new(T)).(type) {
	case abi.Resource:
		return func(from abi.Value) T { return from.Resource().(T) }
	case interface{ lifter(component.Kind) any }:
		known = zero.lifter(handle)
	case uint64:
		known = abi.Value.Bits
	case uint16:
		known = func(from abi.Value) uint16 { return uint16(from.Bits()) }
	case string:
		known = abi.Value.Text
	case View:
		known = func(from abi.Value) View { return from.Bytes() }
	case []byte:
		known = copyBytes
	}
	if lift, ok := known.(func(abi.Value) T); ok {
		return lift
	}
	c := use{reflect.TypeFor[T](), handle}.codec()
	return func(from abi.Value) (value T) {
		c.Lift(from, reflect.ValueOf(&value).Elem())
		return value
	}
}

func copyBytes(from abi.Value) []byte {
	data := from.Bytes()
	from.Charge(len(data))
	return bytes.Clone(data)
}

func (Own[T]) lifter(component.Kind) any {
	return func(from abi.Value) Own[T] { return Own[T]{from.Resource().(T)} }
}

func (Option[T]) lifter(handle component.Kind) any {
	lift := lifter[T](handle)
	return func(from abi.Value) (o Option[T]) {
		if index, payload := from.Case(); index == 1 {
			o = Some(lift(payload))
		}
		return o
	}
}

func (Result[T, E]) lifter(handle component.Kind) any {
	liftValue, liftErr := lifter[T](handle), lifter[E](handle)
	return func(from abi.Value) Result[T, E] {
		side, payload := from.Case()
		if side == 1 {
			return Result[T, E]{Err: liftErr(payload), Failed: true}
		}
		return Result[T, E]{Value: liftValue(payload)}
	}
}

// lowerer returns the function that lowers a T. Like [lifter], it avoids reflection for the commonest types.
func lowerer[T any]() func(abi.Value, T) {
	var known any
	switch zero := any(*new(T)).(type) {
	case abi.Resource:
		return func(to abi.Value, value T) { to.SetResource(any(value).(abi.Resource)) }
	case interface{ lowerer() any }:
		known = zero.lowerer()
	case uint64:
		known = abi.Value.SetBits
	case string:
		known = abi.Value.SetText
	case []byte:
		known = abi.Value.SetBytes
	}
	if lower, ok := known.(func(abi.Value, T)); ok {
		return lower
	}
	c := use{reflect.TypeFor[T](), component.Own}.codec()
	return func(to abi.Value, value T) { c.Lower(to, reflect.ValueOf(value)) }
}

func (Option[T]) lowerer() any {
	lower := lowerer[T]()
	return func(to abi.Value, o Option[T]) {
		if payload := to.SetCase(boolToInt(o.Some)); o.Some {
			lower(payload, o.Value)
		}
	}
}
