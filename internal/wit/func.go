package wit

import (
	"errors"
	"reflect"
)

// A Func calls a Go function with arguments from d and writes its result to e.
type Func func(host any, d *Decoder, e *Encoder)

// Bind adapts fn. A parameter of type Host gets the host and is not part of the
// WIT signature. Returning error or (T, error) stands for result<_, E> or
// result<T, E>; see [Error].
func Bind[Host any](fn any) Func {
	target := reflect.ValueOf(fn)
	t := target.Type()
	params := make([]decoder, t.NumIn())
	for i := range params {
		if t.In(i) != reflect.TypeFor[Host]() {
			params[i] = decoderFor(t.In(i))
		}
	}
	finish := resultEncoder(t)
	return func(host any, d *Decoder, e *Encoder) {
		var room [8]reflect.Value
		args := room[:len(params)]
		for i, decode := range params {
			if decode == nil {
				args[i] = reflect.ValueOf(host)
				continue
			}
			args[i] = reflect.New(t.In(i)).Elem()
			decode(d, args[i])
		}
		require(len(d.Wire) == 0)
		finish(e, target.Call(args))
	}
}

func resultEncoder(t reflect.Type) func(*Encoder, []reflect.Value) {
	fallible := t.NumOut() > 0 && t.Out(t.NumOut()-1) == reflect.TypeFor[error]()
	var value encoder
	if t.NumOut() == 2 || t.NumOut() == 1 && !fallible {
		value = encoderFor(t.Out(0))
	}
	return func(e *Encoder, out []reflect.Value) {
		if fallible {
			if failure := out[len(out)-1]; !failure.IsNil() {
				e.failure(failure.Interface().(error))
				return
			}
			e.result(true)
			e.flag(value != nil)
		}
		if value != nil {
			value(e, out[0])
		}
	}
}

func (e *Encoder) failure(err error) {
	known, ok := errors.AsType[Error](err)
	if !ok {
		panic(err)
	}
	e.result(false)
	e.payload(known.Payload())
}
