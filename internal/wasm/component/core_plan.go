package component

import (
	"fmt"
	"maps"
	"slices"
)

// The exports through which a core module takes part in the canonical ABI.
const (
	memoryExport     = "memory"
	reallocExport    = "cabi_realloc"
	initializeExport = "_initialize"
	postReturnPrefix = "cabi_post_"
)

// A CorePlan builds the plan of a core module that imports and exports interfaces under the names
// that wit-bindgen gives them. A toolchain would wrap such a module in a component that says the same.
type CorePlan struct {
	Plan
	// exports has the signature of each exported function, and an empty one for any other export.
	exports map[string]Signature
	options Options
}

// NewCorePlan starts the plan of a module with these exports. The caller must then add each of the module's imports, in
// order. A handle in any type that it passes refers to its resource type by an index in resources.
func NewCorePlan(exports map[string]Signature, resources []Name) (*CorePlan, error) {
	p := &CorePlan{Plan: Plan{Parents: []int{None}, Steps: []Step{{}}}, exports: exports, options: noOptions}
	for _, name := range resources {
		p.Resources = append(p.Resources, Resource{name, None, None})
	}
	if signature, found := exports[memoryExport]; found && signature == "" {
		p.Memories, p.options.Memory = []int{p.addExtern(Extern{0, memoryExport, None})}, 0
	}
	initialize, err := p.function(initializeExport, NoValues)
	if initialize != None {
		p.Steps = append(p.Steps, Step{Module: None, Args: []int{initialize}})
	}
	if err == nil {
		p.options.Realloc, err = p.function(reallocExport, "iiii>i")
	}
	return p, err
}

func (p *CorePlan) addExtern(extern Extern) int {
	p.Externs = append(p.Externs, extern)
	return len(p.Externs) - 1
}

func wrongType(verb, name string, has, needs Signature) error {
	return fmt.Errorf("%s %s with the wrong type: it has %s where runner has %s", verb, name, has, needs)
}

// function returns the extern of an export, or [None] if there is no such function.
func (p *CorePlan) function(name string, needs Signature) (int, error) {
	switch has := p.exports[name]; has {
	case "":
		return None, nil
	case needs:
		return p.addExtern(Extern{0, name, None}), nil
	default:
		return None, wrongType("exports", name, has, needs)
	}
}

func (p *CorePlan) addBuiltin(imported CoreImport, b Builtin) error {
	if imported.Signature != b.Signature {
		return wrongType("imports", imported.Module+"."+imported.Name, imported.Signature, b.Signature)
	}
	p.Builtins = append(p.Builtins, b)
	p.Steps[0].Args = append(p.Steps[0].Args, p.addExtern(Extern{Step: None, Builtin: len(p.Builtins) - 1}))
	return nil
}

// Lower adds an import of one of the host's component functions.
func (p *CorePlan) Lower(imported CoreImport, t FuncType) error {
	p.Imports = append(p.Imports, Import{Name{imported.Module, imported.Name}, t})
	return p.addBuiltin(imported, Builtin{Op: LowerImport, Target: len(p.Imports) - 1, Options: p.options, Signature: t.lowered(p.options)})
}

// Drop adds an import that drops a handle.
func (p *CorePlan) Drop(imported CoreImport, resource int) error {
	return p.addBuiltin(imported, Builtin{Op: ResourceDrop, Target: resource, Options: noOptions, Signature: "i>"})
}

// CoreCall adds an import that the host answers in core values, and knows by id.
func (p *CorePlan) CoreCall(imported CoreImport, id int, signature Signature) error {
	return p.addBuiltin(imported, Builtin{Op: CoreCall, Target: id, Options: noOptions, Signature: signature})
}

// A CoreFunc is an export that the host calls in core values. Extern is [None] unless its signature [Signature.IsCallable].
type CoreFunc struct {
	Name      string
	Signature Signature
	Extern    int
}

// AddFuncs makes the module's functions callable, and returns them in order of name. It leaves out the one that the plan runs at the start.
func (p *CorePlan) AddFuncs() (funcs []CoreFunc) {
	for _, name := range slices.Sorted(maps.Keys(p.exports)) {
		f := CoreFunc{name, p.exports[name], None}
		if f.Signature == "" || name == initializeExport {
			continue
		}
		if f.Signature.IsCallable() {
			f.Extern = p.addExtern(Extern{0, name, None})
		}
		funcs = append(funcs, f)
	}
	return funcs
}

// Lift adds the module's export with this name as a component function, along with its post-return function if there is
// one.
func (p *CorePlan) Lift(name Name, t FuncType) error {
	if p.Memories == nil {
		return fmt.Errorf("exports no %s", memoryExport)
	}
	lift, signature := Lift{Type: t, Options: p.options}, t.lifted(p.options)
	var err error
	if lift.Core, err = p.function(name.String(), signature); err != nil {
		return err
	}
	lift.Options.PostReturn, err = p.function(postReturnPrefix+name.String(), Signature(signature.Results()+">"))
	p.Lifts, p.Exports = append(p.Lifts, lift), append(p.Exports, Export{name, len(p.Lifts)})
	return err
}
