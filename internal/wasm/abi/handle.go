package abi

import (
	"errors"
	"fmt"
	"math"

	"github.com/runner/runner/internal/wasm/component"
)

var (
	errStillLent       = errors.New("cannot remove owned resource while borrowed")
	errNotOwned        = errors.New("cannot lift own resource from a borrow")
	errNotHostResource = errors.New("a handle to a resource of the guest's own cannot pass to or from the host")
)

// A Resource is an object of the host's that guests hold by handle.
type Resource interface {
	// ResourceType returns the number that [Imports] gives its type.
	ResourceType() uint32
}

// A rep is what a handle stands for: the host's object or a guest's number.
type rep struct {
	object Resource
	number uint32
}

// A handle is a slot of a table. It is kept small, because a guest may have nearly a million.
type handle struct {
	// entry is the host's object, or if typ is [notResource] a waitable or a waitable set.
	entry any
	// borrowScope is the call that must drop it, or nil if it is owned.
	borrowScope *context
	// number is the representation of a resource that the guest defines. In an unused slot it is the index of the next
	// unused one.
	number uint32
	typ    resourceType
	lends  uint32
	// loanIndex is the handle's index in lentHandles of the latest call that it was lent for.
	loanIndex uint32
}

func (h *handle) rep() rep {
	object, _ := h.entry.(Resource)
	return rep{object, h.number}
}

// These are the types of the slots that hold no resource.
const (
	notResource resourceType = math.MinInt32 + iota
	unusedSlot
)

// A table holds one component instance's handles. Index 0 is never used.
type table struct {
	slots []handle
	// free is the index of the latest slot to become unused, or 0. Each unused slot's number leads to the next.
	free uint32
}

func (t *table) add(h handle) (index uint32) {
	if t.free != 0 {
		index, t.free = t.free, t.slots[t.free].number
		t.slots[index] = h
		return index
	}
	if t.slots == nil {
		const usual = 8
		t.slots = append(make([]handle, 0, usual), handle{typ: unusedSlot})
	}
	t.slots = append(t.slots, h)
	return uint32(len(t.slots) - 1)
}

func (t *table) get(index uint32, typ resourceType) *handle {
	if uint64(index) >= uint64(len(t.slots)) || t.slots[index].typ == unusedSlot {
		panic(fmt.Errorf("unknown handle index %d", index))
	}
	if t.slots[index].typ != typ {
		panic(errWrongType(index))
	}
	return &t.slots[index]
}

// handleCount returns the counter that a handle of this type counts against, its limit, and its name for errors.
func (s *ComponentStore) handleCount(typ resourceType) (count *int, limit int, what string) {
	if typ == notResource {
		return &s.waitables, s.limits.Waitables, "streams, futures, subtasks and waitable sets"
	}
	if s.limits.SmallHandles > 0 && typ == resourceType(s.limits.SmallType) {
		return &s.smallHandles, s.limits.SmallHandles, "the host's resources of one type"
	}
	if typ.isHostType() {
		return &s.hostHandles, s.limits.HostHandles, "the host's resources"
	}
	return &s.guestHandles, s.limits.GuestHandles, "resources of its own"
}

func (s *ComponentStore) addHandle(in *instance, h handle) (index uint32) {
	count, limit, what := s.handleCount(h.typ)
	*count++
	// A table never shrinks, so handles that move from instance to instance leave slots behind.
	if in.handles.free == 0 {
		s.tableSlots++
	}
	index = in.handles.add(h) // It is added even past the limit, so that DropAll finds it.
	maxSlots := 2 * (s.limits.HostHandles + s.limits.GuestHandles + s.limits.SmallHandles + s.limits.Waitables)
	if *count > limit || s.tableSlots > maxSlots {
		panic(fmt.Errorf("the guest holds more than %d handles to %s", limit, what))
	}
	s.countOfType(h.typ, 1)
	s.reportSize(0)
	return index
}

// countOfType holds the guest to the limit for one of the host's types, if that has one.
func (s *ComponentStore) countOfType(typ resourceType, change int32) {
	if s.limits.OfType == nil || !typ.isHostType() || typ >= CountedTypes {
		return
	}
	s.ofType[typ] += change
	if limit := s.limits.OfType[typ]; limit > 0 && s.ofType[typ] > limit {
		panic(fmt.Errorf("the guest holds more than %d handles of the type %s", limit, s.imports.ResourceName(uint32(typ))))
	}
}

func (s *ComponentStore) removeHandle(in *instance, index uint32, typ resourceType) handle {
	slot := in.handles.get(index, typ)
	if slot.lends > 0 {
		panic(errStillLent)
	}
	removed := *slot
	*slot = handle{typ: unusedSlot, number: in.handles.free}
	in.handles.free = index
	count, _, _ := s.handleCount(typ)
	*count--
	s.countOfType(typ, -1)
	return removed
}

