package admission

import (
	"cmp"
	"container/heap"
	"container/list"
	"iter"
	"slices"
)

// A queue holds the tickets that wait, both in one list and by class. The zero value is empty.
type queue struct {
	tickets list.List           // of *Ticket, in the order of their positions
	classes map[string][]*class // by module
	// Positions only ever grow at the back and shrink at the front. These are the last that were given out.
	front, back int64
}

// A place is where a queued ticket stands.
type place struct {
	position         int64 // The lowest goes first.
	class            *class
	inQueue, inClass *list.Element
	slots            *Supply       // The ticket holds one of these while it waits.
	admitted         chan struct{} // This is closed when the ticket stops waiting.
}

// A class is the queued tickets that have the same module, claims and sharing. It is never empty.
type class struct {
	tickets list.List // of *Ticket, in the order of their positions
	// The class is parked on blocker.Supply until at least threshold of that is free.
	blocker   Claim
	threshold int
	position  int64 // of its first ticket
	heapIndex int
}

func (c *class) first() *Ticket { return c.tickets.Front().Value.(*Ticket) }

func (q *queue) len() int { return q.tickets.Len() }

// all yields the tickets from front to back. The queue must not change meanwhile.
func (q *queue) all() iter.Seq[*Ticket] {
	return func(yield func(*Ticket) bool) {
		for e := q.tickets.Front(); e != nil; e = e.Next() {
			if !yield(e.Value.(*Ticket)) {
				return
			}
		}
	}
}

// push adds a ticket at the back, and takes one of slots for it. unmet is a claim of the ticket that does not fit.
func (q *queue) push(t *Ticket, unmet Claim, slots *Supply) {
	c := q.classOf(t)
	q.back++
	t.state = queued
	t.place = &place{
		position: q.back, class: c, inQueue: q.tickets.PushBack(t), inClass: c.tickets.PushBack(t),
		slots: slots, admitted: make(chan struct{}),
	}
	slots.add(t.Module, 1)
	if c.tickets.Len() == 1 {
		c.park(unmet)
	}
}

// classOf returns the class to which a ticket belongs. If that is new, the caller must fill it and park it.
func (q *queue) classOf(t *Ticket) *class {
	for _, c := range q.classes[t.Module] {
		if first := c.first(); first.Shared == t.Shared && slices.Equal(first.Claims, t.Claims) {
			return c
		}
	}
	if q.classes == nil {
		q.classes = map[string][]*class{}
	}
	c := &class{}
	q.classes[t.Module] = append(q.classes[t.Module], c)
	return c
}

// remove takes a ticket out of the queue, gives back its queue slot and closes its channel.
func (q *queue) remove(t *Ticket) {
	p, c := t.place, t.place.class
	t.place, t.lacked = nil, c.blocker.Supply
	q.tickets.Remove(p.inQueue)
	c.tickets.Remove(p.inClass)
	switch {
	case c.tickets.Len() == 0:
		q.dropClass(t.Module, c)
	case p.position == c.position:
		c.repark(c.blocker)
	}
	p.slots.add(t.Module, -1)
	close(p.admitted)
}

func (q *queue) dropClass(module string, c *class) {
	c.unpark()
	q.classes[module] = slices.DeleteFunc(q.classes[module], func(other *class) bool { return other == c })
	if len(q.classes[module]) == 0 {
		delete(q.classes, module)
	}
}

func (q *queue) moveToFront(t *Ticket) {
	p := t.place
	q.front--
	p.position = q.front
	q.tickets.MoveToFront(p.inQueue)
	p.class.tickets.MoveToFront(p.inClass)
	p.class.repark(p.class.blocker)
}

// updateThresholds must be called when a module has given something back, because its classes may then need less to
// be free. When a module takes more, its thresholds are left too low, which costs only a look at the class.
func (q *queue) updateThresholds(module string) {
	for _, c := range q.classes[module] {
		if c.blocker.threshold(c.first()) != c.threshold {
			c.repark(c.blocker)
		}
	}
}

// awaitedSupplies returns the supplies on which classes are parked.
func (q *queue) awaitedSupplies() []*Supply {
	var awaited []*Supply
	for _, classes := range q.classes {
		for _, c := range classes {
			if !slices.Contains(awaited, c.blocker.Supply) {
				awaited = append(awaited, c.blocker.Supply)
			}
		}
	}
	return awaited
}

// A level is the classes that are parked on one supply under the same threshold. It is never empty. A supply has few
// levels, because a threshold follows only from a claim's amount and from how much its module holds.
type level struct {
	threshold int
	classes   classHeap
}

func (s *Supply) findLevel(threshold int) (at int, found bool) {
	return slices.BinarySearchFunc(s.parked, threshold, func(l level, threshold int) int { return cmp.Compare(l.threshold, threshold) })
}

// park makes the class wait for the supply of one of its claims.
func (c *class) park(blocker Claim) {
	first, s := c.first(), blocker.Supply
	c.blocker, c.threshold, c.position = blocker, blocker.threshold(first), first.place.position
	at, found := s.findLevel(c.threshold)
	if !found {
		s.parked = slices.Insert(s.parked, at, level{threshold: c.threshold})
	}
	heap.Push(&s.parked[at].classes, c)
}

func (c *class) unpark() {
	s := c.blocker.Supply
	at, _ := s.findLevel(c.threshold)
	heap.Remove(&s.parked[at].classes, c.heapIndex)
	if len(s.parked[at].classes) == 0 {
		s.parked = slices.Delete(s.parked, at, at+1)
	}
}

// repark parks a class again after its blocker, its threshold or its first ticket has changed.
func (c *class) repark(blocker Claim) {
	c.unpark()
	c.park(blocker)
}

// earliestReady returns the earliest class that is parked on the supply of one of the claims and whose threshold is
// met, or nil. The class may still lack another supply.
func earliestReady(claims []Claim) *class {
	var earliest *class
	for _, claim := range claims {
		for _, l := range claim.Supply.parked {
			if l.threshold > claim.Supply.free() {
				break
			}
			if c := l.classes[0]; earliest == nil || c.position < earliest.position {
				earliest = c
			}
		}
	}
	return earliest
}

// A classHeap is a [heap.Interface] with the earliest class on top.
type classHeap []*class

func (h classHeap) Len() int           { return len(h) }
func (h classHeap) Less(i, j int) bool { return h[i].position < h[j].position }

func (h classHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = i, j
}

func (h *classHeap) Push(item any) {
	c := item.(*class)
	c.heapIndex = len(*h)
	*h = append(*h, c)
}

func (h *classHeap) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	*h = slices.Delete(*h, last, last+1)
	return c
}
