package abi

import (
	"errors"
	"fmt"
	"slices"
)

// maxStacks bounds the tasks that are in mid-call at once, since each holds a thread.
const maxStacks = 16

var (
	errTooManyStacks = fmt.Errorf("more than %d of the guest's components are in the middle of an async call", maxStacks)
	errUnwound       = errors.New("the instance is being freed")
)

// A stack is a goroutine. A task that waits in mid-call keeps one, while its caller
// goes on. Exactly one of a store's stacks runs at any time.
type stack struct {
	inbox   chan handover
	resumer *stack // which goes on when this one waits or ends
}

// A handover passes the right to run. With a call, that is to be made and the right
// passed back. A trap is the receiver's to raise.
type handover struct {
	call func()
	from *stack
	trap any
}

// stacks are used only by plans with several stores.
type stacks struct {
	current *stack
	extra   []*stack // all but the host's
}

func newStack() *stack { return &stack{inbox: make(chan handover, 1)} }

func (s *stacks) here() *stack {
	if s.current == nil {
		s.current = newStack()
	}
	return s.current
}

func attempt(run func()) (trap any) {
	defer func() { trap = recover() }()
	run()
	return nil
}

// park waits for the right to run, making meanwhile the calls that belong on this stack.
func (s *stacks) park(me *stack) {
	for {
		got := <-me.inbox
		s.current = me
		if got.trap != nil {
			panic(got.trap)
		}
		if got.call == nil {
			return
		}
		got.from.inbox <- handover{trap: attempt(got.call)}
	}
}

// runTask runs a stretch of a task, until that ends or waits in mid-call.
func (s *Store) runTask(t *task) {
	if s.plan.Stores == nil {
		t.goOn()
		return
	}
	if len(s.extra) == maxStacks {
		panic(errTooManyStacks)
	}
	fresh := newStack()
	s.extra = append(s.extra, fresh)
	go func() {
		trap := attempt(func() {
			s.park(fresh)
			t.goOn()
		})
		s.extra = slices.DeleteFunc(s.extra, func(other *stack) bool { return other == fresh })
		fresh.resumer.inbox <- handover{trap: trap}
	}()
	s.switchTo(fresh)
}

func (s *stacks) switchTo(other *stack) { s.handTo(other, nil) }

func (s *stacks) handTo(other *stack, trap any) {
	me := s.here()
	other.resumer = me
	other.inbox <- handover{trap: trap}
	s.park(me)
}

func (s *stacks) yieldStack() {
	me := s.current
	me.resumer.inbox <- handover{}
	s.park(me)
}

// callAmongStacks keeps all of an instance's frames on one stack: wasmtime goes on
// checking depth against the stack on which a store was first entered.
func (s *Store) callAmongStacks(in *instance, extern int, args []uint64) uint64 {
	me := s.here()
	switch in.frames {
	case nil:
		in.frames = me
		defer func() { in.frames = nil }()
		return s.callHere(extern, args)
	case me:
		return s.callHere(extern, args)
	}
	var result uint64
	in.frames.inbox <- handover{call: func() { result = s.callHere(extern, args) }, from: me}
	s.park(me)
	return result
}

func (s *stacks) unwindStacks() {
	for len(s.extra) > 0 {
		attempt(func() { s.handTo(s.extra[0], errUnwound) })
	}
}
