package component

import "maps"

// A scope is a component while it is instantiated, or an imported instance's
// type while it is given to the host. An item in its index spaces is one of:
//
//	core function, table, memory, global or tag   *coreExtern
//	core module                                   *Module
//	core instance, instance                       exporter
//	function                                      function
//	type                                          *Type, FuncType, resourceIndex or closure
//	component                                     closure
type scope struct {
	*flattener
	enclosing *scope
	spaces    [sortCount][]any
	exports   namedItems

	instance int
	// args has the imports of a nested component. It is nil where the host provides the imports, and hostInterface then
	// names the interface that they are in.
	args          namedItems
	hostInterface string
}

// A closure is a body with the scope that its outer aliases reach into.
type closure struct {
	body
	enclosing *scope
}

// A function is an import or a lift, with the op that lowers it.
type function struct {
	op       Op
	target   int
	funcType FuncType
}

type resourceIndex int

type exporter interface{ export(name string) any }

// namedItems is an instance that is only a set of named items, or the arguments of an instantiation.
type namedItems map[string]any

func (b namedItems) export(name string) any {
	item, found := b[name]
	if !found {
		invalid("an export or argument is missing")
	}
	return item
}

// invalid refuses a component that is not valid. Validation has normally refused it before this is reached.
func invalid(what string) { refuse("cannot be compiled: %s", what) }

func as[T any](item any) T {
	typed, ok := item.(T)
	if !ok {
		invalid("an item is of the wrong sort")
	}
	return typed
}

func itemAt[T any](s *scope, space sort, index int) T {
	if index >= len(s.spaces[space]) {
		invalid("an index is out of bounds")
	}
	return as[T](s.spaces[space][index])
}

func (s *scope) define(space sort, item any) {
	if !isOfSort(item, space) {
		invalid("an item is of the wrong sort")
	}
	s.spaces[space] = append(s.spaces[space], item)
}

func isOfSort(item any, space sort) bool {
	switch item := item.(type) {
	case *coreExtern:
		return space == item.sort
	case *Module:
		return space == sortCoreModule
	case exporter:
		return space == sortCoreInstance || space == sortInstance
	case function:
		return space == sortFunc
	case closure:
		return space == sortType || space == sortComponent
	}
	return space == sortType
}

func (s *scope) export(name string, space sort, item any) {
	s.define(space, item)
	s.exports[name] = item
}

func (s *scope) outer(levels int) *scope {
	for range levels {
		s = s.enclosing
	}
	return s
}

// gather looks up the items that bindings name.
func (s *scope) gather(bindings []binding) namedItems {
	items := make(namedItems, len(bindings))
	for _, b := range bindings {
		items[b.name] = itemAt[any](s, b.sort, b.index)
	}
	return items
}

// instantiate runs a nested component. Its imports become the very items that it
// is given, so the types that it declares for them need no resolving.
func (s *scope) instantiate(component closure, args namedItems) namedItems {
	inner := &scope{args: args, instance: add(&s.plan.Parents, s.instance, "component instances")}
	return s.run(component, inner)
}

func (s *scope) imported(name string, declared externType) any {
	if s.args == nil {
		item := s.fromHost(name, declared)
		if providesAnything(item) {
			s.importNames = append(s.importNames, name)
		}
		return item
	}
	if _, given := s.args[name]; !given && declared.sort == sortType && declared.index != None {
		return itemAt[any](s, sortType, declared.index)
	}
	return s.args.export(name)
}

// providesAnything reports whether an import needs something from the host, and does not only name types.
func providesAnything(item any) bool {
	switch item := item.(type) {
	case function, resourceIndex:
		return true
	case namedItems:
		for member := range maps.Values(item) {
			if providesAnything(member) {
				return true
			}
		}
	}
	return false
}

// fromHost adds to the plan what the host must provide for an imported declaration, and returns the item that stands
// for it.
func (s *scope) fromHost(name string, declared externType) any {
	full := Name{s.hostInterface, name}
	s.spend(len(full.Interface))
	switch declared.sort {
	case sortType:
		if declared.index == None {
			return s.addResource(Resource{Name: full, Instance: None, Destructor: None})
		}
		named := itemAt[any](s, sortType, declared.index)
		s.nameType(named, full)
		return named
	case sortFunc:
		funcType := itemAt[FuncType](s, sortType, declared.index)
		return function{LowerImport, add(&s.plan.Imports, Import{full, funcType}, "imports"), funcType}
	case sortInstance:
		return s.run(itemAt[closure](s, sortType, declared.index), &scope{hostInterface: full.String(), instance: None})
	}
	refuse("imports %s, a core module or component, which runner does not provide", full)
	return nil
}

func (s *scope) addResource(resource Resource) resourceIndex {
	return resourceIndex(add(&s.plan.Resources, resource, "resource types"))
}

func (s *scope) defineBuiltin(builtin Builtin) {
	extern := Extern{Step: None, Builtin: add(&s.plan.Builtins, builtin, "lowered functions")}
	s.define(sortCoreFunc, &coreExtern{Extern: extern, signature: builtin.Signature, index: None})
}

// coreFunc returns the extern of a function that the ABI will call. Calls into
// wasmtime are unchecked, so the signature is checked here as well as in validation.
func (s *scope) coreFunc(index int, signature Signature) int {
	if index == None {
		return None
	}
	extern := itemAt[*coreExtern](s, sortCoreFunc, index)
	if extern.signature != signature {
		invalid("a core function has the wrong type")
	}
	return s.use(extern)
}

// memory returns a memory's index in [Plan.Memories].
func (s *scope) memory(index int) int {
	if index == None {
		return None
	}
	extern := itemAt[*coreExtern](s, sortCoreMemory, index)
	if _, known := s.memories[extern]; !known {
		s.memories[extern] = add(&s.plan.Memories, s.use(extern), "memories")
	}
	return s.memories[extern]
}
