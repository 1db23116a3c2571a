package component

import "strings"

// An externType is what an import or an export is declared to be.
type externType struct {
	sort sort
	// index is that of a type, or [None] for a new resource type.
	index int
}

func (d decoder) externType() externType {
	switch kind := d.sort(); kind {
	case sortType:
		if isNewResource := d.present(); isNewResource {
			return externType{kind, None}
		}
		return externType{kind, d.u32()}
	case sortCoreModule, sortFunc, sortComponent, sortInstance:
		return externType{kind, d.u32()}
	}
	d.malformed("unknown kind of import or export")
	return externType{}
}

// coreType passes over a core type. Only validation needs them.
func (d decoder) coreType() definition {
	const subTypeFollows = 0x00
	if d.skip(moduleType) {
		d.each(d.moduleDeclaration)
	} else {
		d.skip(subTypeFollows)
		d.skipRecType()
	}
	return func(*scope) {}
}

// A module type is this opcode and a list of declarations.
const (
	moduleType                                                  = 0x50
	declaresImport, declaresType, declaresAlias, declaresExport = 0, 1, 2, 3
)

func (d decoder) moduleDeclaration() {
	switch d.byte() {
	case declaresImport:
		d.name()
		d.name()
		d.coreExternType()
	case declaresType:
		d.skipRecType()
	case declaresAlias:
		d.take(2)
		d.levels(d.depth + 1)
		d.u32()
	case declaresExport:
		d.name()
		d.coreExternType()
	default:
		d.malformed("unknown declaration in a module type")
	}
}

func (d decoder) typeDefinition() definition {
	const resourceType, funcType, componentType, instanceType, asyncFuncType = 0x3f, 0x40, 0x41, 0x42, 0x43
	switch {
	case d.skip(resourceType):
		return d.resourceType()
	case d.skip(funcType):
		return d.funcType(false)
	case d.skip(componentType), d.skip(instanceType):
		b := d.nested().declarations()
		return func(s *scope) { s.define(sortType, closure{b, s}) }
	case d.skip(asyncFuncType):
		return d.funcType(true)
	}
	build := d.definedType()
	return func(s *scope) { s.define(sortType, build(s)) }
}

func (d decoder) resourceType() definition {
	if d.coreValType() != 'i' {
		unsupported("a resource that is not represented as an i32")
	}
	destructor := None
	if d.present() {
		destructor = d.u32()
	}
	return func(s *scope) {
		s.define(sortType, s.addResource(Resource{Instance: s.instance, Destructor: s.coreFunc(destructor, "i>")}))
	}
}

func (d decoder) funcType(async bool) definition {
	labels, types := d.labelled(d.valType)
	params, results, names := compound(Tuple, nil, types...), d.results(), strings.Join(labels, " ")
	return func(s *scope) { s.define(sortType, FuncType{params(s), results(s), async, names}) }
}

func (d decoder) results() typeBuilder {
	if none := d.present(); none {
		d.expectZero("list of results")
		return compound(Tuple, nil)
	}
	result := compound(Tuple, nil, d.valType())
	return func(s *scope) *Type { return result(s).withoutBorrows("a function's result") }
}

// declarations reads the body of an instance type or a component type. Only
// that of an instance which the host provides is ever run.
func (d decoder) declarations() body {
	const coreType, componentType, alias, importing, exporting = 0, 1, 2, 3, 4
	start, countedBefore := d.at, d.file.definitionBytes
	definitions := vector(d.reader, func() definition {
		switch d.byte() {
		case coreType:
			return d.coreType()
		case componentType:
			return d.typeDefinition()
		case alias:
			return d.alias()
		case importing, exporting:
			name, declared := d.externName(), d.externType()
			return func(s *scope) { s.export(name, declared.sort, s.fromHost(name, declared)) }
		}
		d.malformed("unknown declaration in a type")
		return nil
	})
	return body{definitions, d.at - start + d.file.definitionBytes - countedBefore}
}

// A typeBuilder resolves a type in a scope. Each instantiation has resources of its own.
type typeBuilder func(*scope) *Type

func noType(*scope) *Type { return nil }

func compound(kind Kind, labels []string, elems ...typeBuilder) typeBuilder {
	return func(s *scope) *Type {
		resolved := make([]*Type, len(elems))
		for i, elem := range elems {
			resolved[i] = elem(s)
		}
		return s.intern(kind, resolved, labels, 0)
	}
}

// primitive returns nil if the next type is of another kind.
func (d decoder) primitive() typeBuilder {
	const first, errorContext = 0x7f, 0x64
	if d.skip(errorContext) {
		unsupported("error-context")
	}
	if code := d.peek(); code > first || code < first-byte(String) {
		return nil
	}
	return compound(Kind(first-d.byte()), nil)
}

func (d decoder) valType() typeBuilder {
	if primitive := d.primitive(); primitive != nil {
		return primitive
	}
	index := d.u32()
	return func(s *scope) *Type { return itemAt[*Type](s, sortType, index) }
}

func (d decoder) optionalValType() typeBuilder {
	if d.present() {
		return d.valType()
	}
	return noType
}

func (d decoder) labelled(elem func() typeBuilder) (labels []string, elems []typeBuilder) {
	d.each(func() {
		labels = append(labels, d.name())
		elems = append(elems, elem())
	})
	return labels, elems
}

func (d decoder) labelledType(kind Kind, elem func() typeBuilder) typeBuilder {
	labels, elems := d.labelled(elem)
	return compound(kind, labels, elems...)
}

func (d decoder) variantCase() typeBuilder {
	payload := d.optionalValType()
	d.expectZero("case of a variant")
	return payload
}

func (d decoder) handleType(kind Kind) typeBuilder {
	index := d.u32()
	return func(s *scope) *Type { return s.intern(kind, nil, nil, int(itemAt[resourceIndex](s, sortType, index))) }
}

func (d decoder) definedType() typeBuilder {
	if primitive := d.primitive(); primitive != nil {
		return primitive
	}
	switch d.byte() {
	case 0x72:
		return d.labelledType(Record, d.valType)
	case 0x71:
		return d.labelledType(Variant, d.variantCase)
	case 0x70:
		return compound(List, nil, d.valType())
	case 0x6f:
		return compound(Tuple, nil, vector(d.reader, d.valType)...)
	case 0x6e:
		return compound(Flags, vector(d.reader, d.name))
	case 0x6d:
		return d.labelledType(Enum, func() typeBuilder { return noType })
	case 0x6b:
		return compound(Option, nil, noType, d.valType())
	case 0x6a:
		return compound(Result, nil, d.optionalValType(), d.optionalValType())
	case 0x69:
		return d.handleType(Own)
	case 0x68:
		return d.handleType(Borrow)
	case 0x67:
		unsupported("fixed-length lists")
	case 0x66:
		return compound(Stream, nil, d.optionalValType())
	case 0x65:
		return compound(Future, nil, d.optionalValType())
	case 0x63:
		unsupported("the map type")
	}
	d.malformed("unknown type")
	return nil
}
