package component

// plainBuiltins have no immediates. They are listed by opcode.
var plainBuiltins = map[byte]Builtin{
	0x05: {Op: TaskCancel, Signature: NoValues},
	0x0d: {Op: SubtaskDrop, Signature: "i>"},
	0x1f: {Op: WaitableSetNew, Signature: ">i"},
	0x22: {Op: WaitableSetDrop, Signature: "i>"},
	0x23: {Op: WaitableJoin, Signature: "ii>"},
	0x24: {Op: BackpressureInc, Signature: NoValues},
	0x25: {Op: BackpressureDec, Signature: NoValues},
}

// ContextSlots is how many values a task can keep.
const ContextSlots = 2

func (d decoder) asyncBuiltin(opcode byte) definition {
	const subtaskCancel, taskReturn, contextGet, contextSet, yield, wait, poll = 0x06, 0x09, 0x0a, 0x0b, 0x0c, 0x20, 0x21
	const firstStream, firstFuture, firstErrorContext, lastErrorContext = 0x0e, 0x15, 0x1c, 0x1e
	b, isPlain := plainBuiltins[opcode]
	b.Options = noOptions
	typ := typeBuilder(noType)
	switch {
	case isPlain:
	case opcode == subtaskCancel:
		b.Op, b.Signature, b.Options.Async = SubtaskCancel, "i>i", d.present()
	case opcode == taskReturn:
		typ = d.results()
		b.Op, b.Options = TaskReturn, d.options()
	case opcode == contextGet:
		b.Op, b.Signature, b.Target = ContextGet, ">i", d.contextSlot()
	case opcode == contextSet:
		b.Op, b.Signature, b.Target = ContextSet, "i>", d.contextSlot()
	case opcode == yield:
		b.Op, b.Signature, b.Options.Cancellable = ThreadYield, ">i", d.present()
	case opcode == wait, opcode == poll:
		b.Op, b.Signature = WaitableSetWait+Op(opcode-wait), "ii>i"
		b.Options.Cancellable = d.present()
		b.Options.Memory = d.u32()
	case opcode >= firstStream && opcode < firstFuture:
		b, typ = d.channelBuiltin(ChannelNew+Op(opcode-firstStream), "iii>i")
	case opcode >= firstFuture && opcode < firstErrorContext:
		b, typ = d.channelBuiltin(ChannelNew+Op(opcode-firstFuture), "ii>i")
	case opcode >= firstErrorContext && opcode <= lastErrorContext:
		unsupported("error-context")
	case opcode >= 0x26 && opcode <= 0x2d, opcode >= 0x40 && opcode <= 0x42:
		unsupported("threads")
	default:
		d.malformed("unknown canonical definition")
	}
	return func(s *scope) {
		builtin := b
		builtin.Instance, builtin.Type, builtin.Options = s.instance, typ(s), s.resolveOptions(b.Options, "")
		if b.Op == TaskReturn {
			builtin.Signature = Signature(flatOrPointer(builtin.Type, MaxFlatParams) + ">")
		}
		s.defineBuiltin(builtin)
	}
}

func (d decoder) contextSlot() int {
	if d.coreValType() != 'i' {
		unsupported("a task context that is not an i32")
	}
	slot := d.u32()
	if slot >= ContextSlots {
		d.malformed("a task's context has no such slot")
	}
	return slot
}

func (d decoder) channelBuiltin(op Op, ofCopy Signature) (Builtin, typeBuilder) {
	b, index := Builtin{Op: op, Options: noOptions}, d.u32()
	switch op {
	case ChannelNew:
		b.Signature = ">I"
	case ChannelRead, ChannelWrite:
		b.Signature, b.Options = ofCopy, d.options()
	case ChannelCancelRead, ChannelCancelWrite:
		b.Signature, b.Options.Async = "i>i", d.present()
	default:
		b.Signature = "i>"
	}
	return b, func(s *scope) *Type { return itemAt[*Type](s, sortType, index) }
}
