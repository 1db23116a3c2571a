package abi

import (
	"errors"

	"github.com/runner/runner/internal/wasm/component"
)

var (
	errBackpressure = errors.New("backpressure counter overflow")
	errNoBuiltin    = errors.New("a core function that the plan lacks was called")
)

// Builtin answers a core instance's call to one of the plan's builtins. The indices within the builtin need no check,
// because [Link] has checked the plan. args must be at least as long as the builtin's parameters.
func (s *ComponentStore) Builtin(index int, args []uint64) (result uint64) {
	if uint(index) >= uint(len(s.plan.Builtins)) {
		panic(errNoBuiltin)
	}
	b := &s.plan.Builtins[index]
	caller := &s.instances[b.Instance]
	switch b.Op {
	case component.ResourceRep:
		return uint64(caller.handles.get(uint32(args[0]), s.resources[b.Target]).number)
	case component.ContextGet:
		return uint64(s.storage(caller)[b.Target])
	case component.ContextSet:
		s.storage(caller)[b.Target] = uint32(args[0])
	case component.BackpressureInc:
		caller.addBackpressure(1)
	case component.BackpressureDec:
		caller.addBackpressure(-1)
	default:
		if caller.mayNotLeave {
			panic(errCannotLeave)
		}
		if s.plan.Stores != nil && caller.frames == nil { // wasmtime calls a start function itself, so no stack is noted yet.
			caller.frames = s.here()
			defer func() { caller.frames = nil }()
		}
		return s.callOutward(caller, b, args)
	}
	return 0
}

func (in *instance) addBackpressure(n int) {
	in.backpressure += n
	if in.backpressure < 0 || in.backpressure == 1<<16 {
		panic(errBackpressure)
	}
}

// callOutward runs the builtins that count as leaving the instance, which an allocator or a post-return function may
// not call.
func (s *ComponentStore) callOutward(caller *instance, b *component.Builtin, args []uint64) (result uint64) {
	arg := func(i int) uint32 { return uint32(args[i]) }
	switch b.Op {
	case component.LowerImport, component.LowerLift:
		return s.canonLower(caller, b, args)
	case component.ResourceNew:
		return uint64(s.addHandle(caller, handle{typ: s.resources[b.Target], number: arg(0)}))
	case component.ResourceDrop:
		s.canonResourceDrop(caller, b.Target, arg(0))
	case component.TaskReturn:
		s.canonTaskReturn(caller, b, args)
	case component.TaskCancel:
		caller.asyncTask().cancel()
	case component.ThreadYield:
		return s.canonThreadYield(caller, b.Options.Cancellable)
	case component.SubtaskCancel:
		return uint64(s.canonSubtaskCancel(caller, b.Options.Async, arg(0)))
	case component.SubtaskDrop:
		s.canonSubtaskDrop(caller, arg(0))
	case component.WaitableSetNew:
		return uint64(s.addEntry(caller, &waitableSet{}))
	case component.WaitableSetWait:
		return s.storeEvent(caller, b, s.canonWaitableSetWait(caller, b.Options.Cancellable, arg(0)), arg(1))
	case component.WaitableSetPoll:
		return s.storeEvent(caller, b, s.canonWaitableSetPoll(caller, b.Options.Cancellable, arg(0)), arg(1))
	case component.WaitableSetDrop:
		s.canonWaitableSetDrop(caller, arg(0))
	case component.WaitableJoin:
		canonWaitableJoin(caller, arg(0), arg(1))
	case component.ChannelNew:
		return s.canonChannelNew(caller, b.Type)
	case component.ChannelRead, component.ChannelWrite:
		return uint64(s.canonCopy(endAt(caller, arg(0), b.Type, b.Op == component.ChannelWrite), &b.Options, args[1:]))
	case component.ChannelCancelRead, component.ChannelCancelWrite:
		return uint64(endAt(caller, arg(0), b.Type, b.Op == component.ChannelCancelWrite).cancel(b.Options.Async))
	case component.ChannelDropReadable, component.ChannelDropWritable:
		s.canonChannelDrop(endAt(caller, arg(0), b.Type, b.Op == component.ChannelDropWritable))
	}
	return 0
}
