package abi

import (
	"fmt"
	"slices"

	"github.com/runner/runner/internal/wasm/component"
)

// A Func is a function of the host. The handles in its type refer to the host's
// own numbers for resource types.
type Func struct {
	Type component.FuncType
	// AnyType skips the check of Type against the guest's. It suits a function that only traps, or that was made
	// from the guest's type.
	AnyType bool
	// TellsHost says that Call tells the host of the call in a way of its own, in place of [Environment.WillCall].
	TellsHost bool
	// Call reads all of params before it writes results. Both are tuples.
	Call func(host Environment, params, results Value)
	// Start is used instead of Call for an async function that may have to wait.
	Start func(host Environment, params Value) Pending
}

// A Pending call is tried until it has set its results and is [Done], or is cancelled.
type Pending interface {
	Try(results Value) Progress
	Cancel()
}

// Imports are what a host provides.
type Imports interface {
	// Func returns nil if there is none.
	Func(component.Name) *Func
	Resource(component.Name) (number uint32, found bool)
	ResourceName(number uint32) string
}

// A resourceType identifies a type at run time: by the host's number for it, or,
// below 0, by its index in the plan.
type resourceType int32

func (t resourceType) isHostType() bool { return t >= 0 }

// A Linked plan has its imports resolved and checked. It is safe for concurrent use.
type Linked struct {
	plan      *component.Plan
	imports   Imports
	funcs     []*Func
	resources []resourceType
}

// A MissingError lists the imports that the host lacks.
type MissingError struct{ Names []component.Name }

func (e *MissingError) Error() string { return fmt.Sprintf("unknown imports %v", e.Names) }

// Link checks a plan and resolves its imports.
func Link(plan *component.Plan, imports Imports) (*Linked, error) {
	if err := plan.Check(); err != nil {
		return nil, err
	}
	l := &Linked{plan, imports, make([]*Func, len(plan.Imports)), make([]resourceType, len(plan.Resources))}
	var missing []component.Name
	for i, resource := range plan.Resources {
		l.resources[i] = resourceType(-1 - i)
		if resource.Instance == component.None {
			number, found := imports.Resource(resource.Name)
			l.resources[i] = resourceType(number)
			if !found {
				missing = append(missing, resource.Name)
			}
		}
	}
	for i, imported := range plan.Imports {
		l.funcs[i] = imports.Func(imported.Name)
		if l.funcs[i] == nil {
			missing = append(missing, imported.Name)
		}
	}
	if missing != nil {
		return nil, &MissingError{missing}
	}
	for i, imported := range plan.Imports {
		if l.funcs[i].AnyType {
			continue
		}
		if err := l.check(imported.Type, l.funcs[i].Type); err != nil {
			return nil, fmt.Errorf("imports %s %w", imported.Name, err)
		}
	}
	return l, nil
}

// CheckExport returns why the host cannot call an export as a function of this type.
func (l *Linked) CheckExport(export component.Export, hosts component.FuncType) error {
	if err := l.check(l.plan.Lifts[export.Lift].Type, hosts); err != nil {
		return fmt.Errorf("exports %s %w", export.Name, err)
	}
	return nil
}

func (l *Linked) check(guests, hosts component.FuncType) error {
	if guests.Async == hosts.Async && l.same(guests.Params, hosts.Params) && l.same(guests.Results, hosts.Results) {
		return nil
	}
	declared := guests.Describe(func(i int) string {
		if l.resources[i].isHostType() {
			return l.imports.ResourceName(uint32(l.resources[i]))
		}
		return "a resource of its own"
	})
	provided := hosts.Describe(func(number int) string { return l.imports.ResourceName(uint32(number)) })
	if declared == provided {
		return fmt.Errorf("with the wrong type: a case or field differs within %s", provided)
	}
	return fmt.Errorf("with the wrong type: it has %s where runner has %s", declared, provided)
}

// same reports whether a type of the guest's equals one of the host's.
func (l *Linked) same(guests, hosts *component.Type) bool {
	switch {
	case guests == nil || hosts == nil:
		return guests == hosts
	case guests.Kind != hosts.Kind:
		return false
	case guests.Kind == component.Own || guests.Kind == component.Borrow:
		return l.resources[guests.Resource] == resourceType(hosts.Resource)
	}
	return slices.Equal(guests.Labels, hosts.Labels) && slices.EqualFunc(guests.Elems, hosts.Elems, l.same)
}
