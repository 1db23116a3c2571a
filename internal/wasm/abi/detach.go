package abi

import (
	"math"
	"slices"

	"github.com/runner/runner/internal/wasm/component"
)

// A Detached value is a copy in the host's memory, which outlives its call and its guest.
// It is safe for concurrent use.
type Detached struct {
	typ    *component.Type
	memory []byte
}

// Detach copies a value that holds no handle and no channel, and charges for the copy.
func (v Value) Detach() Detached {
	if v.Type == nil {
		return Detached{}
	}
	h := &heap{charge: v.Charge}
	h.allocate(v.Type.Size, v.Type.Align)
	transfer(h.first(v.Type), v)
	return Detached{v.Type, h.memory}
}

// Value returns the copy, for reading. Its Type is nil if the original's was.
func (d Detached) Value() Value { return (&heap{memory: d.memory}).first(d.typ) }

// CopyTo sets a value in any guest, and reports whether that has the same type.
func (d Detached) CopyTo(to Value) bool {
	if d.typ == nil || !areAlike(d.typ, to.Type, map[[2]*component.Type]bool{}) {
		return false
	}
	transfer(to, d.Value())
	return true
}

// areAlike compares types of two plans, of which the first holds no handle. known has the pairs that were found alike, since a
// type that is written out can be exponentially large.
func areAlike(a, b *component.Type, known map[[2]*component.Type]bool) bool {
	pair := [2]*component.Type{a, b}
	if a == nil || b == nil || known[pair] {
		return a == b || known[pair]
	}
	known[pair] = a.Kind == b.Kind && slices.Equal(a.Labels, b.Labels) &&
		slices.EqualFunc(a.Elems, b.Elems, func(a, b *component.Type) bool { return areAlike(a, b, known) })
	return known[pair]
}

// A heap stands in for a guest's memory and allocator. It implements [Core].
type heap struct {
	memory []byte
	charge func(bytes int)
}

// first returns the value at address 0.
func (h *heap) first(t *component.Type) Value {
	s := &ComponentStore{Linked: &Linked{plan: &component.Plan{}}, core: h, limits: Limits{CallBytes: math.MaxInt}}
	return s.newContext(&instance{}, &component.Options{}).at(0, t)
}

func (h *heap) allocate(size, alignment uint32) (address int) {
	padding := -len(h.memory) & int(alignment-1)
	h.charge(padding + int(size))
	h.memory = append(h.memory, make([]byte, padding+int(size))...)
	return len(h.memory) - int(size)
}

func (h *heap) Memory(int) []byte { return h.memory }
func (*heap) Step() int           { return 0 }

// Call stands in for the guest's realloc, the only function that is called on a heap.
func (h *heap) Call(_ int, args []uint64) (uint64, error) {
	old, oldSize, alignment, size := args[0], args[1], args[2], args[3]
	address := h.allocate(uint32(size), uint32(alignment))
	copy(h.memory[address:], h.memory[old:old+oldSize])
	return uint64(address), nil
}
