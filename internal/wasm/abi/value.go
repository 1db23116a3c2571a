package abi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/wasm/component"
)

// maxByteLength bounds a string or a list.
const maxByteLength = 1<<28 - 1

var (
	errInvalidChar         = errors.New("invalid `char` bit pattern")
	errInvalidDiscriminant = errors.New("invalid variant discriminant")
)

// A Value is the location of a value in a guest: in its memory, or among the core values of a call. Reading it
// lifts, and setting it lowers. It is valid during that call, and each method only for the kinds that it names.
type Value struct {
	Type   *component.Type
	cx     *context
	offset uint64
	isFlat bool
}

func (cx *context) at(address uint64, t *component.Type) Value {
	return Value{Type: t, cx: cx, offset: uint64(uint32(address))}
}

func (cx *context) memory() []byte {
	if cx.options.Memory == component.None {
		return nil
	}
	return cx.store.core.Memory(cx.options.Memory)
}

// bytes is the only way to guest memory. The result is valid until guest code next runs.
func (cx *context) bytes(what string, address, size uint64) []byte {
	memory := cx.memory()
	if size > uint64(len(memory)) || address > uint64(len(memory))-size {
		panic(fmt.Errorf("%s is out of bounds: the guest named bytes outside its memory", what))
	}
	return memory[address : address+size : address+size]
}

func (cx *context) checkRange(what string, address, size uint64, alignment uint32) []byte {
	if address%uint64(alignment) != 0 {
		panic(fmt.Errorf("%s has an unaligned pointer", what))
	}
	return cx.bytes(what, address, size)
}

// checkAddress traps unless a value whose address the guest chose is aligned and within memory.
func (v Value) checkAddress() {
	if !v.isFlat {
		v.cx.checkRange("a tuple of parameters or results", v.offset, uint64(v.Type.Size), v.Type.Align)
	}
}

// load reads an integer of size bytes. A flat value is cut to that size, which is all that a coercion between core
// types needs.
func (v Value) load(size uint32) uint64 {
	if v.isFlat {
		return v.cx.flat[v.offset] << (64 - 8*size) >> (64 - 8*size)
	}
	var word [8]byte
	copy(word[:], v.cx.bytes("a value", v.offset, uint64(size)))
	return binary.LittleEndian.Uint64(word[:])
}

func (v Value) store(size uint32, bits uint64) {
	if v.isFlat {
		v.cx.flat[v.offset] = bits
		return
	}
	var word [8]byte
	binary.LittleEndian.PutUint64(word[:], bits)
	copy(v.cx.bytes("a value", v.offset, uint64(size)), word[:])
}

// loadWord reads a bool or a discriminant. In memory it has size bytes, but as a core value all 32 bits count.
func (v Value) loadWord(size uint32) uint64 {
	if v.isFlat {
		size = 4
	}
	return v.load(size)
}

// moved returns the location of a field or payload within the value.
func (v Value) moved(t *component.Type, by component.Offset) Value {
	v.Type = t
	if v.isFlat {
		v.offset += uint64(by.Flat)
	} else {
		v.offset += uint64(by.Bytes)
	}
	return v
}

// Bits returns a bool as 0 or 1, an integer extended to 64 bits, a float's bits, a
// char, or flags with the first in the lowest bit.
func (v Value) Bits() uint64 {
	size := v.Type.Size
	switch v.Type.Kind {
	case component.Bool:
		return min(v.loadWord(size), 1)
	case component.S8, component.S16, component.S32:
		return uint64(int64(v.load(size)) << (64 - 8*size) >> (64 - 8*size))
	case component.Flags:
		return v.load(size) & (1<<len(v.Type.Labels) - 1)
	case component.Char:
		if !utf8.ValidRune(rune(v.load(size))) {
			panic(errInvalidChar)
		}
	}
	return v.load(size)
}

