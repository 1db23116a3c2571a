package plugin

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// values are what passes in one call to an export.
type values struct {
	// args begins with the context, and results lacks the error. Both are nil for a direct call, which has integers instead.
	args, results []reflect.Value
	integers      integers
	// guestsError is the err side of a result.
	guestsError *wit.Failure
}

var noError = reflect.Zero(reflect.TypeFor[error]())

// assign sets the function variable that fn points to. begin returns each of its calls.
func (e *export) assign(fn any, begin func(context.Context) (*call, error)) {
	direct := func(ctx context.Context, args integers) (uint64, error) {
		c, err := begin(ctx)
		if err != nil {
			return 0, err
		}
		c.values.integers = args
		return e.call(c)
	}
	if e.mayBeDirect && assignDirect(fn, direct) {
		return
	}
	variable := reflect.ValueOf(fn).Elem()
	types := slices.Collect(variable.Type().Outs())
	last := len(types) - 1
	variable.Set(reflect.MakeFunc(variable.Type(), func(args []reflect.Value) []reflect.Value {
		out := make([]reflect.Value, len(types))
		for i := range last {
			out[i] = reflect.New(types[i]).Elem()
		}
		ctx, _ := reflect.TypeAssert[context.Context](args[0])
		c, err := begin(ctx)
		if err == nil {
			c.values.args, c.values.results = args, out[:last]
			_, err = e.call(c)
		}
		if out[last] = noError; err != nil {
			for _, result := range out[:last] {
				result.SetZero() // It may have been lifted in part.
			}
			out[last] = reflect.ValueOf(err)
		}
		return out
	}))
}

// call returns the result of a direct call. c cannot be used afterwards.
func (e *export) call(c *call) (uint64, error) {
	err := c.run(e)
	name, result, guestsError := c.instance.plugin.name, c.values.integers[0], c.values.guestsError
	c.values = values{} // A context may keep the call for long.
	switch c.recycle(); {
	case err != nil:
		return 0, fmt.Errorf("%s: %s: %w", name, e.name, err)
	case guestsError != nil:
		return 0, &Error{*guestsError}
	}
	return result, nil
}

// check implements [work].
func (e *export) check(c *call) error {
	if e.core != nil || c.values.args == nil {
		return nil
	}
	return e.signature.CheckArgs(c.instance.guest.Host, c.values.args)
}

// enter implements [work].
func (e *export) enter(c *call) error {
	in := c.instance
	if e.core != nil {
		return e.enterCore(in, &c.values)
	}
	if in.lowerArgs == nil {
		in.lowerArgs, in.liftResult = in.lowerLatestArgs, in.liftLatestResult
	}
	return in.guest.Store.Call(e.lift, in.lowerArgs, in.liftResult)
}

// latest is for the call whose function has yet to return.
func (in *instance) latest() (*values, *wit.Signature) {
	c := in.calls[len(in.calls)-1]
	return &c.values, c.work.(*export).signature
}

func (in *instance) lowerLatestArgs(params abi.Value) {
	v, signature := in.latest()
	if v.args != nil {
		signature.LowerArgs(params, v.args)
		return
	}
	for i := range params.Type.Elems {
		params.Field(i).SetBits(v.integers[i])
	}
}

func (in *instance) liftLatestResult(results abi.Value) {
	switch v, signature := in.latest(); {
	case v.args == nil:
		v.integers[0] = results.Field(0).Bits()
	case len(v.results) == 0:
		v.guestsError = signature.LiftResult(results, reflect.Value{})
	default:
		v.guestsError = signature.LiftResult(results, v.results[0])
	}
}

func (e *export) enterCore(in *instance, v *values) error {
	numbers := &in.coreValues
	copy(numbers[:], v.integers[:])
	for i := 1; i < len(v.args); i++ {
		numbers[i-1] = extension.BitsOf(v.args[i])
	}
	hasExited, err := in.guest.CallCoreExport(e.core, numbers)
	v.integers[0] = numbers[0]
	for i, result := range v.results {
		extension.SetBits(result, numbers[i])
	}
	if hasExited {
		in.cancel(errExited)
	}
	return err
}
