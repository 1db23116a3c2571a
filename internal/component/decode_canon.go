package component

// canon reads a lift, a lowering or a builtin.
func (d decoder) canon() definition {
	const lift, lower, resourceNew, resourceDrop, resourceRep = 0, 1, 2, 3, 4
	const lastAsync, firstShared, lastShared = 0x2d, 0x40, 0x42
	switch op := d.byte(); {
	case op == lift:
		return d.lift()
	case op == lower:
		return d.lower()
	case op == resourceNew:
		return d.resourceBuiltin(ResourceNew, "i>i")
	case op == resourceDrop:
		return d.resourceBuiltin(ResourceDrop, "i>")
	case op == resourceRep:
		return d.resourceBuiltin(ResourceRep, "i>i")
	case op <= lastAsync:
		lackAsync("async built-ins")
	case op >= firstShared && op <= lastShared:
		lack("threads")
	}
	d.malformed("unknown canonical definition")
	return nil
}

// options returns them with the indices of the component, not yet of the plan.
func (d decoder) options() Options {
	const memory, realloc, postReturn, async, callback, coreType, gc = 3, 4, 5, 6, 7, 8, 9
	o := Options{Memory: None, Realloc: None, PostReturn: None}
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
		case async, callback:
			lackAsync("async calls")
		case coreType, gc:
			lack("the canonical ABI for garbage-collected values")
		default:
			d.malformed("unknown canonical option")
		}
	})
	return o
}

func (s *scope) resolveOptions(o Options, results string) Options {
	return Options{o.Encoding, s.memory(o.Memory), s.coreFunc(o.Realloc, "iiii>i"), s.coreFunc(o.PostReturn, Signature(results+">"))}
}

func (d decoder) lift() definition {
	d.expectZero("lift")
	core, options, typeIndex := d.u32(), d.options(), d.u32()
	return func(s *scope) {
		funcType := itemAt[FuncType](s, sortType, typeIndex)
		signature := funcType.lifted()
		lift := Lift{s.instance, s.coreFunc(core, signature), funcType, s.resolveOptions(options, signature.Results())}
		s.define(sortFunc, function{LowerLift, add(&s.plan.Lifts, lift, "lifted functions"), funcType})
	}
}

func (d decoder) lower() definition {
	d.expectZero("lowering")
	index, options := d.u32(), d.options()
	return func(s *scope) {
		callee := itemAt[function](s, sortFunc, index)
		s.defineBuiltin(Builtin{callee.op, s.instance, callee.target, s.resolveOptions(options, ""), callee.funcType.lowered()})
	}
}

func (d decoder) resourceBuiltin(op Op, signature Signature) definition {
	index := d.u32()
	return func(s *scope) {
		resource := itemAt[resourceIndex](s, sortType, index)
		s.defineBuiltin(Builtin{op, s.instance, int(resource), Options{UTF8, None, None, None}, signature})
	}
}
