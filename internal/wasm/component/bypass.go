package component

import "slices"

// maxBypasses bounds how many shims are tried, because each try goes over the whole plan.
const maxBypasses = 32

// A pendingStep is a [Step] that may yet be changed. Without a module, it calls its one argument as a start function.
// With neither a module nor arguments, it is empty and is left out of the plan.
type pendingStep struct {
	module   *Module
	args     []int
	instance int
}

func (s pendingStep) runsCode() bool {
	if s.module == nil {
		return len(s.args) > 0
	}
	return s.module.sections[sectionStart] != nil
}

// eachReference calls visit with a pointer to every use of an extern. It passes the step that needs the extern, or
// [None] if the extern is needed only once guest code runs.
func (f *flattener) eachReference(visit func(extern *int, step int)) {
	for step := range f.steps {
		for i := range f.steps[step].args {
			visit(&f.steps[step].args[i], step)
		}
	}
	f.plan.eachLateReference(func(extern *int) { visit(extern, None) })
}

// eachLateReference visits the references to externs that are used only after instantiation.
func (p *Plan) eachLateReference(visit func(extern *int)) {
	later := func(externs ...*int) {
		for _, extern := range externs {
			if *extern != None {
				visit(extern)
			}
		}
	}
	for i := range p.Memories {
		later(&p.Memories[i])
	}
	for i := range p.Builtins {
		later(&p.Builtins[i].Options.Realloc, &p.Builtins[i].Options.PostReturn)
	}
	for i := range p.Lifts {
		later(&p.Lifts[i].Core, &p.Lifts[i].Options.Realloc, &p.Lifts[i].Options.PostReturn, &p.Lifts[i].Options.Callback)
	}
	for i := range p.Resources {
		later(&p.Resources[i].Destructor)
	}
}

// bypassShims gives modules their imports directly. A builtin finds its memory when
// it is called, so only a cycle between core modules still needs a shim.
func (f *flattener) bypassShims() {
	tried, fixups := 0, map[*Module]*fixup{nil: nil}
	for step := 0; step < len(f.steps) && tried < maxBypasses; step++ {
		module := f.steps[step].module
		if _, known := fixups[module]; !known {
			fixups[module] = module.asFixup()
		}
		if filled := fixups[module]; filled != nil {
			tried++
			f.bypass(step, *filled)
		}
	}
}

// targets maps the extern of each function of a shim to the extern that it will call. It returns nil if the shim cannot
// be bypassed, because a guest could notice the difference.
func (f *flattener) targets(shimStep, fixupStep int, filled fixup) map[int]int {
	args := f.steps[fixupStep].args
	if shimStep == None || slices.ContainsFunc(f.steps[shimStep:fixupStep], pendingStep.runsCode) {
		return nil
	}
	shim := f.steps[shimStep].module
	tableUsers := 0
	f.eachReference(func(extern *int, _ int) {
		if *extern == args[filled.table] {
			tableUsers++
		}
	})
	if tableUsers != 1 || shim == nil || len(shim.functions) != len(filled.slots) || !shim.isShim() {
		return nil
	}
	targets := map[int]int{}
	for number, extern := range f.externs {
		if extern.Step != shimStep || extern.sort != sortCoreFunc {
			continue
		}
		targets[number] = args[filled.slots[shim.export(extern.Name).index]]
		if target := f.externs[targets[number]]; target.signature != extern.signature || target.Step == shimStep {
			return nil
		}
	}
	return targets
}

// bypass replaces each use of a shim's function with its target, where that exists by then. For the other uses it
// generates a smaller shim and fixup. It does nothing if the shim cannot be bypassed.
func (f *flattener) bypass(fixupStep int, filled fixup) {
	table := f.steps[fixupStep].args[filled.table]
	shimStep := f.externs[table].Step
	targets := f.targets(shimStep, fixupStep, filled)
	if targets == nil {
		return
	}
	if filled.start != None && f.externs[f.steps[fixupStep].args[filled.start]].signature != NoValues {
		return
	}
	var stillNeeded []int
	listed := map[int]bool{}
	f.eachReference(func(extern *int, step int) {
		target, inShim := targets[*extern]
		switch {
		case !inShim:
		case step == None || f.externs[target].Step < step:
			*extern = target
		case !listed[*extern]:
			stillNeeded, listed[*extern] = append(stillNeeded, *extern), true
		}
	})

	empty := pendingStep{instance: f.steps[fixupStep].instance}
	shim, fill, start := empty, empty, empty
	if filled.start != None {
		start.args = []int{f.steps[fixupStep].args[filled.start]}
	}
	if stillNeeded != nil {
		var signatures []Signature
		var names []string
		for _, extern := range stillNeeded {
			signatures, names = append(signatures, f.externs[extern].signature), append(names, f.externs[extern].Name)
			fill.args = append(fill.args, targets[extern])
		}
		shim.module = newShim(signatures, append(names, f.externs[table].Name))
		fill.module, fill.args = newFixup(signatures), append(fill.args, table)
	}
	f.steps[shimStep], f.steps[fixupStep], f.steps[fixupStep+1] = shim, fill, start
}

// settle writes the remaining steps to the plan, with the externs and modules that are still used, and renumbers all
// three.
func (f *flattener) settle() {
	numbers := map[int]int{}
	f.eachReference(func(extern *int, _ int) {
		if _, known := numbers[*extern]; !known {
			numbers[*extern] = len(f.plan.Externs)
			f.plan.Externs = append(f.plan.Externs, f.externs[*extern].Extern)
		}
		*extern = numbers[*extern]
	})
	stepNumbers, moduleNumbers := map[int]int{None: None}, map[*Module]int{nil: None}
	for i, step := range f.steps {
		if step.module == nil && step.args == nil {
			continue
		}
		if _, known := moduleNumbers[step.module]; !known {
			moduleNumbers[step.module] = len(f.flat.Modules)
			f.flat.Modules = append(f.flat.Modules, step.module)
		}
		stepNumbers[i] = len(f.plan.Steps)
		f.plan.Steps = append(f.plan.Steps, Step{moduleNumbers[step.module], step.args, step.instance})
	}
	for i := range f.plan.Externs {
		f.plan.Externs[i].Step = stepNumbers[f.plan.Externs[i].Step]
	}
}
