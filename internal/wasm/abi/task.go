package abi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/wasm/component"
)

// maxTasks bounds the calls between components that are under way at once.
const maxTasks = 1024

var (
	errTooManyTasks  = fmt.Errorf("the guest has more than %d tasks at once", maxTasks)
	errNoResult      = errors.New("async-lifted export failed to produce a result: a task ended without calling task.return")
	errNotAsync      = errors.New("task.return or task.cancel was called outside a function that is lifted as async")
	errResolvedTwice = errors.New("task.return or task.cancel was called more than once for a task")
	errWrongReturn   = errors.New("invalid task.return signature or options for the current task")
	errNotCancelled  = errors.New("task.cancel was called by a task that has not been cancelled")
)

// A taskState is what a task's caller knows of it. It changes only along these arrows:
//
//	initial ─advance▶ started ──────────────task.return──────────────▶ resolved
//	   │                 │                                              ▲   ▲
//	   └─────────────────┴─subtask.cancel─▶ pendingCancel ─task.return──┘   │
//	                                             │                          │
//	            the next wait that is cancellable ▼     task.cancel or .return
//	                                        cancelDelivered ────────────────┘
//
// A task that is cancelled before it has started goes on to resolved without running.
// A resolved task may run on. It ends when its code exits, which is a trap in any other state.
//
// Apart from its state, a task that has not ended is in one of four places:
//
//	running             It is its instance's exclusive task, and is not in scheduler.waiting.
//	waiting to enter    It is in scheduler.waiting, and hasEntered is false.
//	between callbacks   It is in scheduler.waiting. It has no stack, so other tasks may use its instance.
//	in mid-call         It is in scheduler.waiting, keeps its stack, and is still the exclusive task.
//
// In a plan with one store, a task that waits in mid-call stays running and turns the event loop itself.
type taskState uint8

const (
	taskInitial taskState = iota
	taskStarted
	taskPendingCancel
	taskCancelDelivered
	taskResolved
)

// A taskCaller passes a task its parameters and hears how it ends.
type taskCaller interface {
	onStart(params Value)
	onReturn(results Value)
	onCancelled()
}

type hostCaller struct{ fill, take func(Value) }

func (h hostCaller) onStart(params Value) {
	if h.fill != nil {
		h.fill(params)
	}
}

func (h hostCaller) onReturn(results Value) {
	if h.take != nil {
		h.take(results)
	}
}

func (hostCaller) onCancelled() {} // The host never cancels a task.

// A task is the specification's Task with its one Thread. Between callbacks it has no stack.
type task struct {
	*context
	lift    *component.Lift
	caller  taskCaller
	state   taskState
	storage [component.ContextSlots]uint32

	hasEntered, isWaiting, cancellable bool
	// set is what it waits for between callbacks, or nil if it has only yielded.
	set *waitableSet
	// While the task waits in mid-call, stack keeps its frames, and until reports whether it can go on.
	stack *stack
	until func() bool
}

// startTask runs a task until it first waits.
func (s *ComponentStore) startTask(lift *component.Lift, from *instance, caller taskCaller) *task {
	in := &s.instances[lift.Instance]
	in.enterFrom(from)
	s.tasks++
	if s.tasks > maxTasks {
		panic(errTooManyTasks)
	}
	t := &task{context: s.newContext(in, &lift.Options), lift: lift, caller: caller}
	// Backpressure holds back only functions whose type is async, whether or not others run as tasks.
	mustWait := lift.Type.Async && (in.backpressure > 0 || in.waitingToEnter > 0) || in.exclusive != nil
	in.waitingToEnter++
	if mustWait {
		t.startWaiting(true)
	} else {
		s.runTask(t)
	}
	in.leaveTo(from)
	return t
}

