package component

import (
	"slices"
	"strconv"
)

// minForwarded is the fewest uses of builtins for which a forwarding module pays. Making that many builtins costs as
// much as making one more instance.
const minForwarded = 12

// ImportsOnlyBuiltins reports whether a step can be linked once for all instances of
// the plan. Any other needs its builtins made anew for each.
func (p *Plan) ImportsOnlyBuiltins(step Step) bool {
	return step.Module != None && len(step.Args) > 0 &&
		!slices.ContainsFunc(step.Args, func(arg int) bool { return p.Externs[arg].Step != None })
}

// BuiltinsToMake lists the builtin externs that must be made for each instance of the plan. It leaves out those that
// are used only by steps for which [Plan.ImportsOnlyBuiltins] holds.
func (p *Plan) BuiltinsToMake() (externs []int) {
	note := func(extern *int) {
		if p.Externs[*extern].Step == None {
			externs = append(externs, *extern)
		}
	}
	p.eachLateReference(note)
	for _, step := range p.Steps {
		if !p.ImportsOnlyBuiltins(step) {
			for i := range step.Args {
				note(&step.Args[i])
			}
		}
	}
	slices.Sort(externs)
	return slices.Compact(externs)
}

// forwardBuiltins saves making builtins anew for each instance. Steps that import builtins among other things get them
// from a generated module instead, which only exports what it imports, and so can be linked once.
func (f *flattener) forwardBuiltins() {
	p := f.plan
	uses := make([][]*int, len(p.Parents))
	for _, step := range p.Steps {
		if step.Module == None || p.ImportsOnlyBuiltins(step) {
			continue
		}
		for i, arg := range step.Args {
			if extern := p.Externs[arg]; extern.Step == None {
				instance := p.Builtins[extern.Builtin].Instance
				uses[instance] = append(uses[instance], &step.Args[i])
			}
		}
	}

	var forwarders []Step
	firstNew := len(p.Externs)
	for instance, args := range uses {
		if len(args) < minForwarded {
			continue
		}
		step, forwarded := Step{Module: len(f.flat.Modules), Instance: instance}, map[int]int{}
		var signatures []Signature
		for _, arg := range args {
			if _, known := forwarded[*arg]; !known {
				forwarded[*arg] = len(p.Externs)
				p.Externs = append(p.Externs, Extern{len(forwarders), strconv.Itoa(len(step.Args)), None})
				step.Args, signatures = append(step.Args, *arg), append(signatures, p.Builtins[p.Externs[*arg].Builtin].Signature)
			}
			*arg = forwarded[*arg]
		}
		forwarders, f.flat.Modules = append(forwarders, step), append(f.flat.Modules, newForwarder(signatures))
	}
	for i := range p.Externs[:firstNew] {
		if p.Externs[i].Step != None {
			p.Externs[i].Step += len(forwarders)
		}
	}
	p.Steps = append(forwarders, p.Steps...)
}

// newForwarder imports a function of each signature, and exports it under its index.
func newForwarder(signatures []Signature) *Module {
	m := appendVector(moduleWithTypes(signatures), sectionImport, len(signatures), func(b []byte, i int) []byte {
		return appendIndex(append(appendName(appendName(b, ""), strconv.Itoa(i)), byte(sortCoreFunc)), i)
	})
	return readModule(newReader(appendVector(m, sectionExport, len(signatures), func(b []byte, i int) []byte {
		return appendIndex(append(appendName(b, strconv.Itoa(i)), byte(sortCoreFunc)), i)
	})))
}
