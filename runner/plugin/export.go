package plugin

import (
	"context"
	"fmt"
	"reflect"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// An export is one of a component's functions, matched with one Go signature.
type export struct {
	name      string
	lift      int
	signature *wit.Signature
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
		return nil, fmt.Errorf("%s: binding %s needs a pointer to a function variable, not a %T", p.path, name, fn)
	}
	key := exportKey{name, target.Type().Elem()}
	if known, ok := p.exports.Load(key); ok {
		return known.(*export), nil
	}
	lift, funcType, err := p.guest.Export(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.path, err)
	}
	signature, err := p.guest.Imports().Binder.Export(key.goType, funcType)
	if err != nil {
		return nil, fmt.Errorf("%s: exports %s with another type: %w", p.path, name, err)
	}
	isGuests := func(t *component.Type) bool {
		return (t.Kind == component.Own || t.Kind == component.Borrow) && p.guest.Defines(t.Resource)
	}
	e := &export{name, lift, signature, wit.Holds(funcType.Params, isGuests) || wit.Holds(funcType.Results, isGuests)}
	p.exports.Store(key, e)
	return e, nil
}

// assign sets the function variable that fn points to. call gets a value to store the result in, if there is one.
func (e *export) assign(fn any, call func(ctx context.Context, args []reflect.Value, result reflect.Value) error) {
	variable := reflect.ValueOf(fn).Elem()
	goType := variable.Type()
	last := goType.NumOut() - 1
	noError := reflect.Zero(goType.Out(last))
	variable.Set(reflect.MakeFunc(goType, func(args []reflect.Value) []reflect.Value {
		out := []reflect.Value{noError, noError}[:last+1]
		if last > 0 {
			out[0] = reflect.New(goType.Out(0)).Elem()
		}
		ctx, _ := reflect.TypeAssert[context.Context](args[0])
		if err := call(ctx, args, out[0]); err != nil {
			if last > 0 {
				out[0].SetZero() // It may have been lifted in part.
			}
			out[last] = reflect.ValueOf(err)
		}
		return out
	}))
}

func (e *export) call(ctx context.Context, in *Instance, args []reflect.Value, result reflect.Value) error {
	var failure *wit.Failure
	err := in.run(ctx, func() error { return e.signature.CheckArgs(in.guest.Host, args) }, func() error {
		return in.guest.Store.Call(e.lift,
			func(params abi.Value) { e.signature.LowerArgs(params, args) },
			func(results abi.Value) { failure = e.signature.LiftResult(results, result) })
	})
	switch {
	case err != nil:
		return fmt.Errorf("%s: %s: %w", in.plugin.path, e.name, err)
	case failure != nil:
		return &Error{*failure}
	}
	return nil
}
