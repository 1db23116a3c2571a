package component

import "slices"

// A coreExtern is a core function, table, memory, global or tag during flattening. It enters the plan when something
// first uses it.
type coreExtern struct {
	Extern
	sort      sort
	signature Signature
	index     int // in the flattener's externs
}

func (f *flattener) use(extern *coreExtern) int {
	if extern.index == None {
		f.spend(len(extern.Name))
		extern.index = add(&f.externs, extern, "core imports")
	}
	return extern.index
}

// A coreInstance is the outcome of a step.
type coreInstance struct {
	module  *Module
	step    int
	args    []*coreExtern
	exports map[coreItem]*coreExtern
}

// export returns the extern for an export. An item always gives the same extern, under whichever name and through
// however many instances it is reached.
func (c *coreInstance) export(name string) any {
	exported := c.module.export(name)
	if exported == nil {
		invalid("a core export is missing")
	}
	if imports := c.module.imported[exported.sort]; exported.index < len(imports) {
		return c.args[imports[exported.index]]
	}
	if c.exports[exported.coreItem] == nil {
		c.exports[exported.coreItem] = &coreExtern{Extern{c.step, name, None}, exported.sort, exported.Signature, None}
	}
	return c.exports[exported.coreItem]
}

// instantiateCore adds the step that instantiates a module, or two steps if the module is split.
func (s *scope) instantiateCore(module *Module, instances namedItems) *coreInstance {
	args := make([]*coreExtern, len(module.Imports))
	for i, imported := range module.Imports {
		s.spend(1 + (len(imported.Module)+len(imported.Name))/16)
		args[i] = as[*coreExtern](as[exporter](instances.export(imported.Module)).export(imported.Name))
	}
	halves, known := s.halves[module]
	if !known {
		halves[0], halves[1] = module.split(s.splitting)
	}
	s.halves[module] = halves
	image, code := halves[0], halves[1]
	if image == nil {
		return s.addStep(module, args)
	}
	s.flat.Split = true
	memory := as[*coreExtern](s.addStep(image, nil).export(imageExport))
	return s.addStep(code, append(args, memory))
}

func (s *scope) addStep(module *Module, args []*coreExtern) *coreInstance {
	s.coreInstances++
	s.recordBytes += module.Needs.RecordBytes
	if s.coreInstances > maxCoreInstances {
		refuse("instantiating it comes to more than %d core instances", maxCoreInstances)
	}
	if s.recordBytes > MaxRecordBytes {
		refuse("instantiating it comes to more than %d MiB of records for core functions, globals and elements", MaxRecordBytes>>20)
	}
	step := pendingStep{module: module, instance: s.instance}
	for _, arg := range args {
		step.args = append(step.args, s.use(arg))
	}
	// The empty step is reserved for the start function of a fixup module, in case the module is bypassed.
	s.steps = append(s.steps, step, pendingStep{})
	return &coreInstance{module, len(s.steps) - 2, args, map[coreItem]*coreExtern{}}
}

// assignStores gives each component instance with core code a store of its own, if
// there are several and any of them runs tasks.
func (p *Plan) assignStores() {
	numbers := map[int]int{}
	count := func(instance int) {
		if _, known := numbers[instance]; !known {
			numbers[instance] = len(numbers)
		}
	}
	for _, step := range p.Steps {
		count(step.Instance)
	}
	for _, extern := range p.Externs {
		if extern.Step == None {
			count(p.Builtins[extern.Builtin].Instance)
		}
	}
	if len(numbers) < 2 || !slices.ContainsFunc(p.Lifts, func(l Lift) bool { return l.IsTask() }) {
		return
	}
	if len(numbers) > MaxStores {
		refuse("it has async functions and more than %d component instances with core code", MaxStores)
	}
	p.Stores = make([]int, len(p.Parents))
	for instance, number := range numbers {
		p.Stores[instance] = number
	}
}
