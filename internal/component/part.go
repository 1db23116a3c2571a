package component

import (
	"encoding/binary"
	"slices"
)

// imageExport names the memory that a module's image gives to its code.
const imageExport = "memory"

// part returns the module as two: an image, which has the memory and its data,
// and the code, which imports that memory. An edit to a script changes only the
// image of its engine. Both are nil if the module must stay whole.
//
// Code that names a data segment does not validate afterwards. Finding that here
// would take a decoder for every instruction, so it is left to the compiler.
func (m *Module) part() (image, code *Module) {
	if m.Needs.Memories != 1 || m.Needs.SharedMemory || len(m.imported[sortCoreMemory]) > 0 || !m.dataIsFixed() {
		return nil, nil
	}
	return readModule(newReader(m.image())), readModule(newReader(m.withoutImage()))
}

// section returns nil if the module has none of that kind.
func (m *Module) section(id byte) []byte {
	if at := slices.IndexFunc(m.sections, func(s moduleSection) bool { return s.id == id }); at >= 0 {
		return m.sections[at].content
	}
	return nil
}

// dataIsFixed reports whether there is data, and all of it goes to constant addresses.
func (m *Module) dataIsFixed() bool {
	const active, activeWithIndex = 0, 2
	if m.section(sectionData) == nil {
		return false
	}
	r := newReader(m.section(sectionData))
	count := r.u32()
	// Parting must not hide a wrong count from the validator.
	if declared := m.section(sectionDataCount); declared != nil {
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
	image := appendSection([]byte(moduleHeader), sectionMemory, m.section(sectionMemory))
	image = appendSection(image, sectionExport, exports)
	return appendSection(image, sectionData, m.section(sectionData))
}

// withoutImage keeps every index: the memory is imported last, and is still the first memory.
func (m *Module) withoutImage() []byte {
	code := append(make([]byte, 0, len(m.Binary)-len(m.section(sectionData))+64), moduleHeader...)
	imported := false
	for _, s := range m.sections {
		if !imported && s.id != sectionCustom && s.id != sectionType {
			code = appendSection(code, sectionImport, m.importsWithMemory())
			imported = true
		}
		if s.id != sectionImport && s.id != sectionMemory && s.id != sectionData && s.id != sectionDataCount {
			code = appendSection(code, s.id, s.content)
		}
	}
	return code
}

func (m *Module) importsWithMemory() []byte {
	imports := binary.AppendUvarint(nil, uint64(len(m.Imports)+1))
	if existing := m.section(sectionImport); existing != nil {
		r := newReader(existing)
		r.u32()
		imports = append(imports, r.rest()...)
	}
	memories := newReader(m.section(sectionMemory))
	memories.u32()
	flags, _ := memories.memoryType()
	// With a minimum of 0 the code does not depend on how much data there is.
	return append(appendName(appendName(imports, "image"), imageExport), byte(sortCoreMemory), flags&limits64, 0)
}
