package abi

import (
	"errors"
	"fmt"
	"slices"
)

var (
	errTrapped   = errors.New("it has trapped or exited")
	errUnderWay  = errors.New("it has left a task, a stream or a call to the host under way")
	errExpired   = errors.New("the guest used a handle from a request of its warm-up")
	errLentStill = errors.New("it has left a handle borrowed")
)

// A Restorable resource is one that a [Snapshot] can hold, because it keeps nothing of a request.
type Restorable interface {
	// Restorer returns a function that makes the resource again in another environment, as it is now. It returns nil if the
	// resource cannot be made again in its present state.
	Restorer() func(Environment) Resource
}

// An expired resource stands for one of this type that was part of a request before the snapshot.
type expired uint32

func (e expired) ResourceType() uint32 { return uint32(e) }

// Expire is the restorer of a resource that has no use once its request has ended, and that guests often leak or leave to
// their garbage collector. The guest can still drop it, and traps on any other use.
func Expire(r Resource) func(Environment) Resource {
	left := expired(r.ResourceType())
	return func(Environment) Resource { return left }
}

// A Snapshot is the state of a [ComponentStore] between calls. It refers to nothing in that store, never changes, and is safe
// for concurrent use.
type Snapshot struct {
	instances []savedInstance
	counts    handleCounts
}

type savedInstance struct {
	// handles has a [remake] in place of each entry. Unused slots keep their order, so a guest is given the same indices.
	handles      table
	backpressure int
}

type remake func(Environment) any

// Snapshot returns the store's state, or what keeps it from being saved.
func (s *ComponentStore) Snapshot() (*Snapshot, error) {
	switch {
	case s.trapped:
		return nil, errTrapped
	case s.tasks > 0 || slices.ContainsFunc(s.jobs, func(j *job) bool { return !j.isDone() }):
		return nil, errUnderWay
	}
	snapshot := &Snapshot{instances: make([]savedInstance, len(s.instances)), counts: s.handleCounts}
	for i := range s.instances {
		in := &s.instances[i]
		saved := savedInstance{table{slices.Clone(in.handles.slots), in.handles.free}, in.backpressure}
		for index := range saved.handles.slots {
			if err := s.saveHandle(&saved.handles.slots[index]); err != nil {
				return nil, err
			}
		}
		snapshot.instances[i] = saved
	}
	return snapshot, nil
}

// saveHandle replaces the entry in a copy of a handle with the way to make it again.
func (s *ComponentStore) saveHandle(h *handle) error {
	if h.borrowScope != nil || h.lends > 0 {
		return errLentStill
	}
	switch entry := h.entry.(type) {
	case nil:
	case *waitableSet: // It is empty, or one of its members would be refused.
		h.entry = remake(func(Environment) any { return &waitableSet{} })
	case Resource:
		var restore func(Environment) Resource
		if restorable, ok := entry.(Restorable); ok {
			restore = restorable.Restorer()
		}
		if restore == nil {
			return fmt.Errorf("it has left a handle of the type %s open", s.imports.ResourceName(entry.ResourceType()))
		}
		h.entry = remake(func(host Environment) any { return restore(host) })
	default:
		return errUnderWay
	}
	return nil
}

// Restore gives a new store the state of a snapshot from the same [Linked]. Making a resource may trap.
func (s *ComponentStore) Restore(snapshot *Snapshot) error {
	return s.guard(func() {
		s.handleCounts = snapshot.counts
		for i, saved := range snapshot.instances {
			in := &s.instances[i]
			in.handles, in.backpressure = table{slices.Clone(saved.handles.slots), saved.handles.free}, saved.backpressure
			for index := range in.handles.slots {
				if makeEntry, isSaved := in.handles.slots[index].entry.(remake); isSaved {
					in.handles.slots[index].entry = makeEntry(s.host)
				}
			}
		}
	})
}

// HasTrapped reports whether a call has ended in a trap or an exit, after which the store refuses all others.
func (s *ComponentStore) HasTrapped() bool { return s.trapped }
