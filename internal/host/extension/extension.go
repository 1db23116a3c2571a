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

// find returns the function for an import, or nil. It takes the exact name, then that without a version, and then the latest
// version that is compatible.
func (f Functions) find(name component.Name) any {
	for _, spelling := range []component.Name{name, name.WithoutVersion()} {
		if fn := f[spelling.String()]; fn != nil {
			return fn
		}
	}
	var names []component.Name
	for text := range f {
		if strings.HasSuffix(text, name.Item) {
			names = append(names, component.ParseName(text))
		}
	}
	slices.SortFunc(names, func(a, b component.Name) int { return strings.Compare(a.Interface, b.Interface) }) // Two may differ only after a "+".
	if at := name.LatestCompatible(names); at != component.None {
		return f[names[at].String()]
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
	// interfaces are those that the program has functions for, as names without an item. Each replaces ours as a whole.
	interfaces []component.Name
	bound      map[component.Name]*abi.Func
	resources  resourceTypes
}

// Bind matches each of functions that the plan imports with the type that the guest gives it.
func Bind(ours abi.Imports, plan *component.Plan, functions Functions) (*Imports, error) {
	im := &Imports{ours: ours, plan: plan, bound: map[component.Name]*abi.Func{}}
	im.Binder.Handles, im.Binder.Resource = im.handleCodec, im.describeResource
	for text := range functions {
		if name := (component.Name{Interface: component.ParseName(text).Interface}); name.Interface != "" && !slices.Contains(im.interfaces, name) {
			im.interfaces = append(im.interfaces, name)
		}
	}
	im.numberResources()
	var failures []error
	for _, imported := range plan.Imports {
		fn := functions.find(imported.Name)
		if fn == nil {
			continue
		}
		signature, err := im.Binder.Import(reflect.TypeOf(fn), imported.Type)
		if err != nil {
			failures = append(failures, fmt.Errorf("imports %s with another type: %w", imported.Name, err))
		}
		im.bound[imported.Name] = (&function{newProgramFunc(imported.Name.String(), fn), signature, signature.TakesContext()}).bind(imported.Type)
	}
	im.resources.sealed = true
	return im, errors.Join(failures...)
}

func (im *Imports) replaces(name component.Name) bool {
	name.Item = ""
	return slices.ContainsFunc(im.interfaces, func(theirs component.Name) bool {
		return theirs == name || theirs == name.WithoutVersion() || theirs.IsCompatible(name)
	})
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
	isMissing := map[component.Name]bool{}
	for _, name := range names {
		isMissing[name] = true
	}
	imports := slices.DeleteFunc(slices.Clone(im.plan.Imports), func(imported component.Import) bool { return !isMissing[imported.Name] })
	return missing(len(imports), func(i int) (name, signature string) {
		return imports[i].Name.String(), im.Binder.Suggest(imports[i].Type)
	})
}

func missing(count int, describe func(int) (name, signature string)) error {
	const shown = 20
	var lines []string
	for i := range min(count, shown) {
		name, signature := describe(i)
		lines = append(lines, fmt.Sprintf("\t%.200q: %s", name, signature))
	}
	if count > shown {
		lines = append(lines, fmt.Sprintf("\tand %d more", count-shown))
	}
	return fmt.Errorf("imports what nobody provides; set StubImports, or add to Imports:\n%s", strings.Join(lines, "\n"))
}
