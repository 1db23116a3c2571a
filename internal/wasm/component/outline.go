package component

import "strconv"

// Outline returns a component that has no code, and that is valid only if this one is,
// given that each core module is valid by itself. The bundled wasmtime can accept a
// component only by compiling it, and an outline leaves it next to nothing to compile.
//
//	(component                          So that the imports below need not be satisfied.
//	  (component
//	    (import "m0" (core module ...))   The type of each core module in the file.
//	    (component ...)))                 The file, with an alias in place of each core module.
//
// A valid component's outline may still be refused, because it can exceed limits that the file stays within.
func (c *Component) Outline() (outline []byte, err error) {
	defer catch(&err)
	inner := appendVector([]byte(componentHeader), coreTypeSection, len(c.modules), func(b []byte, i int) []byte {
		return c.modules[i].appendType(b)
	})
	inner = appendVector(inner, importSection, len(c.modules), func(b []byte, i int) []byte {
		const plainName = 0
		return appendIndex(append(appendName(append(b, plainName), "m"+strconv.Itoa(i)), coreModuleSort...), i)
	})
	inner = appendSection(inner, componentSection, withAliasesForModules(newReader(c.binary), 1, new(int)))
	return appendSection([]byte(componentHeader), componentSection, inner), nil
}

const coreModuleSort = "\x00\x11"

// withAliasesForModules copies a component that is nested this many levels below the
// imports. It numbers modules in the order of the file, as [Decode] does.
func withAliasesForModules(r *reader, levels int, nextModule *int) []byte {
	const outerAlias = 2
	copied := append([]byte{}, r.take(len(componentHeader))...)
	for !r.done() {
		switch id, content := r.section(); id {
		case sectionCustom:
		case coreModuleSection:
			copied = appendVector(copied, aliasSection, 1, func(b []byte, _ int) []byte {
				return appendIndex(appendIndex(append(append(b, coreModuleSort...), outerAlias), levels), *nextModule)
			})
			*nextModule++
		case componentSection:
			copied = appendSection(copied, id, withAliasesForModules(content, levels+1, nextModule))
		default:
			copied = appendSection(copied, id, content.rest())
		}
	}
	return copied
}

// appendType appends a module type with the module's own types, imports and exports.
func (m *Module) appendType(b []byte) []byte {
	b = appendIndex(append(b, moduleType), m.count(sectionType)+len(m.Imports)+len(m.Exports))
	m.eachItem(sectionType, func(r *reader) { b = append(append(b, declaresType), r.bytesOf(r.skipRecType)...) })

	// An export declares the type of its item, so those are gathered by sort and index.
	var typeOf [sortCoreTag + 1][][]byte
	m.eachItem(sectionImport, func(r *reader) {
		b = append(append(b, declaresImport), r.bytesOf(func() {
			r.nameBytes()
			r.nameBytes()
			sortAndType := r.bytesOf(func() { r.coreExternType() })
			typeOf[sortAndType[0]] = append(typeOf[sortAndType[0]], sortAndType[1:])
		})...)
	})
	gather := func(id byte, kind sort, read func(*reader) []byte) {
		m.eachItem(id, func(r *reader) { typeOf[kind] = append(typeOf[kind], read(r)) })
	}
	gather(sectionFunction, sortCoreFunc, func(r *reader) []byte { return r.bytesOf(func() { r.u32() }) })
	gather(sectionMemory, sortCoreMemory, func(r *reader) []byte { return r.bytesOf(func() { r.memoryType() }) })
	gather(sectionTag, sortCoreTag, func(r *reader) []byte { return r.bytesOf(r.tagType) })
	gather(sectionTable, sortCoreTable, func(r *reader) []byte {
		_, tableType := r.table()
		return tableType
	})
	gather(sectionGlobal, sortCoreGlobal, func(r *reader) []byte {
		globalType := r.bytesOf(r.mutableType)
		r.constantExpression()
		return globalType
	})
	for _, export := range m.Exports {
		b = append(append(appendName(append(b, declaresExport), export.Name), byte(export.sort)), *at(typeOf[export.sort], export.index)...)
	}
	return b
}