// SetBits is the inverse of Bits.
func (v Value) SetBits(bits uint64) {
	if v.Type.Size < 8 {
		bits = uint64(uint32(bits))
	}
	v.store(v.Type.Size, bits)
}

// Field returns a field of a record or tuple.
func (v Value) Field(index int) Value { return v.moved(v.Type.Elems[index], v.Type.Offsets[index]) }

func (v Value) payload(index int) Value {
	return v.moved(v.Type.Elems[index], component.Offset{Bytes: v.Type.PayloadOffset, Flat: 1})
}

// Case returns the case of a variant, enum, option or result. The payload's Type
// is nil if there is none.
func (v Value) Case() (index int, payload Value) {
	discriminant := v.loadWord(v.Type.DiscriminantSize)
	if discriminant >= uint64(len(v.Type.Elems)) {
		panic(errInvalidDiscriminant)
	}
	return int(discriminant), v.payload(int(discriminant))
}

// SetCase chooses a case. The caller then sets the payload, if its Type is not nil.
func (v Value) SetCase(index int) (payload Value) {
	v.store(v.Type.DiscriminantSize, uint64(index))
	return v.payload(index)
}

var lengthOffset = component.Offset{Bytes: 4, Flat: 1}

func (v Value) loadRange() (address, length uint64) {
	return v.load(4), v.moved(nil, lengthOffset).load(4)
}

func (v Value) storeRange(address, length uint64) {
	v.store(4, address)
	v.moved(nil, lengthOffset).store(4, length)
}

// A List is the elements of a list.
type List struct {
	first Value
	Len   int
}

// At returns an element.
func (l List) At(index int) Value {
	elem := l.first
	elem.offset += uint64(index) * uint64(elem.Type.Size)
	return elem
}

// Bytes returns the elements as guest memory itself, valid until guest code next runs.
func (l List) Bytes() []byte {
	return l.first.cx.bytes("a list", l.first.offset, uint64(l.Len)*uint64(l.first.Type.Size))
}

// List returns the elements of a list, all of which are in the guest's memory.
func (v Value) List() List {
	address, length := v.loadRange()
	elem := v.Type.Elems[0]
	v.cx.checkRange("a list", address, length*uint64(elem.Size), elem.Align)
	return List{v.cx.at(address, elem), int(length)}
}

// SetList allocates a list in the guest. The caller then sets the elements.
func (v Value) SetList(length int) List {
	elem := v.Type.Elems[0]
	size := uint64(length) * uint64(elem.Size)
	if size > maxByteLength {
		panic(fmt.Errorf("a list is out of bounds: it has %d bytes, and the limit is %d", size, maxByteLength))
	}
	address := v.cx.reallocate(0, 0, elem.Align, size)
	v.storeRange(address, uint64(length))
	return List{v.cx.at(address, elem), length}
}

// Bytes returns a list<u8> as guest memory itself, valid until a result is set.
func (v Value) Bytes() []byte { return v.List().Bytes() }

// SetBytes sets a list<u8>.
func (v Value) SetBytes(data []byte) { copy(v.SetList(len(data)).Bytes(), data) }

// Host returns the host of the guest that the value is in.
func (v Value) Host() Environment { return v.cx.store.host }

// Charged returns what has been charged for the value's call.
func (v Value) Charged() int { return v.cx.charged }

// A LargeCallError is the trap of a guest that has gone past [Limits.CallBytes], which is its value.
type LargeCallError int

func (e LargeCallError) Error() string {
	return "the guest passed more than " + strings.Replace(humanize.IBytes(uint64(e)), ".0 ", " ", 1) + " to the host in one call"
}

// Charge must come before the host allocates for a value whose size the guest chose.
func (v Value) Charge(bytes int) {
	v.cx.charged += bytes
	if limit := v.cx.store.limits.CallBytes; v.cx.charged > limit {
		panic(LargeCallError(limit))
	}
	if v.cx.charged >= sizeStep {
		v.cx.store.reportSize(v.cx.charged)
	}
}
