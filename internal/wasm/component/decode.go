package component

import "fmt"

const componentHeader = "\x00asm\x0d\x00\x01\x00"

// These are the limits on a component. Real ones stay far below each.
const (
	maxNesting = 100
	// maxDefinitionBytes bounds the definitions outside core modules, each counted
	// once in the file and again, when flattening, once for each instantiation.
	maxDefinitionBytes = 8 << 20
	// itemBytes is added for each definition, and for each field, case or argument in one. An item may be one byte in the
	// file, and takes a hundred in memory.
	itemBytes = 16
	// maxNested bounds the core modules in a file, and also the components. The memory
	// that wasmtime takes to validate them grows with the square of their number.
	maxNested = 1000
	// maxCoreItems bounds the types, functions, imports and exports of all core modules.
	maxCoreItems = 2_000_000
)

// The sections of a component, after the custom one.
const (
	coreModuleSection = 1 + iota
	coreInstanceSection
	coreTypeSection
	componentSection
	instanceSection
	aliasSection
	typeSection
	canonSection
	startSection
	importSection
	exportSection
	valueSection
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
	binary  []byte
	root    body
	modules []*Module
}

// A definition adds to a scope. It runs each time that its component is instantiated.
type definition func(*scope)

// A body holds the definitions of a component, or the declarations of a type.
type body struct {
	definitions []definition
	size        int // as it counts towards maxDefinitionBytes
}

// A decoder reads one section.
type decoder struct {
	*reader
	file  *fileState
	depth int
}

type fileState struct {
	modules                                []*Module
	definitionBytes, coreItems, components int
}

// Decode reads a component's binary form.
func Decode(binary []byte) (_ *Component, err error) {
	defer catch(&err)
	var file fileState
	root := decoder{reader: newReader(binary), file: &file}.component()
	return &Component{binary, root, file.modules}, nil
}

func (d decoder) nested() decoder {
	d.depth++
	if d.depth > maxNesting {
		refuse("components or types are nested more than %d deep", maxNesting)
	}
	return d
}

func (d decoder) component() (b body) {
	if string(d.take(len(componentHeader))) != componentHeader {
		d.malformed("unknown version of a component")
	}
	for !d.done() {
		id, content := d.section()
		inner := decoder{content, d.file, d.depth}
		switch id {
		case sectionCustom:
		case coreModuleSection:
			d.count(&b, len(moduleHeader))
			b.definitions = append(b.definitions, inner.coreModule())
		case componentSection:
			d.count(&b, len(componentHeader))
			b.definitions = append(b.definitions, inner.nestedComponent())
		default:
			d.count(&b, len(content.rest()))
			content.countItems = func(items int) { d.count(&b, items*itemBytes) }
			b.definitions = append(b.definitions, vector(content, inner.sectionItem(id))...)
			content.finish()
		}
	}
	return b
}

// count adds to the size of a body and of the file's definitions, and refuses a file that has too many.
func (d decoder) count(b *body, bytes int) {
	b.size += bytes
	d.file.definitionBytes += bytes
	if d.file.definitionBytes > maxDefinitionBytes {
		refuse("has more than %d MiB of definitions outside its core modules, where each item counts %d bytes more than its size",
			maxDefinitionBytes>>20, itemBytes)
	}
}

func (d decoder) sectionItem(id byte) func() definition {
	switch id {
	case coreInstanceSection:
		return d.coreInstance
	case coreTypeSection:
		return d.coreType
	case instanceSection:
		return d.instance
	case aliasSection:
		return d.alias
	case typeSection:
		return d.typeDefinition
	case canonSection:
		return d.canon
	case importSection:
		return d.importDefinition
	case exportSection:
		return d.export
	case startSection, valueSection:
		unsupported("component values or a start function")
	}
	d.malformed(fmt.Sprintf("unknown section %d", id))
	return nil
}

func (d decoder) coreModule() definition {
	module := readModule(d.reader)
	d.file.modules = append(d.file.modules, module)
	d.file.coreItems += len(module.types) + len(module.functions) + len(module.Imports) + len(module.Exports)
	if len(d.file.modules) > maxNested {
		refuse("has more than %d core modules", maxNested)
	}
	if d.file.coreItems > maxCoreItems {
		refuse("has more than %d types, functions, imports and exports in its core modules", maxCoreItems)
	}
	return func(s *scope) { s.define(sortCoreModule, module) }
}

func (d decoder) nestedComponent() definition {
	b := d.nested().component()
	if d.file.components++; d.file.components > maxNested {
		refuse("has more than %d nested components", maxNested)
	}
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
		unsupported("component values")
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
		unsupported("attributes on an import or export, such as implements")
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
		levels, index := d.levels(d.depth), d.u32()
		return func(s *scope) {
			if kind != sortCoreType { // These matter only to validation.
				s.define(kind, itemAt[any](s.outer(levels), kind, index))
			}
		}
	}
	d.malformed("unknown kind of alias")
	return nil
}

// levels reads how far out an alias reaches. [Component.Outline] nests the file in other
// components, so its validation cannot catch an alias that leaves the file.
func (d decoder) levels(enclosing int) int {
	levels := d.u32()
	if levels > enclosing {
		d.malformed("invalid outer alias count")
	}
	return levels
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
