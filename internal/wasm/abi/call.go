package abi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/wasm/component"
)

// resultSlot is where a flat result goes among a call's core values: after the
// parameters and the pointer for results that are not flat.
const resultSlot = component.MaxFlatParams + 1

var errBorrowsRemain = errors.New("borrow handles still remain at the end of the call")

// A context is one side of one call: the specification's LiftLowerContext, joined
// with the Task of the side that is called or the Subtask of the side that calls.
type context struct {
	store    *ComponentStore
	instance *instance
	options  *component.Options
	flat     [resultSlot + 1]uint64
	realloc  [4]uint64

	lentHandles []uint32 // the caller's handles that are lent for the call
	borrows     int      // the borrowed handles that the callee has yet to drop
	charged     int

	nextRecycled *context
}

func (s *ComponentStore) newContext(in *instance, options *component.Options) *context {
	cx := s.recycledContext
	if cx == nil {
		cx = new(context)
	}
	s.recycledContext = cx.nextRecycled
	*cx = context{store: s, instance: in, options: options, lentHandles: cx.lentHandles[:0]}
	return cx
}

// recycle keeps the context for the next call, which saves an allocation worth about 4% of a small request. Nothing may
// refer to the context any more. That holds after a call that the host has answered at once, since the host lends no
// handles and has started no job. It holds after a call from the host that needs no task, once its borrows have been dropped.
func (cx *context) recycle() {
	cx.nextRecycled, cx.store.recycledContext = cx.store.recycledContext, cx
}

// endLoans gives the caller back the handles that it has lent for the call.
func (cx *context) endLoans() {
	for _, index := range cx.lentHandles {
		cx.instance.handles.slots[index].lends--
	}
}

// canonLift runs a lifted function that cannot wait, and so needs no task. caller is nil if the host calls.
// Parameters and results move only in the two callbacks.
func (s *ComponentStore) canonLift(lift *component.Lift, caller *instance, onStart, onResolve func(Value)) {
	callee := &s.instances[lift.Instance]
	callee.enterFrom(caller)
	s.descend()
	cx, outer := s.newContext(callee, &lift.Options), callee.running
	callee.running = activation{isCall: true}
	cx.runToEnd(lift, cx.lowerParams(lift, onStart), onResolve)
	callee.running = outer
	s.depth--
	if callee.leaveTo(caller); caller == nil {
		cx.recycle()
	}
}

// lowerParams has fill write a call's parameters into the callee, and returns the core arguments for the call.
func (cx *context) lowerParams(lift *component.Lift, fill func(Value)) (args []uint64) {
	params := Value{cx: cx, Type: lift.Type.Params, isFlat: true}
	args = cx.flat[:min(len(params.Type.Flat), component.MaxFlatParams)]
	if len(params.Type.Flat) > component.MaxFlatParams {
		params = cx.at(cx.reallocate(0, 0, params.Type.Align, uint64(params.Type.Size)), params.Type)
		args = append(args[:0], params.offset)
	}
	if fill != nil {
		fill(params)
	}
	return args
}

// runToEnd calls a function that was lifted synchronously.
func (cx *context) runToEnd(lift *component.Lift, args []uint64, take func(Value)) {
	cx.flat[resultSlot] = cx.store.callCore(cx.instance, lift.Core, args)
	results := cx.results(lift.Type.Results, component.MaxFlatResults, resultSlot)
	results.checkAddress()
	if cx.borrows > 0 {
		panic(errBorrowsRemain)
	}
	if take != nil {
		take(results)
	}
	if lift.Options.PostReturn != component.None {
		cx.instance.mayNotLeave = true
		cx.store.callCore(cx.instance, lift.Options.PostReturn, cx.flat[resultSlot:][:min(len(results.Type.Flat), 1)])
		cx.instance.mayNotLeave = false
	}
}

// canonLower answers a guest's call to an import or to another component.
func (s *ComponentStore) canonLower(caller *instance, builtin *component.Builtin, args []uint64) (result uint64) {
	s.descend()
	cx := s.newContext(caller, &builtin.Options)
	copy(cx.flat[:], args)
	var pending *subtask
	if builtin.Op == component.LowerImport {
		pending = s.callHost(cx, builtin.Target)
	} else {
		pending = s.callComponent(cx, &s.plan.Lifts[builtin.Target])
	}
	if pending != nil && !pending.isResolved() && !builtin.Options.Async {
		s.block(caller, pending.isResolved, false)
	}
	s.depth--
	if cx.charged >= sizeStep {
		s.reportSize(0) // The copies are garbage now, or on the charge of whatever has kept them.
	}
	switch {
	case pending != nil && !pending.isResolved():
		return pending.handOut()
	case builtin.Options.Async:
		result = uint64(subtaskReturned)
	default:
		result = cx.flat[resultSlot]
	}
	cx.endLoans()
	if pending == nil && builtin.Op == component.LowerImport {
		cx.recycle()
	}
	return result
}

