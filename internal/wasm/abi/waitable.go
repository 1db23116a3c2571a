package abi

import (
	"errors"
	"slices"

	"github.com/runner/runner/internal/wasm/component"
)

// blocked is what an async operation returns if it has to wait.
const blocked = 0xffff_ffff

var (
	errSetHasWaiters = errors.New("cannot drop waitable set with waiters")
	errSetHasMembers = errors.New("cannot drop waitable set that still has waitables")
	errSyncAndSet    = errors.New("waitable cannot be used synchronously while added to a waitable set")
)

// Event codes.
const (
	eventNone uint32 = iota
	eventSubtask
	eventStreamRead
	eventStreamWrite
	eventFutureRead
	eventFutureWrite
	eventTaskCancelled
)

type event struct{ code, index, payload uint32 }

// An eventSource is a subtask, or an end of a stream or future.
type eventSource interface {
	asWaitable() *waitable
	// deliver builds the pending event. It is called only when the guest takes the event, so that it is up to date.
	deliver() (code, payload uint32)
}

// A waitable is the part of an event source that the guest can wait for. It has at most one pending event.
type waitable struct {
	source  eventSource
	owner   *instance
	index   uint32
	pending bool
	set     *waitableSet
	// awaited says that a task waits for it in mid-call.
	awaited bool
}

func (w *waitable) asWaitable() *waitable { return w }

func (s *ComponentStore) addWaitable(in *instance, source eventSource) uint32 {
	w := source.asWaitable()
	w.source, w.owner = source, in
	w.index = s.addEntry(in, source)
	return w.index
}

func (s *ComponentStore) removeWaitable(w *waitable) {
	w.join(nil)
	s.removeHandle(w.owner, w.index, notResource)
}

func (w *waitable) notify() {
	if !w.pending && w.set != nil {
		w.set.ready = append(w.set.ready, w)
	}
	w.pending = true
}

func (w *waitable) takeEvent() event {
	if w.set != nil {
		w.set.forget(w)
	}
	w.pending = false
	code, payload := w.source.deliver()
	return event{code, w.index, payload}
}

// outcome returns the result of an operation on the waitable. If there is none yet, an async operation returns blocked,
// and any other waits.
func (s *ComponentStore) outcome(w *waitable, async bool) uint32 {
	if !w.pending && async {
		return blocked
	}
	if !w.pending {
		w.awaited = true
		s.block(w.owner, func() bool { return w.pending }, false)
		w.awaited = false
	}
	return w.takeEvent().payload
}

// checkMode traps if a waitable that is in a set is used synchronously.
func (w *waitable) checkMode(async bool) {
	if !async && w.set != nil {
		panic(errSyncAndSet)
	}
}

func (w *waitable) join(set *waitableSet) {
	if w.set != nil {
		w.set.members--
		if w.pending {
			w.set.forget(w)
		}
	}
	w.set = set
	if set != nil {
		set.members++
		if w.pending {
			set.ready = append(set.ready, w)
		}
	}
}

type waitableSet struct {
	ready            []*waitable // those with an event, oldest first
	members, waiters int
}

func (set *waitableSet) hasEvent() bool { return len(set.ready) > 0 }

func (set *waitableSet) forget(w *waitable) {
	at := slices.Index(set.ready, w)
	set.ready = slices.Delete(set.ready, at, at+1)
}

// nextEvent returns what a task is told after a wait: that it was cancelled, or else the set's oldest event, or else no
// event. set may be nil.
func nextEvent(cancelled bool, set *waitableSet) event {
	switch {
	case cancelled:
		return event{code: eventTaskCancelled}
	case set == nil || !set.hasEvent():
		return event{code: eventNone}
	}
	return set.ready[0].takeEvent()
}

func (s *ComponentStore) canonWaitableSetWait(in *instance, cancellable bool, index uint32) event {
	set := entryAt[*waitableSet](in, index)
	if in.running.task == nil && set.hasEvent() {
		return nextEvent(false, set)
	}
	set.waiters++
	cancelled := s.block(in, set.hasEvent, cancellable)
	set.waiters--
	return nextEvent(cancelled, set)
}

func (s *ComponentStore) canonWaitableSetPoll(in *instance, cancellable bool, index uint32) event {
	set, t := entryAt[*waitableSet](in, index), in.running.task
	if !set.hasEvent() {
		s.runJobs() // Otherwise a guest that only polls would never get an event from the host.
	}
	return nextEvent(t != nil && t.deliverPendingCancel(cancellable), set)
}

var u32 = component.NewType(component.U32, nil, nil, 0)

var eventType = component.NewType(component.Tuple, []*component.Type{u32, u32}, nil, 0)

func (s *ComponentStore) storeEvent(in *instance, b *component.Builtin, e event, address uint32) (code uint64) {
	cx := s.newContext(in, &b.Options)
	place := cx.at(uint64(address), eventType)
	place.checkAddress()
	place.Field(0).SetBits(uint64(e.index))
	place.Field(1).SetBits(uint64(e.payload))
	cx.recycle()
	return uint64(e.code)
}

func (s *ComponentStore) canonWaitableSetDrop(in *instance, index uint32) {
	switch set := entryAt[*waitableSet](in, index); {
	case set.waiters > 0:
		panic(errSetHasWaiters)
	case set.members > 0:
		panic(errSetHasMembers)
	}
	s.removeHandle(in, index, notResource)
}

func canonWaitableJoin(in *instance, index, setIndex uint32) {
	w := entryAt[eventSource](in, index).asWaitable()
	if w.awaited {
		panic(errSyncAndSet)
	}
	if setIndex == 0 {
		w.join(nil)
	} else {
		w.join(entryAt[*waitableSet](in, setIndex))
	}
}
