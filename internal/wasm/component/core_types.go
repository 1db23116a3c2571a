package component

import "math"

// This file reads core WebAssembly's types. Linking needs little from them, so most are only skipped.

const (
	pageBytes    = 64 << 10
	limitsHasMax = 1 << 0
	limitsShared = 1 << 1
	limits64     = 1 << 2
	limitsPaged  = 1 << 3 // has a page size of its own

	// These start a reference type that is spelled out in full.
	typeRefNull, typeRef = 0x63, 0x64
	funcRef              = 0x70
)

// coreValType returns the type's letter in a [Signature].
func (r *reader) coreValType() byte {
	const shared = 0x65
	switch code := r.byte(); code {
	case 0x7f, 0x7e, 0x7d, 0x7c:
		return "iIfF"[0x7f-code]
	case typeRefNull, typeRef:
		r.skip(shared)
		r.skipNumber()
	case shared:
		r.byte()
	}
	return '?'
}

// A coreType is one type of a core module.
type coreType struct {
	// signature is empty for a struct or an array.
	signature Signature
	// isPlain says that it is written as types were before garbage collection.
	isPlain bool
}

// recType reads a recursion group, which may be one type alone.
func (r *reader) recType(add func(coreType)) {
	const group, function = 0x4e, 0x60
	if r.skip(group) {
		r.each(func() { add(coreType{signature: r.subType()}) })
		return
	}
	isPlain := r.peek() == function
	add(coreType{r.subType(), isPlain})
}

func (r *reader) skipRecType() { r.recType(func(coreType) {}) }

func (r *reader) subType() Signature {
	const sub, finalSub, shared, function, structure, array = 0x50, 0x4f, 0x65, 0x60, 0x5f, 0x5e
	if r.skip(sub) || r.skip(finalSub) {
		r.each(func() { r.u32() })
	}
	r.skip(shared)
	switch r.byte() {
	case function:
		params := vector(r, r.coreValType)
		results := vector(r, r.coreValType)
		return Signature(string(params) + ">" + string(results))
	case structure:
		r.each(r.mutableType)
	case array:
		r.mutableType()
	default:
		r.malformed("unknown core type")
	}
	return ""
}

// mutableType passes over the type of a field or a global.
func (r *reader) mutableType() {
	r.coreValType()
	r.byte()
}

func (r *reader) tagType() {
	r.byte()
	r.u32()
}

// limits returns the flags and the initial size of a memory or table.
func (r *reader) limits() (flags byte, initial uint64) {
	flags, initial = r.byte(), r.u64()
	if flags&limitsHasMax != 0 {
		r.u64()
	}
	if flags&limitsPaged != 0 {
		unsupported("a custom page size")
	}
	return flags, initial
}

func (r *reader) memoryType() (flags byte, needs Needs) {
	flags, pages := r.limits()
	return flags, Needs{Memories: 1, MemoryBytes: min(pages, math.MaxUint64/pageBytes) * pageBytes, SharedMemory: flags&limitsShared != 0}
}

func (r *reader) tableType() Needs {
	r.coreValType()
	_, elements := r.limits()
	return Needs{Tables: 1, TableElements: elements}
}

// table reads a table's definition, and returns also the bytes of its type.
func (r *reader) table() (needs Needs, tableType []byte) {
	const withInitialValue = 0x40
	initialised := r.skip(withInitialValue)
	if initialised {
		r.byte()
	}
	tableType = r.bytesOf(func() { needs = r.tableType() })
	if initialised {
		r.constantExpression()
	}
	return needs, tableType
}

// coreExternType returns what an import is, with its type's index if it is a function.
func (r *reader) coreExternType() (kind sort, typeIndex int) {
	switch kind = sort(r.byte()); kind {
	case sortCoreFunc:
		typeIndex = r.u32()
	case sortCoreTable:
		r.tableType()
	case sortCoreMemory:
		r.memoryType()
	case sortCoreGlobal:
		r.mutableType()
	case sortCoreTag:
		r.tagType()
	default:
		r.malformed("unknown kind of core import")
	}
	return kind, typeIndex
}

// constantExpression passes over an initial value.
func (r *reader) constantExpression() {
	const arrayNewFixed = 8
	for !r.skip(opEnd) {
		switch r.byte() {
		case opGlobalGet, opI32Const, opI64Const, opRefNull, opRefFunc:
			r.skipNumber()
		case opF32Const:
			r.take(4)
		case opF64Const:
			r.take(8)
		case prefixVector:
			r.u32()
			r.take(16)
		case prefixGC:
			op := r.u32()
			if op <= arrayNewFixed {
				r.u32()
			}
			if op == arrayNewFixed {
				r.u32()
			}
		}
	}
}
