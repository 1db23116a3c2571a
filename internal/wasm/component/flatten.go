package component

import (
	"encoding/binary"
	"maps"
	"slices"
)

// These are the limits on the outcome of flattening. A small component can instantiate exponentially many others.
const (
	maxPlanItems     = 100_000 // of each kind
	maxCoreInstances = 10_000  // as in wasmtime
	// MaxStores bounds [Plan.StoreCount].
	MaxStores = 256
)

// Flat is a flattened component.
type Flat struct {
	Plan *Plan
	// Modules are what the plan's steps instantiate.
	Modules []*Module
	// Unused are the modules in the file that nothing instantiates, whole or split.
	Unused []*Module
	// Split says whether any module was split.
	Split bool
	Needs Needs
	// Imports and Exports name the top-level items, except those that consist only of types.
	Imports, Exports []string
}

type flattener struct {
	plan        *Plan
	flat        *Flat
	splitting   Splitting
	importNames []string

	steps   []pendingStep
	externs []*coreExtern

	spent, coreInstances, depth int
	recordBytes                 int64
	types                       map[string]*Type
	typeNumbers                 map[*Type]int
	isNamed                     map[*Type]bool
	memories                    map[*coreExtern]int
	halves                      map[*Module][2]*Module // image and code, or nil, of each module in use
}

// Flatten resolves the component. Each module that splitting selects is split into its memory image and its code, if
// its data allows that.
func (c *Component) Flatten(splitting Splitting) (_ *Flat, err error) {
	defer catch(&err)
	plan := &Plan{Parents: []int{None}}
	f := &flattener{
		plan: plan, flat: &Flat{Plan: plan}, splitting: splitting,
		types: map[string]*Type{}, typeNumbers: map[*Type]int{}, memories: map[*coreExtern]int{},
		halves: map[*Module][2]*Module{}, isNamed: map[*Type]bool{},
	}
	exports := f.run(closure{body: c.root}, &scope{})
	for _, name := range slices.Sorted(maps.Keys(exports)) {
		if f.addExport(Name{Item: name}, exports[name]) {
			f.flat.Exports = append(f.flat.Exports, name)
		}
	}
	f.bypassShims()
	f.settle()
	f.forwardBuiltins()
	plan.assignStores()
	plan.check()
	f.flat.Needs = f.countNeeds()
	used := map[*Module]bool{}
	for _, module := range f.flat.Modules {
		used[module] = true
	}
	for _, module := range c.modules {
		if code := f.halves[module][1]; !used[module] && !used[code] {
			f.flat.Unused = append(f.flat.Unused, module)
		}
	}
	f.flat.Imports = f.importNames
	return f.flat, nil
}

func add[T any](list *[]T, item T, what string) (index int) {
	if len(*list) == maxPlanItems {
		refuse("instantiating it comes to more than %d %s", maxPlanItems, what)
	}
	*list = append(*list, item)
	return len(*list) - 1
}

// spend counts the work of flattening, in bytes of definitions, and refuses a component that needs too much.
func (f *flattener) spend(bytes int) {
	f.spent += bytes
	if f.spent > maxDefinitionBytes {
		refuse("instantiating it comes to more than %d MiB of definitions", maxDefinitionBytes>>20)
	}
}

// run carries out a body in a new scope and returns its exports.
func (f *flattener) run(c closure, s *scope) namedItems {
	f.descend()
	defer f.ascend()
	f.spend(c.size)
	s.flattener, s.enclosing, s.exports = f, c.enclosing, namedItems{}
	for _, define := range c.definitions {
		define(s)
	}
	return s.exports
}

func (f *flattener) descend() {
	f.depth++
	if f.depth > maxNesting {
		refuse("instances are nested more than %d deep", maxNesting)
	}
}

func (f *flattener) ascend() { f.depth-- }

// addExport adds an exported function, or the functions of an exported instance, to the plan. It reports whether the
// item holds anything but types.
func (f *flattener) addExport(name Name, item any) (matters bool) {
	f.spend(len(name.Interface) + len(name.Item))
	f.nameType(item, name)
	switch item := item.(type) {
	case function:
		if item.op == LowerImport {
			unsupported("an export that is only one of its imports (" + name.String() + ")")
		}
		add(&f.plan.Exports, Export{name, item.target}, "exports")
	case namedItems:
		f.descend()
		defer f.ascend()
		for _, member := range slices.Sorted(maps.Keys(item)) {
			matters = f.addExport(Name{name.String(), member}, item[member]) || matters
		}
		return matters
	case *Type, FuncType, closure:
		return false
	}
	return true
}

// intern returns the plan's only Type with this structure, so that types can be compared as pointers.
func (f *flattener) intern(kind Kind, elems []*Type, labels []string, resource int) *Type {
	key := binary.AppendUvarint([]byte{byte(kind)}, uint64(resource))
	key = binary.AppendUvarint(key, uint64(len(elems)))
	for _, elem := range elems {
		key = binary.AppendUvarint(key, uint64(f.typeNumbers[elem]))
	}
	for _, label := range labels {
		key = appendName(key, label)
	}
	t := f.types[string(key)]
	if t == nil {
		t = NewType(kind, elems, labels, resource)
		f.types[string(key)] = t
		f.typeNumbers[t] = len(f.types)
	}
	return t
}
