package abi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/component"
)

// resultSlot is where a flat result goes among a call's core values: after the
// parameters and the pointer for results that are not flat.
const resultSlot = component.MaxFlatParams + 1

var errBorrowsRemain = errors.New("borrow handles still remain at the end of the call")

// A context is one side of one call: the specification's LiftLowerContext, joined
// with the Task of the side that is called or the Subtask of the side that calls.
type context struct {
	store    *Store
	instance *instance
	options  *component.Options
	call     uint64 // numbers it in the store
	flat     [resultSlot + 1]uint64
	realloc  [4]uint64

	lenders []uint32 // the caller's handles that are lent for the call
	borrows int      // the borrowed handles that the callee has yet to drop
	charged int
}

func (s *Store) pushContext(in *instance, options *component.Options) *context {
	at := s.depth
	s.descend()
	for len(s.contexts) <= at {
		s.contexts = append(s.contexts, nil)
	}
	if s.contexts[at] == nil {
		s.contexts[at] = new(context)
	}
	s.calls++
	cx := s.contexts[at]
	*cx = context{store: s, instance: in, options: options, call: s.calls, lenders: cx.lenders[:0]}
	return cx
}

func (s *Store) popContext() { s.depth-- }

// canonLift runs a lifted function for a caller, which is nil for the host.
// Parameters and results move only in the two callbacks, as they do when a call is async.
func (s *Store) canonLift(lift *component.Lift, caller *instance, onStart, onResolve func(Value)) {
	callee := &s.instances[lift.Instance]
	callee.enterFrom(caller)
	cx := s.pushContext(callee, &lift.Options)

	params := Value{cx: cx, Type: lift.Type.Params, isFlat: true}
	args := cx.flat[:min(len(params.Type.Flat), component.MaxFlatParams)]
	if len(params.Type.Flat) > component.MaxFlatParams {
		params = cx.at(cx.reallocate(0, 0, params.Type.Align, uint64(params.Type.Size)), params.Type)
		args = append(args[:0], params.offset)
	}
	if onStart != nil {
		onStart(params)
	}
	cx.flat[resultSlot] = s.callCore(lift.Core, args)

	results := cx.results(lift.Type.Results, resultSlot)
	results.checkPlace()
	if cx.borrows > 0 {
		panic(errBorrowsRemain)
	}
	if onResolve != nil {
		onResolve(results)
	}
	if lift.Options.PostReturn != component.None {
		cx.callWithoutLeaving(lift.Options.PostReturn, cx.flat[resultSlot:][:min(len(results.Type.Flat), 1)])
	}
	s.popContext()
	callee.leaveTo(caller)
}

// canonLower answers a guest's call to an import or to another component.
func (s *Store) canonLower(caller *instance, builtin *component.Builtin, args []uint64) uint64 {
	cx := s.pushContext(caller, &builtin.Options)
	copy(cx.flat[:], args)
	if builtin.Op == component.LowerImport {
		params, results := cx.lowered(s.plan.Imports[builtin.Target].Type)
		s.host.WillCall()
		s.funcs[builtin.Target].Call(s.host, params, results)
		results.checkPlace()
	} else {
		s.callComponent(cx, &s.plan.Lifts[builtin.Target])
	}
	for _, index := range cx.lenders {
		caller.handles.slots[index].lends--
	}
	s.popContext()
	return cx.flat[resultSlot]
}

func (s *Store) callComponent(cx *context, lift *component.Lift) {
	// Like wasmtime, and until the specification settles recursion, refuse these outright.
	if callee := &s.instances[lift.Instance]; callee.contains(cx.instance) || cx.instance.contains(callee) {
		panic(errCannotEnter)
	}
	params, results := cx.lowered(lift.Type)
	onStart := func(to Value) { transfer(to, params) }
	onResolve := func(from Value) {
		results.checkPlace()
		transfer(results, from)
	}
	s.canonLift(lift, cx.instance, onStart, onResolve)
}

// lowered locates the values of a call that the guest makes.
func (cx *context) lowered(funcType component.FuncType) (params, results Value) {
	params = Value{cx: cx, Type: funcType.Params, isFlat: true}
	argCount := len(params.Type.Flat)
	if argCount > component.MaxFlatParams {
		params, argCount = cx.at(cx.flat[0], params.Type), 1
		params.checkPlace()
	}
	return params, cx.results(funcType.Results, argCount)
}

// results locates results, which are behind the pointer in a slot if they are not flat.
func (cx *context) results(tuple *component.Type, pointerSlot int) Value {
	if len(tuple.Flat) > component.MaxFlatResults {
		return cx.at(cx.flat[pointerSlot], tuple)
	}
	return Value{cx: cx, Type: tuple, offset: resultSlot, isFlat: true}
}

func (cx *context) callWithoutLeaving(extern int, args []uint64) uint64 {
	cx.instance.noLeave = true
	result := cx.store.callCore(extern, args)
	cx.instance.noLeave = false
	return result
}

// reallocate asks the guest's allocator for memory, and checks what it returns.
func (cx *context) reallocate(old, oldSize uint64, alignment uint32, size uint64) (address uint64) {
	if size > maxByteLength*3 { // the most that transcoding makes of the longest string
		panic(fmt.Errorf("a value of %d bytes is too large for a guest", size))
	}
	cx.realloc = [...]uint64{old, oldSize, uint64(alignment), size}
	address = uint64(uint32(cx.callWithoutLeaving(cx.options.Realloc, cx.realloc[:])))
	cx.checkRange("the allocator's result", address, size, alignment)
	return address
}

// contains reports whether other is this instance or is nested in it.
func (in *instance) contains(other *instance) bool {
	for other != nil && other != in {
		other = other.parent
	}
	return other != nil
}

// enterFrom enters the instance and those of its ancestors that the caller is not in.
func (in *instance) enterFrom(caller *instance) {
	for ; in != nil && !in.contains(caller); in = in.parent {
		if in.entered {
			panic(errCannotEnter)
		}
		in.entered = true
	}
}

func (in *instance) leaveTo(caller *instance) {
	for ; in != nil && !in.contains(caller); in = in.parent {
		in.entered = false
	}
}
