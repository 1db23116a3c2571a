package component

import "slices"

const (
	moduleHeader = "\x00asm\x01\x00\x00\x00"
	// maxModuleItems is wasmtime's limit on a module's types, functions, imports and exports.
	maxModuleItems = 1_000_000
	// functionCost is how many bytes of code take as long to compile as an empty function.
	functionCost = 192
)

// The sections of a core module.
const (
	sectionCustom    = 0
	sectionType      = 1
	sectionImport    = 2
	sectionFunction  = 3
	sectionTable     = 4
	sectionMemory    = 5
	sectionGlobal    = 6
	sectionExport    = 7
	sectionStart     = 8
	sectionElement   = 9
	sectionCode      = 10
	sectionData      = 11
	sectionDataCount = 12
	sectionTag       = 13
)

var sectionOrder = []byte{
	sectionType, sectionImport, sectionFunction, sectionTable, sectionMemory, sectionTag, sectionGlobal,
	sectionExport, sectionStart, sectionElement, sectionDataCount, sectionCode, sectionData,
}

// A Module is a core module, with what linking needs to know of it.
type Module struct {
	Binary  []byte
	Imports []CoreImport
	Exports []CoreExport
	Needs   Needs
	// CodeSize estimates the time and memory of a compile. It is the bytes of the module's code, plus functionCost for
	// each function that it defines and for each that it exports.
	CodeSize int

	// sections holds the content of each section by its id, or nil. Custom sections
	// are left out, because a module may have any number of them.
	sections         [sectionTag + 1][]byte
	types, functions []Signature
	// hasSubtypes says that some type is open to subtyping, or is in a recursion group.
	// Two functions with one [Signature] need not have the same type then.
	hasSubtypes bool
	// imported lists, for each sort, where its items are in Imports.
	imported [sortCoreTag + 1][]int
	byName   map[string]*CoreExport
}

// A CoreImport has a Signature if it is a function.
type CoreImport struct {
	Module    string    `json:"module"`
	Name      string    `json:"name"`
	Signature Signature `json:"signature,omitempty"`
}

// A CoreExport has a Signature if it is a function.
type CoreExport struct {
	Name      string
	Signature Signature
	coreItem
}

// A coreItem is a function, table, memory, global or tag in its module.
type coreItem struct {
	sort  sort
	index int
}

// ReadModule reads what linking needs to know of a core module. It does not validate the module.
func ReadModule(binary []byte) (_ *Module, err error) {
	defer catch(&err)
	return readModule(newReader(binary)), nil
}

func readModule(r *reader) *Module {
	m := &Module{Binary: r.rest()}
	if string(r.take(len(moduleHeader))) != moduleHeader {
		r.malformed("unknown version of a core module")
	}
	for allowed := sectionOrder; !r.done(); {
		id, content := r.section()
		if id == sectionCustom {
			continue
		}
		at := slices.Index(allowed, id)
		if at < 0 {
			content.malformed("a core module's section is unknown or out of order")
		}
		allowed = allowed[at+1:]
		m.sections[id] = content.rest()
		m.readSection(id, content)
	}
	m.Needs.RecordBytes = m.recordBytes()
	m.CodeSize += functionCost * (len(m.functions) - len(m.imported[sortCoreFunc]))
	return m
}

// export returns the export with a name, or nil. The index of names is built at the first call, which comes after
// validation.
func (m *Module) export(name string) *CoreExport {
	if m.byName == nil {
		m.byName = make(map[string]*CoreExport, len(m.Exports))
		for i := range m.Exports {
			m.byName[m.Exports[i].Name] = &m.Exports[i]
		}
	}
	return m.byName[name]
}

func (m *Module) readSection(id byte, r *reader) {
	head, count := *r, 0
	if id != sectionStart {
		count = head.u32()
	}
	if count > maxModuleItems {
		r.malformed("a core module's section has too many items")
	}
	// Growing a long list step by step would take five times its memory.
	count = min(count, len(r.rest()))
	switch id {
	case sectionType:
		m.types = slices.Grow(m.types, count)
		r.each(func() { r.recType(m.addType) })
	case sectionImport:
		m.Imports = slices.Grow(m.Imports, count)
		r.each(func() { m.readImport(r) })
	case sectionFunction:
		m.functions = slices.Grow(m.functions, count)
		r.each(func() { m.functions = append(m.functions, signatureAt(r, m.types, r.u32())) })
	case sectionTable:
		r.each(func() {
			needs, _ := r.table()
			m.Needs.add(needs)
		})
	case sectionMemory:
		r.each(func() {
			_, needs := r.memoryType()
			m.Needs.add(needs)
		})
	case sectionTag:
		m.Needs.Heaps = 1 // Exceptions are objects on the GC heap.
	case sectionExport:
		m.Exports = slices.Grow(m.Exports, count)
		r.each(func() { m.readExport(r) })
	case sectionCode:
		m.CodeSize += len(r.rest())
	}
}

func (m *Module) addType(t coreType) {
	if len(m.types) == maxModuleItems {
		invalid("a core module has too many types")
	}
	m.types = append(m.types, t.signature)
	m.hasSubtypes = m.hasSubtypes || !t.isPlain
	if t.signature == "" { // It is a struct or an array.
		m.Needs.Heaps = 1
	}
}

// count returns how many items a section declares.
func (m *Module) count(id byte) int {
	if m.sections[id] == nil {
		return 0
	}
	return newReader(m.sections[id]).u32()
}

// eachItem calls read for each item of a section.
func (m *Module) eachItem(id byte, read func(*reader)) {
	if m.sections[id] != nil {
		r := newReader(m.sections[id])
		r.each(func() { read(r) })
	}
}

func signatureAt(r *reader, signatures []Signature, index int) Signature {
	if index >= len(signatures) || signatures[index] == "" {
		r.malformed("unknown function or function type")
	}
	return signatures[index]
}

func (m *Module) readImport(r *reader) {
	item := CoreImport{Module: r.name(), Name: r.name()}
	kind, typeIndex := r.coreExternType()
	if kind == sortCoreFunc {
		item.Signature = signatureAt(r, m.types, typeIndex)
		m.functions = append(m.functions, item.Signature)
	}
	m.imported[kind] = append(m.imported[kind], len(m.Imports))
	m.Imports = append(m.Imports, item)
}

func (m *Module) readExport(r *reader) {
	item := CoreExport{Name: r.name(), coreItem: coreItem{sort(r.byte()), r.u32()}}
	if item.sort > sortCoreTag {
		r.malformed("unknown kind of core export")
	}
	if item.sort == sortCoreFunc {
		item.Signature = signatureAt(r, m.functions, item.index)
		m.CodeSize += functionCost
	}
	m.Exports = append(m.Exports, item)
}
