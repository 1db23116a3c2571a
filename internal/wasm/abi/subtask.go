package abi

import (
	"errors"

	"github.com/runner/runner/internal/wasm/component"
)

var (
	errUnresolved     = errors.New("cannot drop a subtask which has not yet resolved")
	errCancelledTwice = errors.New("subtask.cancel was called after a subtask had ended or been cancelled")
)

type subtaskState uint32

const (
	subtaskStarting subtaskState = iota
	subtaskStarted
	subtaskReturned
	subtaskCancelledBeforeStarted
	subtaskCancelledBeforeReturned
)

// A subtask is the caller's side of a call that may have to wait.
type subtask struct {
	waitable
	cx              *context
	params, results Value
	state           subtaskState
	// cancel asks the callee to stop. It is nil once the caller has done so.
	cancel    func()
	delivered bool
}

func (sub *subtask) isResolved() bool { return sub.state >= subtaskReturned }

func (sub *subtask) become(state subtaskState) {
	sub.state = state
	if sub.owner != nil {
		sub.notify()
	}
}

func (sub *subtask) onStart(params Value) {
	sub.become(subtaskStarted)
	transfer(params, sub.params)
}

func (sub *subtask) onReturn(results Value) {
	sub.results.checkAddress()
	transfer(sub.results, results)
	sub.become(subtaskReturned)
}

func (sub *subtask) onCancelled() {
	if sub.state == subtaskStarting {
		sub.become(subtaskCancelledBeforeStarted)
	} else {
		sub.become(subtaskCancelledBeforeReturned)
	}
}

// handOut adds a subtask that has not resolved at once to the caller's table. It returns the state and the handle,
// packed as the result of an async call.
func (sub *subtask) handOut() uint64 {
	return uint64(sub.state) | uint64(sub.cx.store.addWaitable(sub.cx.instance, sub))<<4
}

func (sub *subtask) deliver() (code, payload uint32) {
	if sub.isResolved() {
		sub.delivered = true
		sub.cx.endLoans()
	}
	return eventSubtask, uint32(sub.state)
}

// awaitComponent starts a task in another component, and returns the caller's side of it.
func (s *ComponentStore) awaitComponent(cx *context, lift *component.Lift, params, results Value) *subtask {
	if lift.Type.Async && !cx.options.Async && cx.instance.running.task == nil {
		panic(errCannotBlock)
	}
	sub := &subtask{cx: cx, params: params, results: results}
	t := s.startTask(lift, cx.instance, sub)
	sub.cancel = func() { t.requestCancellation(cx.instance) }
	return sub
}

// awaitHost tries a call to the host once, and returns nil if that finishes it. Otherwise it starts a job that keeps
// trying, and returns the subtask.
func (s *ComponentStore) awaitHost(cx *context, call Pending, results Value) *subtask {
	if call.Try(results) == Done {
		return nil
	}
	sub := &subtask{cx: cx, state: subtaskStarted}
	j := s.spawn(func() Progress {
		progress := call.Try(results)
		if progress == Done {
			call = nil // The guest may keep the subtask for long, and the call holds its arguments and its result.
			sub.become(subtaskReturned)
		}
		return progress
	})
	sub.cancel = func() {
		j.try = nil
		call.Cancel()
		sub.onCancelled()
	}
	return sub
}

func (s *ComponentStore) canonSubtaskCancel(in *instance, async bool, index uint32) uint32 {
	sub := entryAt[*subtask](in, index)
	if sub.delivered || sub.cancel == nil {
		panic(errCancelledTwice)
	}
	sub.checkMode(async)
	cancel := sub.cancel
	sub.cancel = nil
	if !sub.isResolved() {
		cancel()
	}
	if !sub.isResolved() && async {
		return blocked
	}
	if !sub.isResolved() {
		sub.awaited = true
		s.block(in, sub.isResolved, false)
		sub.awaited = false
	}
	return sub.takeEvent().payload
}

func (s *ComponentStore) canonSubtaskDrop(in *instance, index uint32) {
	sub := entryAt[*subtask](in, index)
	if !sub.delivered {
		panic(errUnresolved)
	}
	s.removeWaitable(&sub.waitable)
}