func (s *ComponentStore) addEntry(in *instance, entry any) uint32 {
	return s.addHandle(in, handle{typ: notResource, entry: entry})
}

func entryAt[T any](in *instance, index uint32) T {
	entry, ok := in.handles.get(index, notResource).entry.(T)
	if !ok {
		panic(errWrongType(index))
	}
	return entry
}

func errWrongType(index uint32) error {
	return fmt.Errorf("handle index %d used with the wrong type", index)
}

// HostHandles returns how much the guest holds in the host: handles, waitables and jobs.
func (s *ComponentStore) HostHandles() int {
	return s.hostHandles + s.smallHandles + s.waitables + len(s.jobs)
}

// DropAll ends the tasks that wait in mid-call, and drops every resource of the
// host's that the guest still owns.
func (s *ComponentStore) DropAll() {
	s.unwindStacks()
	for i := range s.instances {
		for _, h := range s.instances[i].handles.slots {
			if object := h.rep().object; object != nil && h.borrowScope == nil {
				s.host.Drop(object)
			}
		}
		s.instances[i].handles = table{}
	}
}

// liftHandle takes an owned handle from the guest, or borrows one for the call. It is the specification's lift_own and
// lift_borrow.
func (v Value) liftHandle() rep {
	cx, index := v.cx, uint32(v.load(4))
	typ := cx.store.resources[v.Type.Resource]
	if v.Type.Kind == component.Borrow {
		lent := cx.instance.handles.get(index, typ)
		// A list can name one handle millions of times, and one record of the loan is enough.
		if at := int(lent.loanIndex); at >= len(cx.lentHandles) || cx.lentHandles[at] != index {
			lent.loanIndex = uint32(len(cx.lentHandles))
			lent.lends++
			cx.lentHandles = append(cx.lentHandles, index)
		}
		return lent.rep()
	}
	removed := cx.store.removeHandle(cx.instance, index, typ)
	if removed.borrowScope != nil {
		panic(errNotOwned)
	}
	return removed.rep()
}

// lowerHandle gives or lends the guest a resource. It is the specification's lower_own and lower_borrow.
func (v Value) lowerHandle(r rep) {
	cx := v.cx
	h := handle{entry: r.object, number: r.number, typ: cx.store.resources[v.Type.Resource]}
	if v.Type.Kind == component.Borrow {
		if cx.store.definer(v.Type.Resource) == cx.instance {
			v.store(4, uint64(r.number))
			return
		}
		h.borrowScope = cx
		cx.borrows++
	}
	v.store(4, uint64(cx.store.addHandle(cx.instance, h)))
}

// definer returns the instance that defines a resource type, or nil if the host does.
func (s *ComponentStore) definer(resource int) *instance {
	if index := s.plan.Resources[resource].Instance; index != component.None {
		return &s.instances[index]
	}
	return nil
}

// Resource returns the host's object behind an own or a borrow.
func (v Value) Resource() Resource {
	object := v.liftHandle().object
	if object == nil {
		panic(errNotHostResource)
	}
	if _, isExpired := object.(expired); isExpired {
		panic(errExpired)
	}
	if v.Type.Kind == component.Own {
		v.cx.store.host.Release(object)
	}
	return object
}

// SetResource gives or lends the guest an object of the host's.
func (v Value) SetResource(object Resource) {
	if v.cx.store.resources[v.Type.Resource] != resourceType(object.ResourceType()) {
		panic(errNotHostResource)
	}
	v.lowerHandle(rep{object: object})
}

// Rep takes an owned handle to a resource that the guest defines, and returns its representation: the number by which
// the guest knows the resource.
func (v Value) Rep() uint32 { return v.liftHandle().number }

// SetRep gives back, or lends, what Rep has taken at the same resource type.
func (v Value) SetRep(number uint32) { v.lowerHandle(rep{number: number}) }

// DropRep runs the destructor of what [Value.Rep] has taken.
func (s *ComponentStore) DropRep(resource int, number uint32) error {
	return s.guard(func() { s.destroy(nil, resource, number) })
}

func (s *ComponentStore) destroy(caller *instance, resource int, number uint32) {
	if destructor := s.plan.Resources[resource].Destructor; destructor != component.None {
		definer := s.definer(resource)
		definer.enterFrom(caller)
		s.callInNewActivation(definer, destructor, []uint64{uint64(number)})
		definer.leaveTo(caller)
	}
}

func (s *ComponentStore) canonResourceDrop(caller *instance, resource int, index uint32) {
	dropped := s.removeHandle(caller, index, s.resources[resource])
	switch object := dropped.rep().object; {
	case dropped.borrowScope != nil:
		dropped.borrowScope.borrows--
	case object != nil:
		s.host.Release(object)
		s.host.Drop(object)
	default:
		s.destroy(caller, resource, dropped.number)
	}
}
