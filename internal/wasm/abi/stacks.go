package abi

import (
	"errors"
	"fmt"
	"slices"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/mention"
)

// A task may wait in the middle of a call into core code, while its caller goes on. Its
// frames must stay somewhere meanwhile, so in a plan with several stores each stretch of a
// task runs on a goroutine of its own, called a stack. These invariants hold throughout:
//
//  1. Exactly one of a ComponentStore's stacks runs. Each of the others is parked on its inbox. The
//     right to run passes only through an inbox, so no field of the ComponentStore needs a lock.
//  2. The stacks that have been switched to, and have neither ended nor yielded, form a
//     chain through resumer that ends at the host's stack. A trap travels down that chain.
//  3. All core frames of one component instance are on one stack, which instance.frames names.
//     A call into the instance from elsewhere is handed to that stack and made on top of them.
//     Go keeps a goroutine on its thread while it is inside C, so a wasmtime store is never
//     entered on a second thread. wasmtime relies on that when it checks a call's depth and
//     when it walks frames to collect garbage, and package capi refuses a call that breaks it.
//  4. A call that is handed over belongs to no task, so it cannot wait. It returns before the
//     frames below it go on.
//  5. A task in mid-call is its instance's exclusive one. So no more stacks hold a thread
//     than there are instances with tasks, which is what component.Needs.Stacks counts.
//  6. No stack outlives [ComponentStore.DropAll], which unwinds each with a trap.

// MaxStacks is the most that [Limits.Stacks] should be.
const MaxStacks = 16

var errUnwound = errors.New("the instance is being freed")

type stack struct {
	inbox   chan handover
	resumer *stack // which goes on when this one waits or ends
}

// A handover passes the right to run to another stack. If call is set, the receiver makes that call and passes the
// right back to from. If trap is set, the receiver panics with it.
type handover struct {
	call func()
	from *stack
	trap error
}

// stacks are used only by plans with several stores.
type stacks struct {
	current *stack
	extra   []*stack // all but the host's
}

func newStack() *stack { return &stack{inbox: make(chan handover, 1)} }

// here returns the stack that is running. The host's own is made on first use.
func (s *stacks) here() *stack {
	if s.current == nil {
		s.current = newStack()
	}
	return s.current
}

// attempt calls run, and returns its trap if there is one.
func attempt(run func()) (trap error) {
	defer Catch(&trap)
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
func (s *ComponentStore) runTask(t *task) {
	if s.plan.Stores == nil {
		t.advance()
		return
	}
	if len(s.extra) >= s.limits.Stacks {
		panic(s.tooManyStacks())
	}
	fresh := newStack()
	s.extra = append(s.extra, fresh)
	end := func(trap error) {
		s.extra = slices.DeleteFunc(s.extra, func(other *stack) bool { return other == fresh })
		fresh.resumer.inbox <- handover{trap: trap}
	}
	bug.Go(func() {
		s.park(fresh)
		t.advance()
		end(nil)
	}, end)
	s.switchTo(fresh)
}

func (s *ComponentStore) tooManyStacks() error {
	advice := ""
	if s.limits.Stacks < MaxStacks {
		advice = "; a larger " + mention.SettingOf("max-concurrent") + " allows more"
	}
	return fmt.Errorf("more than %d of the guest's components are in the middle of an async call%s", s.limits.Stacks, advice)
}

func (s *stacks) switchTo(other *stack) { s.handTo(other, nil) }

// handTo passes the right to run, and a trap if that is not nil, to another stack. It returns when that stack has ended
// or yielded.
func (s *stacks) handTo(other *stack, trap error) {
	me := s.here()
	other.resumer = me
	other.inbox <- handover{trap: trap}
	s.park(me)
}

// yieldStack passes the right to run back to the stack that resumed this one, and waits to be resumed again.
func (s *stacks) yieldStack() {
	me := s.current
	me.resumer.inbox <- handover{}
	s.park(me)
}

// callOnInstanceStack calls core code on the stack that has the instance's other frames, or on this one if it has none.
func (s *ComponentStore) callOnInstanceStack(in *instance, extern int, args []uint64) uint64 {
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
		_ = attempt(func() { s.handTo(s.extra[0], errUnwound) })
	}
}
