package plugin

import (
	"fmt"
	"reflect"

	"github.com/runner/runner/internal/host/extension"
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
	// mayBeDirect says that a Go function with only integers can be called without reflection.
	mayBeDirect bool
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
	return &export{name: name, core: &f, mayBeDirect: true}, nil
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
	return &export{
		name: name, lift: lift, signature: signature, mayBeDirect: hasOnlyIntegers(funcType),
		hasResources: wit.Holds(funcType.Params, isGuests) || wit.Holds(funcType.Results, isGuests),
	}, nil
}