// callHost calls an import. It returns a subtask if the call has not finished at once, and otherwise nil.
func (s *ComponentStore) callHost(cx *context, index int) *subtask {
	params, results := cx.lowered(s.plan.Imports[index].Type)
	if !s.funcs[index].TellsHost {
		s.host.WillCall()
	}
	if start := s.funcs[index].Start; start != nil {
		results.checkAddress()
		return s.awaitHost(cx, start(s.host, params), results)
	}
	s.funcs[index].Call(s.host, params, results)
	results.checkAddress()
	return nil
}

// callComponent calls a function of another component. It returns a subtask if that function runs as a task, and
// otherwise nil.
func (s *ComponentStore) callComponent(cx *context, lift *component.Lift) *subtask {
	// Refuse calls between an instance and its own ancestors or descendants, as wasmtime does. The specification has
	// not settled such recursion.
	if callee := &s.instances[lift.Instance]; callee.contains(cx.instance) || cx.instance.contains(callee) {
		panic(errCannotEnter)
	}
	params, results := cx.lowered(lift.Type)
	if lift.IsTask() {
		return s.awaitComponent(cx, lift, params, results)
	}
	onStart := func(to Value) { transfer(to, params) }
	onResolve := func(from Value) {
		results.checkAddress()
		transfer(results, from)
	}
	s.canonLift(lift, cx.instance, onStart, onResolve)
	return nil
}

// lowered locates the parameters and results of a call that the guest makes.
func (cx *context) lowered(funcType component.FuncType) (params, results Value) {
	maxParams, maxResults := component.MaxFlatParams, component.MaxFlatResults
	if cx.options.Async {
		maxParams, maxResults = component.MaxFlatAsyncParams, 0
	}
	params, argCount := cx.params(funcType.Params, maxParams)
	return params, cx.results(funcType.Results, maxResults, argCount)
}

// params locates parameters, which are behind a pointer if they take more than maxFlat core values. It also returns how
// many core arguments they use.
func (cx *context) params(tuple *component.Type, maxFlat int) (_ Value, argCount int) {
	if len(tuple.Flat) <= maxFlat {
		return Value{cx: cx, Type: tuple, isFlat: true}, len(tuple.Flat)
	}
	inMemory := cx.at(cx.flat[0], tuple)
	inMemory.checkAddress()
	return inMemory, 1
}

// results locates results, which are behind the pointer in a slot if they are not flat.
func (cx *context) results(tuple *component.Type, maxFlat, pointerSlot int) Value {
	if len(tuple.Flat) > maxFlat {
		return cx.at(cx.flat[pointerSlot], tuple)
	}
	return Value{cx: cx, Type: tuple, offset: resultSlot, isFlat: true}
}

// reallocate asks the guest's allocator for memory, and checks what it returns.
func (cx *context) reallocate(old, oldSize uint64, alignment uint32, size uint64) (address uint64) {
	if size > maxByteLength*3 { // the most that transcoding makes of the longest string
		panic(fmt.Errorf("a value of %d bytes is too large for a guest", size))
	}
	cx.realloc = [...]uint64{old, oldSize, uint64(alignment), size}
	cx.instance.mayNotLeave = true
	address = uint64(uint32(cx.store.callInNewActivation(cx.instance, cx.options.Realloc, cx.realloc[:])))
	cx.instance.mayNotLeave = false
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

func (in *instance) mayEnterFrom(caller *instance) bool {
	for ; in != nil && !in.contains(caller); in = in.parent {
		if in.entered {
			return false
		}
	}
	return true
}

// enterFrom enters the instance and those of its ancestors that the caller is not in.
func (in *instance) enterFrom(caller *instance) {
	if !in.mayEnterFrom(caller) {
		panic(errCannotEnter)
	}
	for ; in != nil && !in.contains(caller); in = in.parent {
		in.entered = true
	}
}

func (in *instance) leaveTo(caller *instance) {
	for ; in != nil && !in.contains(caller); in = in.parent {
		in.entered = false
	}
}
