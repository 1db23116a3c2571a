package wit

import (
	"errors"
	"reflect"
)

// A Func calls a Go function with arguments from d and writes its result to e.
type Func func(host any, d *Decoder, e *Encoder)

// Bind adapts fn. A parameter of type Host gets the host and is not part of the
// WIT signature. Returning error or (T, error) stands for result<_, E> or
// result<T, E>; see [Error]. A func(Host, *Decoder, *Encoder) does its own coding.
func Bind[Host any](fn any) Func {
	if byHand, ok := fn.(func(Host, *Decoder, *Encoder)); ok {
		return func(host any, d *Decoder, e *Encoder) {
			byHand(host.(Host), d, e)
			require(len(d.Wire) == 0)
		}
	}
	target := reflect.ValueOf(fn)
	t := target.Type()
	params := make([]param, t.NumIn())
	for i := range params {
		params[i] = paramOf[Host](t.In(i))
	}
	finish := resultEncoder(t)
	return func(host any, d *Decoder, e *Encoder) {
		var room [8]reflect.Value
		args := room[:len(params)]
		for i, read := range params {
			args[i] = read(host, d)
		}
		require(len(d.Wire) == 0)
		finish(e, target.Call(args))
	}
}

type param func(host any, d *Decoder) reflect.Value

// paramOf allocates nothing for the host and for resources, the commonest parameters.
func paramOf[Host any](t reflect.Type) param {
	if t == reflect.TypeFor[Host]() {
		return func(host any, _ *Decoder) reflect.Value { return reflect.ValueOf(host) }
	}
	if kindOf(t) == kindResource {
		return func(_ any, d *Decoder) reflect.Value {
			d.expect(kindResource)
			return d.resource(t)
		}
	}
	decode := decoderFor(t)
	return func(_ any, d *Decoder) reflect.Value {
		value := reflect.New(t).Elem()
		decode(d, value)
		return value
	}
}

func resultEncoder(t reflect.Type) func(*Encoder, []reflect.Value) {
	fallible := t.NumOut() > 0 && t.Out(t.NumOut()-1) == reflect.TypeFor[error]()
	var value encoder
	if t.NumOut() == 2 || t.NumOut() == 1 && !fallible {
		value = encoderFor(t.Out(0))
	}
	return func(e *Encoder, out []reflect.Value) {
		hasValue := value != nil
		if fallible {
			err, _ := out[len(out)-1].Interface().(error)
			hasValue = e.Result(err, hasValue)
		}
		if hasValue {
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
