// Package extension gives guests the functions, resources and streams of a Go program that embeds runner.
//
// The program's code may panic or block, and none of that may harm the process or another guest.
package extension

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// Functions are a program's, each under NAME or INTERFACE#NAME. An interface without a version stands for all.
type Functions map[string]any

// Check returns an error for the first entry that is no function.
func (f Functions) Check() error {
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if value := reflect.ValueOf(f[name]); value.Kind() != reflect.Func || value.IsNil() {
			return fmt.Errorf("the import %q must be a function that is not nil, and is a %T", name, f[name])
		}
	}
	return nil
}

// Imports lay a program's functions over ours, for one plan. They implement [abi.Imports].
type Imports struct {
	// Binder also serves the plan's exports.
	Binder wit.Binder
	// GuestResource, if set, returns the codec of a handle to a resource that the guest defines.
	GuestResource func(goType reflect.Type, t *component.Type) (*wit.Codec, error)

	ours abi.Imports
	plan *component.Plan
	// interfaces are those that the program has functions for. Each replaces ours of that name as a whole.
	interfaces map[string]bool
	bound      map[component.Name]*abi.Func
	resources  resourceTypes
}

// Bind matches each of functions that the plan imports with the type that the guest gives it.
func Bind(ours abi.Imports, plan *component.Plan, functions Functions) (*Imports, error) {
	im := &Imports{ours: ours, plan: plan, interfaces: map[string]bool{}, bound: map[component.Name]*abi.Func{}}
	im.Binder.Handles, im.Binder.Resource = im.handleCodec, im.describeResource
	for name := range functions {
		if at := strings.LastIndexByte(name, '#'); at >= 0 {
			im.interfaces[name[:at]] = true
		}
	}
	im.numberResources()
	var failures []error
	for _, imported := range plan.Imports {
		fn, found := functions[imported.Name.String()]
		if !found {
			fn, found = functions[imported.Name.WithoutVersion().String()]
		}
		if !found {
			continue
		}
		signature, err := im.Binder.Import(reflect.TypeOf(fn), imported.Type)
		if err != nil {
			failures = append(failures, fmt.Errorf("imports %s with another type: %w", imported.Name, err))
		}
		im.bound[imported.Name] = (&function{imported.Name, reflect.ValueOf(fn), signature}).bind(imported.Type)
	}
	im.resources.sealed = true
	return im, errors.Join(failures...)
}

func (im *Imports) replaces(name component.Name) bool {
	return im.interfaces[name.Interface] || im.interfaces[name.WithoutVersion().Interface]
}

// Func implements [abi.Imports].
func (im *Imports) Func(name component.Name) *abi.Func {
	if bound := im.bound[name]; bound != nil || im.replaces(name) {
		return bound
	}
	return im.ours.Func(name)
}

// Missing is the error for functions that neither side has. It says what to add.
func (im *Imports) Missing(names []component.Name) error {
	const shown = 20
	var lines []string
	for _, imported := range im.plan.Imports {
		if len(lines) < shown && slices.Contains(names, imported.Name) {
			lines = append(lines, fmt.Sprintf("\t%q: %s", imported.Name.String(), im.Binder.Suggest(imported.Type)))
		}
	}
	if len(names) > shown {
		lines = append(lines, fmt.Sprintf("\tand %d more", len(names)-shown))
	}
	return fmt.Errorf("imports what nobody provides; set StubImports, or add to Imports:\n%s", strings.Join(lines, "\n"))
}
