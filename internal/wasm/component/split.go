package component

import (
	"encoding/binary"

	"github.com/runner/runner/internal/base/hugepage"
)

// imageExport names the memory that a module's image gives to its code.
const imageExport = "memory"

// A Splitting says which of a component's core modules are kept apart, as parts.
type Splitting int

// The ways of splitting.
const (
	// SplitLarge selects the modules that take long to compile.
	SplitLarge Splitting = iota
	SplitNone
	// SplitAll lets test scripts, whose modules are tiny, exercise splitting.
	SplitAll
)

// Takes reports whether the module is stored apart from its component, as a part.
func (p Splitting) Takes(m *Module) bool {
	return p == SplitAll || p == SplitLarge && m.CodeSize >= 128<<10
}

// split returns the module as two: an image, which has the memory and its data,
// and the code, which imports that memory. An edit to a script changes only the
// image of its engine. Both are nil if the module stays whole.
//
// Code that names a data segment does not validate afterwards. Finding that here would take a scan of all the code at
// every edit, so it is left to the compiler.
func (m *Module) split(splitting Splitting) (image, code *Module) {
	hasOneMemory := m.Needs.Memories == 1 && !m.Needs.SharedMemory && len(m.imported[sortCoreMemory]) == 0
	worthSplitting := splitting.Takes(m) && (m.sections[sectionData] != nil || splitting == SplitAll)
	if !hasOneMemory || !worthSplitting || !m.dataIsFixed() {
		return nil, nil
	}
	return readModule(newReader(m.image())), readModule(newReader(m.withoutImage()))
}

// data returns the data section, or an empty one.
func (m *Module) data() []byte {
	if m.sections[sectionData] == nil {
		return []byte{0}
	}
	return m.sections[sectionData]
}

// dataIsFixed reports whether all data goes to constant addresses.
func (m *Module) dataIsFixed() bool {
	const active, activeWithIndex = 0, 2
	r := newReader(m.data())
	count := r.u32()
	// Splitting must not hide a wrong count from the validator.
	if declared := m.sections[sectionDataCount]; declared != nil {
		if n, size := binary.Uvarint(declared); size != len(declared) || size > binary.MaxVarintLen32 || n != uint64(count) {
			return false
		}
	}
	for range count {
		inFirstMemory := r.skip(active) || r.skip(activeWithIndex) && r.skip(0)
		if !inFirstMemory || !r.skip(opI32Const) && !r.skip(opI64Const) {
			return false
		}
		r.skipNumber()
		if !r.skip(opEnd) {
			return false
		}
		r.take(r.u32())
	}
	return true
}

func appendSection(module []byte, id byte, content []byte) []byte {
	module = binary.AppendUvarint(append(module, id), uint64(len(content)))
	return append(module, content...)
}

func appendName(b []byte, name string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(name))), name...)
}

func (m *Module) image() []byte {
	exports := append(appendName([]byte{1}, imageExport), byte(sortCoreMemory), 0)
	image := appendSection([]byte(moduleHeader), sectionMemory, m.sections[sectionMemory])
	image = appendSection(image, sectionExport, exports)
	return hugepage.Concat(binary.AppendUvarint(append(image, sectionData), uint64(len(m.data()))), m.data())
}

// withoutImage returns the module without its data, and with its memory imported. No index changes: the memory is the
// last import, and is still the first memory.
func (m *Module) withoutImage() []byte {
	code := append(make([]byte, 0, len(m.Binary)-len(m.sections[sectionData])+64), moduleHeader...)
	imported := false
	for r := (&reader{file: m.Binary, at: len(moduleHeader), end: len(m.Binary)}); !r.done(); {
		id, content := r.section()
		if !imported && id != sectionCustom && id != sectionType {
			code = appendSection(code, sectionImport, m.importsWithMemory())
			imported = true
		}
		if id != sectionImport && id != sectionMemory && id != sectionData && id != sectionDataCount {
			code = appendSection(code, id, content.rest())
		}
	}
	return code
}

func (m *Module) importsWithMemory() []byte {
	imports := binary.AppendUvarint(nil, uint64(len(m.Imports)+1))
	if existing := m.sections[sectionImport]; existing != nil {
		r := newReader(existing)
		r.u32()
		imports = append(imports, r.rest()...)
	}
	memories := newReader(m.sections[sectionMemory])
	memories.u32()
	flags, _ := memories.memoryType()
	// With a minimum of 0 the code does not depend on how much data there is.
	return append(appendName(appendName(imports, "image"), imageExport), byte(sortCoreMemory), flags&limits64, 0)
}
