package abi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/wasm/component"
)

// maxDepth bounds nested calls. wasmtime bounds only those with guest code between them.
const maxDepth = 500

var (
	errCannotEnter = errors.New("cannot enter component instance")
	errCannotLeave = errors.New("cannot leave component instance: its allocator called the host or another component, or its post-return function did")
	errNoOption    = errors.New("a call needs a realloc or callback that its canonical options lack")
	errTooDeep     = fmt.Errorf("call stack exhausted: more than %d nested calls between components and destructors", maxDepth)
)

// Core is a plan's core instances.
type Core interface {
	// Memory returns one of the plan's memories, valid until Call is next used.
	// It is empty if it has not been made yet.
	Memory(index int) []byte
	// Call calls an extern. Core values are their bits; the upper half of a
	// 32-bit one is undefined.
	Call(extern int, args []uint64) (result uint64, err error)
	// Step returns the step of the plan whose start function is running, if one is.
	Step() int
}

// An Environment is what a guest's imports act on. Any of its methods may trap.
type Environment interface {
	// WillCall is called before each call of a [Func].
	WillCall()
	// Tick is called now and then while no guest code runs for long: in the event loop, and while a large value is
	// copied between components. It lets the host stop the guest.
	Tick()
	// Wait blocks until a [Job] that is [Waiting] may be able to go on.
	Wait()
	// Hold says how many bytes the store itself takes in the host's memory: its handles, tasks and jobs, and the copies
	// that it is about to make for the current call. It is called when that has changed by 64 KiB or more.
	Hold(bytes int)
	// Release says that the guest has passed a resource to the host, or dropped it.
	Release(Resource)
	// Drop follows Release for a resource that the guest has dropped.
	Drop(Resource)
}

// CountedTypes is how many of the host's resource types can have a limit of their own.
const CountedTypes = 40

// Limits bound what a guest can make the host hold.
type Limits struct {
	// HostHandles counts handles to the host's resources, and GuestHandles those
	// to resources that the guest defines, in all of its component instances.
	HostHandles, GuestHandles int
	// SmallHandles, if set, counts handles of the host's SmallType apart from the others.
	SmallHandles int
	SmallType    uint32
	// OfType, if set, bounds the handles of single types of the host's, by their numbers. 0 is no bound.
	OfType *[CountedTypes]int32
	// Waitables counts subtasks, waitable sets and the ends of streams and futures.
	Waitables int
	// Stacks counts the tasks that wait in mid-call, each on a thread. See [MaxStacks].
	Stacks int
	// CallBytes bounds what the host copies out of the guest for one call.
	CallBytes int
}

// A ComponentStore is the state of one instantiated plan: its component instances, handles and tasks. It is used by
// one goroutine at a time.
type ComponentStore struct {
	*Linked
	core   Core
	host   Environment
	limits Limits

	instances []instance
	handleCounts
	reportedSize    int // what the host was last told that the store holds
	recycledContext *context
	depth           int
	copied          int // counts the values that transfer has copied, to know when to call Tick
	trapped         bool
	scheduler
	stacks
}

// handleCounts hold a store to its [Limits].
type handleCounts struct {
	hostHandles, guestHandles int
	smallHandles, waitables   int
	ofType                    [CountedTypes]int32
	tableSlots                int
}

// An instance is a component instance.
type instance struct {
	parent               *instance
	handles              table
	entered, mayNotLeave bool
	running              activation

	backpressure, waitingToEnter int
	// exclusive is the task that has begun to run and has not returned to the event loop.
	exclusive *task
	// frames is the stack that has its core frames, if it has any and the plan has several stores.
	frames *stack
}

// An activation is the innermost call into an instance.
type activation struct {
	task    *task // nil for a call that cannot wait
	storage [component.ContextSlots]uint32
	// isCall is false for a start function. wasmtime calls those itself, so the only sign that the next one has begun
	// is that the plan's step has changed.
	isCall bool
	step   int
}

