package component

import "fmt"

const componentHeader = "\x00asm\x0d\x00\x01\x00"

// What a component may be. Real ones stay far below each.
const (
	maxNesting = 100
	// maxDefinitionBytes bounds the definitions outside core modules, each counted
	// once in the file and again, when flattening, once for each instantiation.
	maxDefinitionBytes = 8 << 20
)

// A sort is a kind of thing that has an index space.
type sort uint8

// The core sorts up to tags have their own opcodes as values.
const (
	sortCoreFunc sort = iota
	sortCoreTable
	sortCoreMemory
	sortCoreGlobal
	sortCoreTag
	sortCoreType
	sortCoreModule
	sortCoreInstance
	sortFunc
	sortType
	sortComponent
	sortInstance
	sortCount
)

// A Component is a decoded component.
type Component struct {
	root    body
	modules []*Module
}

// A definition adds to a scope. It runs each time that its component is instantiated.
type definition func(*scope)

// A body holds the definitions of a component, or the declarations of a type.
type body struct {
	definitions []definition
	size        int // in the file
}

// A decoder reads one section.
type decoder struct {
	*reader
	file  *fileState
	depth int
}

type fileState struct {
	modules         []*Module
	definitionBytes int
}

// Decode reads a component's binary form.
func Decode(binary []byte) (_ *Component, err error) {
	defer catch(&err)
	var file fileState
	root := decoder{reader: newReader(binary), file: &file}.component()
	return &Component{root, file.modules}, nil
}

func (d decoder) nested() decoder {
	d.depth++
	if d.depth > maxNesting {
		refuse("components or types are nested more than %d deep", maxNesting)
	}
	return d
}

func (d decoder) component() (b body) {
	const custom, coreModule, component = 0, 1, 4
	if string(d.take(len(componentHeader))) != componentHeader {
		d.malformed("unknown version of a component")
	}
	for !d.done() {
		id, content := d.section()
		inner := decoder{content, d.file, d.depth}
		switch id {
		case custom:
		case coreModule:
			d.count(&b, len(moduleHeader))
			b.definitions = append(b.definitions, inner.coreModule())
		case component:
			d.count(&b, len(componentHeader))
			b.definitions = append(b.definitions, inner.nestedComponent())
		default:
			d.count(&b, len(content.rest()))
			b.definitions = append(b.definitions, vector(content, inner.sectionItem(id))...)
			content.finish()
		}
	}
	return b
}

func (d decoder) count(b *body, bytes int) {
	b.size += bytes
	d.file.definitionBytes += bytes
	if d.file.definitionBytes > maxDefinitionBytes {
		refuse("has more than %d MiB of definitions outside its core modules", maxDefinitionBytes>>20)
	}
}

func (d decoder) sectionItem(id byte) func() definition {
	switch id {
	case 2:
		return d.coreInstance
	case 3:
		return d.coreType
	case 5:
		return d.instance
	case 6:
		return d.alias
	case 7:
		return d.typeDefinition
	case 8:
		return d.canon
	case 10:
		return d.importDefinition
	case 11:
		return d.export
	case 9, 12:
		lack("component values or a start function")
	}
	d.malformed(fmt.Sprintf("unknown section %d", id))
	return nil
}

func (d decoder) coreModule() definition {
	module := readModule(d.reader)
	d.file.modules = append(d.file.modules, module)
	return func(s *scope) { s.define(sortCoreModule, module) }
}

func (d decoder) nestedComponent() definition {
	b := d.nested().component()
	return func(s *scope) { s.define(sortComponent, closure{b, s}) }
}

func (d decoder) coreSort() sort {
	switch code := d.byte(); {
	case code <= byte(sortCoreTag):
		return sort(code)
	case code >= 0x10 && code <= 0x12:
		return sortCoreType + sort(code-0x10)
	}
	d.malformed("unknown core sort")
	return 0
}

func (d decoder) sort() sort {
	switch code := d.byte(); code {
	case 0:
		return d.coreSort()
	case 1:
		return sortFunc
	case 2:
		lack("component values")
	case 3, 4, 5:
		return sortType + sort(code-3)
	}
	d.malformed("unknown sort")
	return 0
}

// externName reads the name of an import or export.
func (d decoder) externName() string {
	const withAttributes = 2
	if d.skip(withAttributes) {
		lack("attributes on an import or export, such as implements")
	}
	d.present()
	return d.name()
}

// A binding gives a name to an item of a scope.
type binding struct {
	name  string
	sort  sort
	index int
}

func (d decoder) bindings(name func() string, sort func() sort) []binding {
	return vector(d.reader, func() binding { return binding{name(), sort(), d.u32()} })
}

func (d decoder) coreInstance() definition {
	if fromExports := d.present(); fromExports {
		exports := d.bindings(d.name, d.coreSort)
		return func(s *scope) { s.define(sortCoreInstance, s.gather(exports)) }
	}
	module, args := d.u32(), d.bindings(d.name, d.coreSort)
	return func(s *scope) {
		s.define(sortCoreInstance, s.instantiateCore(itemAt[*Module](s, sortCoreModule, module), s.gather(args)))
	}
}

func (d decoder) instance() definition {
	if fromExports := d.present(); fromExports {
		exports := d.bindings(d.externName, d.sort)
		return func(s *scope) { s.define(sortInstance, s.gather(exports)) }
	}
	component, args := d.u32(), d.bindings(d.name, d.sort)
	return func(s *scope) {
		s.define(sortInstance, s.instantiate(itemAt[closure](s, sortComponent, component), s.gather(args)))
	}
}

func (d decoder) alias() definition {
	const export, coreExport, outer = 0, 1, 2
	kind := d.sort()
	switch target := d.byte(); target {
	case export, coreExport:
		space, index, name := sortInstance, d.u32(), d.name()
		if target == coreExport {
			space = sortCoreInstance
		}
		return func(s *scope) { s.define(kind, itemAt[exporter](s, space, index).export(name)) }
	case outer:
		levels, index := d.u32(), d.u32()
		return func(s *scope) {
			if kind != sortCoreType { // These matter only to validation.
				s.define(kind, itemAt[any](s.outer(levels), kind, index))
			}
		}
	}
	d.malformed("unknown kind of alias")
	return nil
}

func (d decoder) importDefinition() definition {
	name, declared := d.externName(), d.externType()
	return func(s *scope) { s.define(declared.sort, s.imported(name, declared)) }
}

func (d decoder) export() definition {
	name, kind, index := d.externName(), d.sort(), d.u32()
	if ascribed := d.present(); ascribed {
		d.externType()
	}
	return func(s *scope) { s.export(name, kind, itemAt[any](s, kind, index)) }
}
