package component

// This file walks the instructions of a core module, to learn which of its state they can change. It does not validate
// them. It has to agree with wasmtime only on valid code, and it gives up on any opcode that it does not know.

// writes is what a module's code can change, besides memories.
type writes struct {
	// globals and tables hold the indices of those that some instruction writes or grows.
	globals, tables map[int]bool
	dropsSegments   bool
	usesHeap        bool
}

// The opcodes that have immediates, or that matter for another reason. A pair of First and Last is a range.
const (
	opBlock, opLoop, opIf                    = 0x02, 0x03, 0x04
	opThrow, opEnd                           = 0x08, 0x0b
	opBr, opBrIf, opBrTable                  = 0x0c, 0x0d, 0x0e
	opCall, opReturnCall                     = 0x10, 0x12
	opCallIndirect, opReturnCallIndirect     = 0x11, 0x13
	opCallRef, opReturnCallRef               = 0x14, 0x15
	opTypedSelect, opTryTable                = 0x1c, 0x1f
	opLocalGet, opLocalSet, opLocalTee       = 0x20, 0x21, 0x22
	opGlobalGet, opGlobalSet                 = 0x23, 0x24
	opTableGet, opTableSet                   = 0x25, 0x26
	opFirstMemoryAccess, opLastMemoryAccess  = 0x28, 0x3e
	opMemorySize, opMemoryGrow               = 0x3f, 0x40
	opI32Const, opI64Const                   = 0x41, 0x42
	opF32Const, opF64Const                   = 0x43, 0x44
	opFirstNumeric, opLastNumeric            = 0x45, 0xc4
	opRefNull, opRefFunc                     = 0xd0, 0xd2
	opBrOnNull, opBrOnNonNull                = 0xd5, 0xd6
	prefixGC, prefixMisc                     = 0xfb, 0xfc
	prefixVector, prefixAtomic               = 0xfd, 0xfe
	opUnreachable, opNop, opElse, opThrowRef = 0x00, 0x01, 0x05, 0x0a
	opReturn, opDrop, opSelect               = 0x0f, 0x1a, 0x1b
	opRefIsNull, opRefEq, opRefAsNonNull     = 0xd1, 0xd3, 0xd4
)

// scanCode reads a code section. It stops early at code that uses the GC heap, since nothing else matters then.
func scanCode(r *reader) *writes {
	w := &writes{globals: map[int]bool{}, tables: map[int]bool{}}
	for count := r.u32(); count > 0 && !w.usesHeap; count-- {
		w.scanFunction(newReader(r.take(r.u32())))
	}
	return w
}

// scanFunction requires the function's last block to end at its last byte. If this scan ever lost its place among the
// instructions, that would almost surely not hold.
func (w *writes) scanFunction(r *reader) {
	r.each(func() {
		r.u32()
		r.coreValType()
	})
	for depth := 1; depth > 0; {
		switch op := r.byte(); op {
		case opBlock, opLoop, opIf:
			depth++
			r.skipBlockType()
		case opTryTable:
			depth++
			r.skipBlockType()
			r.each(r.skipCatchClause)
		case opEnd:
			depth--
		case opGlobalSet:
			noteIndex(w.globals, r)
		case opTableSet:
			noteIndex(w.tables, r)
		case prefixMisc:
			w.scanMisc(r)
		case prefixGC:
			w.usesHeap = true
			return
		default:
			r.skipImmediates(op)
		}
	}
	r.finish()
}

// noteIndex reads the index of an item that is written. It lets a set grow only to one more than can be restored.
func noteIndex(set map[int]bool, r *reader) {
	if index := r.u32(); len(set) <= maxStateItems {
		set[index] = true
	}
}

