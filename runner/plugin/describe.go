package plugin

import (
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/extension"
)

// A Func describes one of a plugin's exports or imports.
type Func struct {
	// Name is what Bind takes for an export, and the key in [Config.Imports] for an import.
	Name string
	// WIT is the function's type, such as "func(text: string) -> result<summary, string>". That of a core module's
	// function reads like "(i32 i32) -> (i64)". A very long one is cut off.
	WIT string
	// Type is a function type that fits: [reflect.New] of it can be passed to Bind, and [reflect.MakeFunc] makes an import
	// from it. It is nil if the function cannot pass to or from Go, or if its types are too large for package reflect.
	Type reflect.Type
}

// Exports lists the plugin's functions in order of name.
func (p *Plugin) Exports() []Func { return slices.Clone(p.functions().exports) }

// Imports lists the functions that the plugin imports and runner does not provide itself, in order of name. Those are in
// [Config.Imports], or else stubbed. So loading with StubImports tells what a plugin needs.
func (p *Plugin) Imports() []Func { return slices.Clone(p.functions().imports) }

type functions struct{ exports, imports []Func }

func (p *Plugin) describe() functions {
	convert := func(described []extension.Func) (funcs []Func) {
		for _, f := range described {
			funcs = append(funcs, Func(f))
		}
		slices.SortFunc(funcs, func(a, b Func) int { return strings.Compare(a.Name, b.Name) })
		return funcs
	}
	exports, imports := p.guest.Describe(reflect.TypeFor[*Resource](), reflect.TypeFor[Memory]())
	return functions{convert(exports), convert(imports)}
}
