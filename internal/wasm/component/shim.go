package component

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
)

// A guest's module needs its imports before its memory exists, and they need that
// memory. Toolchains break the cycle with a shim module, whose functions call
// through a table, and a fixup module that fills the table later. This file
// recognises the two and writes smaller ones; bypass.go takes them out of a plan.

func (m *Module) hasOnly(ids ...byte) bool {
	for id, content := range m.sections {
		if content != nil && !slices.Contains(ids, byte(id)) {
			return false
		}
	}
	return true
}

// appendSigned appends a constant that is not negative.
func appendSigned(b []byte, n int) []byte {
	b = binary.AppendUvarint(b, uint64(n))
	if last := len(b) - 1; b[last]&0x40 != 0 {
		b[last] |= 0x80
		b = append(b, 0)
	}
	return b
}

// shimBody is the code of a function that passes its arguments to a slot of the
// table, up to the index of the callee's type.
func shimBody(signature Signature, slot int) []byte {
	body := []byte{0} // no locals
	for i := range len(signature.Params()) {
		body = binary.AppendUvarint(append(body, opLocalGet), uint64(i))
	}
	return append(appendSigned(append(body, opI32Const), slot), opCallIndirect)
}

// isShim reports whether each function only calls the slot of its own index. With subtypes,
// the function in that slot might not be accepted where the shim's own is.
func (m *Module) isShim() bool {
	if !m.hasOnly(sectionType, sectionFunction, sectionTable, sectionExport, sectionCode) {
		return false
	}
	if m.hasSubtypes || m.Needs.Tables != 1 || m.sections[sectionCode] == nil {
		return false
	}
	r := newReader(m.sections[sectionCode])
	if r.u32() != len(m.functions) || m.Needs.TableElements != uint64(len(m.functions)) {
		return false
	}
	for slot, signature := range m.functions {
		rest, found := strings.CutPrefix(string(r.take(r.u32())), string(shimBody(signature, slot)))
		typeIndex, size := binary.Uvarint([]byte(rest))
		onlyCallsSlot := found && size > 0 && rest[size:] == string([]byte{0, opEnd})
		callsOwnType := typeIndex < uint64(len(m.types)) && m.types[typeIndex] == signature
		if !onlyCallsSlot || !callsOwnType || strings.Contains(string(signature), "?") {
			return false
		}
	}
	return true
}

// A fixup says what a fixup module does with its imports, by their indices.
type fixup struct {
	table int
	slots []int
	start int // or None
}

// asFixup returns what a fixup module does, or nil if the module is not one.
func (m *Module) asFixup() *fixup {
	functions, tables := m.imported[sortCoreFunc], m.imported[sortCoreTable]
	oneSegmentFromZero := []byte{1, 0, opI32Const, 0, opEnd}
	elements, found := bytes.CutPrefix(m.sections[sectionElement], oneSegmentFromZero)
	if !found || !m.hasOnly(sectionType, sectionImport, sectionStart, sectionElement) || m.hasSubtypes || len(tables) != 1 {
		return nil
	}
	importOf := func(r *reader) int {
		index := r.u32()
		if index >= len(functions) {
			r.malformed("unknown function")
		}
		return functions[index]
	}
	r := newReader(elements)
	f := &fixup{tables[0], vector(r, func() int { return importOf(r) }), None}
	if start := m.sections[sectionStart]; start != nil {
		f.start = importOf(newReader(start))
	}
	return f
}

// appendVector appends a section of count items, each of which item appends.
func appendVector(module []byte, id byte, count int, item func(b []byte, i int) []byte) []byte {
	content := binary.AppendUvarint(nil, uint64(count))
	for i := range count {
		content = item(content, i)
	}
	return appendSection(module, id, content)
}

func appendIndex(b []byte, i int) []byte { return binary.AppendUvarint(b, uint64(i)) }

// moduleWithTypes starts a module that has a type for each of signatures.
func moduleWithTypes(signatures []Signature) []byte {
	appendLetters := func(b []byte, letters string) []byte {
		b = appendIndex(b, len(letters))
		for _, letter := range letters {
			b = append(b, 0x7f-byte(strings.IndexRune("iIfF", letter)))
		}
		return b
	}
	return appendVector([]byte(moduleHeader), sectionType, len(signatures), func(b []byte, i int) []byte {
		return appendLetters(appendLetters(append(b, 0x60), signatures[i].Params()), signatures[i].Results())
	})
}

// newShim exports a function of each signature and then its table, under these names.
func newShim(signatures []Signature, names []string) *Module {
	count := len(signatures)
	m := appendVector(moduleWithTypes(signatures), sectionFunction, count, appendIndex)
	m = appendSection(m, sectionTable, appendIndex(appendIndex([]byte{1, funcRef, limitsHasMax}, count), count))
	m = appendVector(m, sectionExport, count+1, func(b []byte, i int) []byte {
		if i == count {
			return append(appendName(b, names[i]), byte(sortCoreTable), 0)
		}
		return appendIndex(append(appendName(b, names[i]), byte(sortCoreFunc)), i)
	})
	m = appendVector(m, sectionCode, count, func(b []byte, i int) []byte {
		return appendName(b, string(append(appendIndex(shimBody(signatures[i], i), i), 0, opEnd)))
	})
	return readModule(newReader(m))
}

// newFixup imports a function of each signature and then the table to put them in.
func newFixup(signatures []Signature) *Module {
	count := len(signatures)
	m := appendVector(moduleWithTypes(signatures), sectionImport, count+1, func(b []byte, i int) []byte {
		b = appendName(appendName(b, ""), "")
		if i == count {
			return append(b, byte(sortCoreTable), funcRef, 0, 0)
		}
		return appendIndex(append(b, byte(sortCoreFunc)), i)
	})
	elements := appendIndex([]byte{1, 0, opI32Const, 0, opEnd}, count)
	for i := range count {
		elements = appendIndex(elements, i)
	}
	return readModule(newReader(appendSection(m, sectionElement, elements)))
}
