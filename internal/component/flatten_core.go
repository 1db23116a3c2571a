package component

// A coreExtern enters the plan when something first uses it.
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

// export gives one extern for one item, under whichever name and through
// however many instances it is reached.
func (c *coreInstance) export(name string) any {
	exported := c.module.byName[name]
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

func (f *flattener) instantiateCore(module *Module, instances bag) *coreInstance {
	args := make([]*coreExtern, len(module.Imports))
	for i, imported := range module.Imports {
		f.spend(1 + len(imported.Name)/16)
		args[i] = as[*coreExtern](as[exporter](instances.export(imported.Module)).export(imported.Name))
	}
	halves, known := f.halves[module]
	if !known && f.mayPart && module.IsLarge() {
		halves[0], halves[1] = module.part()
	}
	f.halves[module] = halves
	image, code := halves[0], halves[1]
	if image == nil {
		return f.addStep(module, args)
	}
	f.flat.Parted = true
	memory := as[*coreExtern](f.addStep(image, nil).export(imageExport))
	return f.addStep(code, append(args, memory))
}

func (f *flattener) addStep(module *Module, args []*coreExtern) *coreInstance {
	f.coreInstances++
	f.coreWeight += module.weight
	if f.coreInstances > maxCoreInstances {
		refuse("instantiating it comes to more than %d core instances", maxCoreInstances)
	}
	if f.coreWeight > maxCoreWeight {
		refuse("instantiating it comes to more than %d core functions and globals", maxCoreWeight)
	}
	step := pendingStep{module: module}
	for _, arg := range args {
		step.args = append(step.args, f.use(arg))
	}
	// The empty step is a place for a fixup's start function to go.
	f.steps = append(f.steps, step, pendingStep{})
	return &coreInstance{module, len(f.steps) - 2, args, map[coreItem]*coreExtern{}}
}
