// Package abi is the Component Model's canonical ABI: how values, handles and
// calls cross between a component and the host, or between two components.
//
// Functions are named as in the specification's definitions.py. One difference
// runs through all of them: a value is never lifted into the host's memory to be
// lowered again. A [Value] stays in its guest, and is read or copied from there.
//
// A trap is a panic with an error, here and in a host's functions.
package abi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/component"
)

// maxDepth bounds nested calls. wasmtime bounds only those with guest code between them.
const maxDepth = 500

var (
	errCannotEnter = errors.New("cannot enter component instance")
	errCannotLeave = errors.New("cannot leave component instance: its allocator called the host or another component, or its post-return function did")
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
}

// A Host is what a guest's imports act on. Any of its methods may trap.
type Host interface {
	// WillCall comes before each call of a [Func].
	WillCall()
	// Tick comes now and then while a large value is copied between components.
	Tick()
	// Release says that the guest has passed a resource to the host, or dropped it.
	Release(Resource)
	// Drop follows Release for a resource that the guest has dropped.
	Drop(Resource)
}

// Limits bound what a guest can make the host hold.
type Limits struct {
	// HostHandles counts handles to the host's resources, and GuestHandles those
	// to resources that the guest defines, in all of its component instances.
	HostHandles, GuestHandles int
	// SmallHandles, if set, counts handles of the host's SmallType apart from the others.
	SmallHandles int
	SmallType    uint32
	// CallBytes bounds what the host copies out of the guest for one call.
	CallBytes int
}

// A Store is the state of one instantiated plan. It is used by one goroutine at a time.
type Store struct {
	*Linked
	core   Core
	host   Host
	limits Limits

	instances                 []instance
	hostHandles, guestHandles int
	smallHandles              int
	tableSlots                int
	// contexts are kept for reuse; those below depth belong to calls under way.
	contexts []*context
	depth    int
	calls    uint64
	copied   int // values, for ticking
	trapped  bool
}

// An instance is a component instance.
type instance struct {
	parent           *instance
	handles          table
	entered, noLeave bool
}

// NewStore returns the state for core instances that are about to be made.
func (l *Linked) NewStore(core Core, host Host, limits Limits) *Store {
	s := &Store{Linked: l, core: core, host: host, limits: limits, instances: make([]instance, len(l.plan.Parents))}
	for i, parent := range l.plan.Parents {
		if parent != component.None {
			s.instances[i].parent = &s.instances[parent]
		}
	}
	return s
}

// Call calls a lifted function from the host. fill writes its parameters and take
// reads its results, both as tuples; either may be nil if its tuple is empty.
// After a trap the store refuses all calls.
func (s *Store) Call(lift int, fill, take func(Value)) (err error) {
	if s.trapped {
		return errCannotEnter
	}
	defer Catch(&err)
	s.trapped = true // unless the call returns
	s.canonLift(&s.plan.Lifts[lift], nil, fill, take)
	s.trapped = false
	return nil
}

// Catch, when deferred, turns a trap into an error.
func Catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case error:
		*err = r
	default:
		panic(r)
	}
}

// Builtin answers a core instance's call to one of the plan's builtins.
func (s *Store) Builtin(index int, args []uint64) (result uint64) {
	builtin := &s.plan.Builtins[index]
	caller := &s.instances[builtin.Instance]
	if builtin.Op == component.ResourceRep {
		return uint64(caller.handles.get(uint32(args[0]), s.resources[builtin.Target]).number)
	}
	if caller.noLeave {
		panic(errCannotLeave)
	}
	switch builtin.Op {
	case component.ResourceNew:
		return uint64(s.addHandle(caller, handle{typ: s.resources[builtin.Target], rep: rep{number: uint32(args[0])}}))
	case component.ResourceDrop:
		s.canonResourceDrop(caller, builtin.Target, uint32(args[0]))
		return 0
	default:
		return s.canonLower(caller, builtin, args)
	}
}

func (s *Store) callCore(extern int, args []uint64) uint64 {
	s.descend()
	result, err := s.core.Call(extern, args)
	if err != nil {
		panic(err)
	}
	s.depth--
	return result
}

func (s *Store) descend() {
	if s.depth == maxDepth {
		panic(errTooDeep)
	}
	s.depth++
}