// storage returns the values that the innermost call into an instance keeps. Each call starts with zeroes.
func (s *ComponentStore) storage(in *instance) *[component.ContextSlots]uint32 {
	if !in.running.isCall && in.running.step != s.core.Step() {
		in.running = activation{step: s.core.Step()}
	}
	return &in.running.storage
}

// NewStore returns the state for core instances that are about to be made.
func (l *Linked) NewStore(core Core, host Environment, limits Limits) *ComponentStore {
	s := &ComponentStore{Linked: l, core: core, host: host, limits: limits, instances: make([]instance, len(l.plan.Parents))}
	for i, parent := range l.plan.Parents {
		if parent != component.None {
			s.instances[i].parent = &s.instances[parent]
		}
	}
	return s
}

// Call calls a lifted function from the host. fill writes its parameters and take
// reads its results, both as tuples; either may be nil if its tuple is empty.
// A task may outlive the call; see [ComponentStore.Finish]. After a trap the store refuses all calls.
func (s *ComponentStore) Call(index int, fill, take func(Value)) error {
	return s.guard(func() {
		lift := &s.plan.Lifts[index]
		if !lift.IsTask() {
			s.canonLift(lift, nil, fill, take)
			return
		}
		t := s.startTask(lift, nil, hostCaller{fill, take})
		s.runUntil(func() bool { return t.state == taskResolved })
	})
}

// Finish runs the event loop until no task is left, and either doneEnough returns true or the host's jobs can get no
// further.
func (s *ComponentStore) Finish(doneEnough func() bool) error {
	return s.guard(func() {
		s.runUntil(func() bool { return s.tasks == 0 })
		for !doneEnough() && s.step(doneEnough) {
		}
	})
}

// Continue runs the tasks and jobs that have outlived their calls, until enough returns true. If they can get no
// further, that is a deadlock. If patient is set it is not: Continue then waits for the host to wake it, and asks
// enough again.
func (s *ComponentStore) Continue(enough func() bool, patient bool) error {
	return s.guard(func() {
		for patient && !enough() {
			if !s.step(enough) {
				s.host.Wait()
			}
		}
		s.runUntil(func() bool { return patient || enough() })
	})
}

// guard runs a call from the host and returns its trap as an error. After a trap it refuses every later call.
func (s *ComponentStore) guard(run func()) (err error) {
	if s.trapped {
		return errCannotEnter
	}
	defer Catch(&err)
	s.trapped = true // It is cleared only if run returns.
	run()
	s.reportSize(0)
	s.trapped = false
	return nil
}

// Catch, when deferred, turns a trap into an error.
func Catch(err *error) {
	if trap := bug.ErrorOf(recover()); trap != nil {
		*err = trap
	}
}

// callCore calls core code of an instance, on the stack that has its other frames.
func (s *ComponentStore) callCore(in *instance, extern int, args []uint64) uint64 {
	if extern == component.None {
		panic(errNoOption)
	}
	if s.plan.Stores != nil {
		return s.callOnInstanceStack(in, extern, args)
	}
	return s.callHere(extern, args)
}

func (s *ComponentStore) callHere(extern int, args []uint64) uint64 {
	s.descend()
	result, err := s.core.Call(extern, args)
	if err != nil {
		panic(err)
	}
	s.depth--
	return result
}

// callInNewActivation calls an allocator or a destructor. These belong to no task, and get context storage of their
// own.
func (s *ComponentStore) callInNewActivation(in *instance, extern int, args []uint64) uint64 {
	outer := in.running
	in.running = activation{isCall: true}
	result := s.callCore(in, extern, args)
	in.running = outer
	return result
}

// descend counts one more nested call, and traps at maxDepth. The caller decrements depth afterwards.
func (s *ComponentStore) descend() {
	if s.depth == maxDepth {
		panic(errTooDeep)
	}
	s.depth++
}
