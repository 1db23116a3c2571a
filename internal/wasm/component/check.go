package component

// Check returns an error unless every index in the plan leads to an item of the right kind,
// and each component instance uses only its own core functions and memories. The code that
// runs a plan calls it first, and so need not rely on the component having been valid.
//
// An option that a call needs may still be absent. That call traps.
func (p *Plan) Check() (err error) {
	defer catch(&err)
	p.check()
	return nil
}

func require(holds bool, otherwise string) {
	if !holds {
		invalid(otherwise)
	}
}

// at returns an item of a list, and refuses the plan if the index is out of bounds.
func at[T any](list []T, index int) *T {
	require(index >= 0 && index < len(list), "an index is out of bounds")
	return &list[index]
}

func (p *Plan) check() {
	p.checkInstances()
	for _, extern := range p.Externs {
		if extern.Step == None {
			at(p.Builtins, extern.Builtin)
		} else {
			require(at(p.Steps, extern.Step).Module != None, "a start function has an export")
		}
	}
	for _, extern := range p.Memories {
		require(at(p.Externs, extern).Step != None, "a builtin is used as a memory")
	}
	for i, step := range p.Steps {
		at(p.Parents, step.Instance)
		require(step.Module != None || len(step.Args) == 1, "a start function is missing")
		for _, arg := range step.Args {
			require(at(p.Externs, arg).Step < i, "a core instance imports what does not exist yet")
			p.checkOwner(step.Instance, arg)
		}
	}
	for i := range p.Builtins {
		p.checkBuiltin(&p.Builtins[i])
	}
	for _, lift := range p.Lifts {
		at(p.Externs, lift.Core)
		p.checkOwner(lift.Instance, lift.Core)
		p.checkOptions(lift.Instance, lift.Options)
		p.checkTuples(lift.Type.Params, lift.Type.Results)
	}
	for _, resource := range p.Resources {
		if resource.Instance != None || resource.Destructor != None {
			p.checkOwner(resource.Instance, resource.Destructor)
		}
	}
	for _, imported := range p.Imports {
		p.checkTuples(imported.Type.Params, imported.Type.Results)
	}
	for _, export := range p.Exports {
		at(p.Lifts, export.Lift)
	}
}

func (p *Plan) checkInstances() {
	require(*at(p.Parents, 0) == None, "the root has a parent")
	for i, parent := range p.Parents[1:] {
		at(p.Parents[:i+1], parent) // A parent comes first, so there is no cycle.
	}
	require(p.Stores == nil || len(p.Stores) == len(p.Parents), "an instance has no store")
	for _, store := range p.Stores {
		require(store >= 0 && store < MaxStores, "an instance has no store")
	}
}

// InstanceOf returns the component instance that an extern belongs to.
func (p *Plan) InstanceOf(extern int) int {
	e := p.Externs[extern]
	if e.Step == None {
		return p.Builtins[e.Builtin].Instance
	}
	return p.Steps[e.Step].Instance
}

// checkOwner refuses externs that belong to another component instance. A call to one could enter that instance's
// store, whose frames may be on another thread. An extern may be [None].
func (p *Plan) checkOwner(instance int, externs ...int) {
	at(p.Parents, instance)
	for _, extern := range externs {
		if extern != None {
			at(p.Externs, extern)
			require(p.InstanceOf(extern) == instance, "a component uses a core item of another")
		}
	}
}

func (p *Plan) checkOptions(instance int, o Options) {
	require(o.Encoding <= Latin1OrUTF16, "a string encoding is unknown")
	p.checkOwner(instance, o.Realloc, o.PostReturn, o.Callback)
	if o.Memory != None {
		p.checkOwner(instance, *at(p.Memories, o.Memory))
	}
}

func (p *Plan) checkTuples(types ...*Type) {
	for _, t := range types {
		require(t != nil && t.Kind == Tuple && t.resourceLimit <= len(p.Resources), "a function's type is malformed")
	}
}

func (p *Plan) checkBuiltin(b *Builtin) {
	p.checkOptions(b.Instance, b.Options)
	require(b.Signature.IsCallable() && (b.Op == CoreCall || len(b.Signature.Results()) <= MaxFlatResults), "a builtin's signature is malformed")
	switch b.Op {
	case LowerImport:
		at(p.Imports, b.Target)
	case LowerLift:
		at(p.Lifts, b.Target)
	case ResourceNew, ResourceRep:
		require(at(p.Resources, b.Target).Instance == b.Instance, "a resource is not a local resource")
	case ResourceDrop:
		at(p.Resources, b.Target)
	case ContextGet, ContextSet:
		require(b.Target >= 0 && b.Target < ContextSlots, "a task's context has no such slot")
	case TaskReturn:
		p.checkTuples(b.Type)
	}
	require(b.Op <= CoreCall, "a builtin is unknown")
	if b.Op >= ChannelNew && b.Op <= ChannelDropWritable {
		require(b.Type != nil && (b.Type.Kind == Stream || b.Type.Kind == Future) && b.Type.resourceLimit <= len(p.Resources),
			"a builtin needs the type of a stream or future")
	}
}