// scanMisc reads an instruction of the group that has the bulk operations on memories and tables.
func (w *writes) scanMisc(r *reader) {
	const (
		lastTruncation                               = 7
		memoryInit, dataDrop, memoryCopy, memoryFill = 8, 9, 10, 11
		tableInit, elemDrop, tableCopy               = 12, 13, 14
		tableGrow, tableSize, tableFill              = 15, 16, 17
		firstWideArithmetic, lastWideArithmetic      = 19, 22
	)
	switch op := r.u32(); op {
	case memoryInit, memoryCopy:
		r.skipNumber()
		r.skipNumber()
	case memoryFill, tableSize:
		r.skipNumber()
	case dataDrop, elemDrop:
		w.dropsSegments = true
		r.skipNumber()
	case tableInit: // The segment comes before the table.
		r.skipNumber()
		noteIndex(w.tables, r)
	case tableCopy: // The destination comes before the source.
		noteIndex(w.tables, r)
		r.skipNumber()
	case tableGrow, tableFill:
		noteIndex(w.tables, r)
	default:
		if op > lastTruncation && (op < firstWideArithmetic || op > lastWideArithmetic) {
			r.unknownInstruction()
		}
	}
}

func (r *reader) unknownInstruction() { r.malformed("unknown instruction") }

// skipImmediates passes over the rest of an instruction that changes nothing but memory.
func (r *reader) skipImmediates(op byte) {
	switch op {
	case opLocalGet, opLocalSet, opLocalTee, opI32Const, opI64Const, opGlobalGet, opTableGet, opMemorySize, opMemoryGrow,
		opBr, opBrIf, opBrOnNull, opBrOnNonNull, opCall, opReturnCall, opCallRef, opReturnCallRef, opThrow, opRefNull, opRefFunc:
		r.skipNumber()
	case opCallIndirect, opReturnCallIndirect:
		r.skipNumber()
		r.skipNumber()
	case opBrTable:
		r.each(r.skipNumber)
		r.skipNumber()
	case opTypedSelect:
		r.each(func() { r.coreValType() })
	case opF32Const:
		r.take(4)
	case opF64Const:
		r.take(8)
	case prefixVector:
		r.skipVectorInstruction()
	case prefixAtomic:
		r.skipAtomicInstruction()
	case opUnreachable, opNop, opElse, opThrowRef, opReturn, opDrop, opSelect, opRefIsNull, opRefEq, opRefAsNonNull:
	default:
		if op >= opFirstMemoryAccess && op <= opLastMemoryAccess {
			r.skipMemoryArgument()
		} else if op < opFirstNumeric || op > opLastNumeric {
			r.unknownInstruction()
		}
	}
}

// skipBlockType passes over the index of a type, or a value type. All but a reference type read as one number.
func (r *reader) skipBlockType() {
	_ = r.skip(typeRefNull) || r.skip(typeRef)
	r.skipNumber()
}

func (r *reader) skipCatchClause() {
	const firstWithoutTag = 2
	if r.byte() < firstWithoutTag {
		r.skipNumber()
	}
	r.skipNumber()
}

// skipMemoryArgument passes over an alignment, the index of a memory if the alignment says that one follows, and an offset.
func (r *reader) skipMemoryArgument() {
	const namesMemory = 1 << 6
	if r.u32()&namesMemory != 0 {
		r.skipNumber()
	}
	r.skipNumber()
}

func (r *reader) skipVectorInstruction() {
	const (
		lastLoadOrStore, constant, shuffle = 11, 12, 13
		firstLane, lastLane                = 21, 34
		firstLaneAccess, lastLaneAccess    = 84, 91
		load32Zero, load64Zero             = 92, 93
		lastRelaxed                        = 0x113
	)
	switch op := r.u32(); {
	case op <= lastLoadOrStore, op == load32Zero, op == load64Zero:
		r.skipMemoryArgument()
	case op == constant, op == shuffle:
		r.take(16)
	case op >= firstLane && op <= lastLane:
		r.byte()
	case op >= firstLaneAccess && op <= lastLaneAccess:
		r.skipMemoryArgument()
		r.byte()
	case op > lastRelaxed:
		r.unknownInstruction()
	}
}

// skipAtomicInstruction knows only those on memories. They are valid on a memory that is not shared, too.
func (r *reader) skipAtomicInstruction() {
	const fence, lastMemoryAccess = 3, 0x4e
	switch op := r.u32(); {
	case op == fence:
		r.byte()
	case op <= lastMemoryAccess:
		r.skipMemoryArgument()
	default:
		r.unknownInstruction()
	}
}
