package component

// canon reads a lift, a lowering or a builtin.
func (d decoder) canon() definition {
	const lift, lower, resourceNew, resourceDrop, resourceRep = 0, 1, 2, 3, 4
	switch op := d.byte(); op {
	case lift:
		return d.lift()
	case lower:
		return d.lower()
	case resourceNew:
		return d.resourceBuiltin(ResourceNew, "i>i")
	case resourceDrop:
		return d.resourceBuiltin(ResourceDrop, "i>")
	case resourceRep:
		return d.resourceBuiltin(ResourceRep, "i>i")
	default:
		return d.asyncBuiltin(op)
	}
}

// options reads canonical options. Their indices are still the component's; resolveOptions turns them into the plan's.
func (d decoder) options() Options {
	const memory, realloc, postReturn, async, callback, coreType, gc = 3, 4, 5, 6, 7, 8, 9
	o := noOptions
	d.each(func() {
		switch code := d.byte(); code {
		case byte(UTF8), byte(UTF16), byte(Latin1OrUTF16):
			o.Encoding = Encoding(code)
		case memory:
			o.Memory = d.u32()
		case realloc:
			o.Realloc = d.u32()
		case postReturn:
			o.PostReturn = d.u32()
		case async:
			o.Async = true
		case callback:
			o.Callback = d.u32()
		case coreType, gc:
			unsupported("the canonical ABI for garbage-collected values")
		default:
			d.malformed("unknown canonical option")
		}
	})
	return o
}

func (s *scope) resolveOptions(o Options, results string) Options {
	o.Memory, o.Realloc = s.memory(o.Memory), s.coreFunc(o.Realloc, "iiii>i")
	o.PostReturn, o.Callback = s.coreFunc(o.PostReturn, Signature(results+">")), s.coreFunc(o.Callback, "iii>i")
	return o
}

func (d decoder) lift() definition {
	d.expectZero("lift")
	core, options, typeIndex := d.u32(), d.options(), d.u32()
	if options.Async && options.Callback == None {
		unsupported("async functions without a callback (stackful lifts)")
	}
	return func(s *scope) {
		funcType := itemAt[FuncType](s, sortType, typeIndex)
		signature := funcType.lifted(options)
		lift := Lift{s.instance, s.coreFunc(core, signature), funcType, s.resolveOptions(options, signature.Results())}
		s.define(sortFunc, function{LowerLift, add(&s.plan.Lifts, lift, "lifted functions"), funcType})
	}
}

func (d decoder) lower() definition {
	d.expectZero("lowering")
	index, options := d.u32(), d.options()
	return func(s *scope) {
		callee := itemAt[function](s, sortFunc, index)
		s.defineBuiltin(Builtin{callee.op, s.instance, callee.target, s.resolveOptions(options, ""), callee.funcType.lowered(options), nil})
	}
}

func (d decoder) resourceBuiltin(op Op, signature Signature) definition {
	index := d.u32()
	return func(s *scope) {
		resource := itemAt[resourceIndex](s, sortType, index)
		s.defineBuiltin(Builtin{op, s.instance, int(resource), noOptions, signature, nil})
	}
}
