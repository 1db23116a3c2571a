package plugin

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// An export is one of a guest's functions, matched with one Go signature.
type export struct {
	name string
	// A component's function has lift and signature, and a core module's has core.
	lift      int
	signature *wit.Signature
	core      *component.CoreFunc
	// hasResources says that it takes or returns a resource that the guest defines.
	hasResources bool
}

type exportKey struct {
	name   string
	goType reflect.Type
}

// export matches each name and signature once for all instances.
func (p *Plugin) export(name string, fn any) (*export, error) {
	target := reflect.ValueOf(fn)
	if target.Kind() != reflect.Pointer || target.Elem().Kind() != reflect.Func {
		return nil, fmt.Errorf("%s: binding %s needs a pointer to a function variable, not a %T", p.name, name, fn)
	}
	key := exportKey{name, target.Type().Elem()}
	if known, ok := p.exports.Load(key); ok {
		return known.(*export), nil
	}
	match := p.matchComponent
	if p.guest.IsCore() {
		match = p.matchCore
	}
	e, err := match(name, key.goType)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.name, err)
	}
	p.exports.Store(key, e)
	return e, nil
}

func (p *Plugin) matchCore(name string, goType reflect.Type) (*export, error) {
	f, err := p.guest.CoreExport(name)
	if err != nil {
		return nil, err
	}
	if err := extension.CheckCoreExport(goType, f.Signature); err != nil {
		return nil, fmt.Errorf("exports %s with another type: %w", name, err)
	}
	return &export{name: name, core: &f}, nil
}

func (p *Plugin) matchComponent(name string, goType reflect.Type) (*export, error) {
	lift, funcType, err := p.guest.Export(name)
	if err != nil {
		return nil, err
	}
	signature, err := p.guest.Imports().Binder.Export(goType, funcType)
	if err != nil {
		return nil, fmt.Errorf("exports %s with another type: %w", name, err)
	}
	isGuests := func(t *component.Type) bool {
		return (t.Kind == component.Own || t.Kind == component.Borrow) && p.guest.Defines(t.Resource)
	}
	return &export{name: name, lift: lift, signature: signature, hasResources: wit.Holds(funcType.Params, isGuests) || wit.Holds(funcType.Results, isGuests)}, nil
}

var noError = reflect.Zero(reflect.TypeFor[error]())

// assign sets the function variable that fn points to. call gets values to store the results in, all but the error.
func assign(fn any, call func(ctx context.Context, args, results []reflect.Value) error) {
	variable := reflect.ValueOf(fn).Elem()
	types := slices.Collect(variable.Type().Outs())
	last := len(types) - 1
	variable.Set(reflect.MakeFunc(variable.Type(), func(args []reflect.Value) []reflect.Value {
		out := make([]reflect.Value, len(types))
		for i := range last {
			out[i] = reflect.New(types[i]).Elem()
		}
		ctx, _ := reflect.TypeAssert[context.Context](args[0])
		out[last] = noError
		if err := call(ctx, args, out[:last]); err != nil {
			for _, result := range out[:last] {
				result.SetZero() // It may have been lifted in part.
			}
			out[last] = reflect.ValueOf(err)
		}
		return out
	}))
}

func (e *export) call(c *call, args, results []reflect.Value) (err error) {
	var failure *wit.Failure
	if e.core != nil {
		err = e.callCore(c, args[1:], results)
	} else {
		failure, err = e.callComponent(c, args, results)
	}
	switch {
	case err != nil:
		return fmt.Errorf("%s: %s: %w", c.instance.plugin.name, e.name, err)
	case failure != nil:
		return &Error{*failure}
	}
	return nil
}

func (e *export) callComponent(c *call, args, results []reflect.Value) (failure *wit.Failure, _ error) {
	guest := c.instance.guest
	var result reflect.Value
	if len(results) > 0 {
		result = results[0]
	}
	err := c.run(func() error { return e.signature.CheckArgs(guest.Host, args) }, func() error {
		return guest.Store.Call(e.lift,
			func(params abi.Value) { e.signature.LowerArgs(params, args) },
			func(from abi.Value) { failure = e.signature.LiftResult(from, result) })
	})
	return failure, err
}

func (e *export) callCore(c *call, args, results []reflect.Value) error {
	return c.run(nil, func() error {
		in := c.instance
		values := &in.coreValues
		for i, arg := range args {
			values[i] = extension.BitsOf(arg)
		}
		hasExited, err := in.guest.CallCoreExport(e.core, values[:len(args)], values)
		for i, result := range results {
			extension.SetBits(result, values[i])
		}
		if hasExited {
			in.cancel(errExited)
		}
		return err
	})
}