// advance runs the task until it next waits, beginning at its start or at a callback.
func (t *task) advance() {
	cancelled := t.deliverPendingCancel(true)
	if t.hasEntered {
		t.callBack(cancelled)
		return
	}
	t.hasEntered = true
	t.instance.waitingToEnter--
	if cancelled {
		t.cancel()
		t.store.tasks--
		return
	}
	t.state = taskStarted
	t.run(func() uint64 {
		args := t.lowerParams(t.lift, t.caller.onStart)
		if t.lift.Options.Async {
			return t.store.callCore(t.instance, t.lift.Core, args)
		}
		t.runToEnd(t.lift, args, t.resolve)
		return callbackExit
	})
}

// What a callback asks for, in its low four bits.
const (
	callbackExit = iota
	callbackYield
	callbackWait
)

// run makes the task its instance's exclusive one while call runs core code. The task then exits, yields or waits, as
// the code's result asks.
func (t *task) run(call func() (packed uint64)) {
	in, outer := t.instance, t.instance.running
	in.exclusive, in.running = t, activation{task: t, storage: t.storage, isCall: true}
	packed := uint32(call())
	t.storage = in.running.storage
	in.exclusive, in.running = nil, outer

	switch code, setIndex := packed&0xf, packed>>4; code {
	case callbackExit:
		if t.state != taskResolved {
			panic(errNoResult)
		}
		t.store.tasks--
	case callbackYield:
		t.startWaiting(true)
	case callbackWait:
		t.set = entryAt[*waitableSet](in, setIndex)
		t.set.waiters++
		t.startWaiting(true)
	default:
		panic(fmt.Errorf("unsupported callback code %d", code))
	}
}

// callBack calls the task's callback with the next event.
func (t *task) callBack(cancelled bool) {
	e := nextEvent(cancelled, t.set)
	if t.set != nil {
		t.set.waiters--
		t.set = nil
	}
	t.run(func() uint64 {
		args := append(t.flat[:0], uint64(e.code), uint64(e.index), uint64(e.payload))
		return t.store.callCore(t.instance, t.lift.Options.Callback, args)
	})
}

// deliverPendingCancel reports whether the task must now be told that it was cancelled, and notes that it has been.
func (t *task) deliverPendingCancel(cancellable bool) bool {
	pending := cancellable && t.state == taskPendingCancel
	if pending {
		t.state = taskCancelDelivered
	}
	return pending
}

// requestCancellation marks the task as cancelled, and resumes it at once if it can be told now.
func (t *task) requestCancellation(from *instance) {
	t.state = taskPendingCancel
	isInterruptible := t.isWaiting && t.cancellable
	if !t.hasEntered || isInterruptible && t.isReady() && t.instance.mayEnterFrom(from) {
		t.store.resume(t, from)
	}
}

func (t *task) checkMayResolve() {
	if t.state == taskResolved {
		panic(errResolvedTwice)
	}
	if t.borrows > 0 {
		panic(errBorrowsRemain)
	}
}

func (t *task) resolve(results Value) {
	t.checkMayResolve()
	t.caller.onReturn(results)
	t.state = taskResolved
}

func (t *task) cancel() {
	t.checkMayResolve()
	if t.state != taskCancelDelivered {
		panic(errNotCancelled)
	}
	t.caller.onCancelled()
	t.state = taskResolved
}

func (in *instance) asyncTask() *task {
	t := in.running.task
	if t == nil || !t.lift.Options.Async {
		panic(errNotAsync)
	}
	return t
}

func (s *ComponentStore) canonTaskReturn(in *instance, b *component.Builtin, args []uint64) {
	t := in.asyncTask()
	sameMemory := b.Options.Memory == component.None || b.Options.Memory == t.options.Memory
	if b.Type != t.lift.Type.Results || b.Options.Encoding != t.options.Encoding || !sameMemory {
		panic(errWrongReturn)
	}
	cx := s.newContext(in, &b.Options)
	copy(cx.flat[:], args)
	results, _ := cx.params(b.Type, component.MaxFlatParams)
	t.resolve(results)
}

func (s *ComponentStore) canonThreadYield(in *instance, cancellable bool) uint64 {
	if in.running.task != nil && s.block(in, func() bool { return true }, cancellable) {
		return 1
	}
	return 0
}
