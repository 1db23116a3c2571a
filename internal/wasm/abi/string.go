package abi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/runner/runner/internal/wasm/component"
)

// utf16Tag marks the length of a latin1+utf16 string that is UTF-16.
const utf16Tag = 1 << 31

var (
	errInvalidUTF8  = errors.New("a string is invalid utf-8")
	errInvalidUTF16 = errors.New("a string is invalid utf-16: it has an unpaired surrogate")
)

// A form is the encoding that one string has.
type form uint8

const (
	formUTF8 form = iota
	formUTF16
	formLatin1
)

func (f form) unitSize() uint64 {
	if f == formUTF16 {
		return 2
	}
	return 1
}

// size returns how many bytes a character takes.
func (f form) size(r rune) int {
	switch f {
	case formUTF8:
		return utf8.RuneLen(r)
	case formUTF16:
		return 2 * utf16.RuneLen(r)
	}
	return 1
}

func (f form) put(to []byte, r rune) {
	switch {
	case f == formUTF8:
		utf8.EncodeRune(to, r)
	case f == formLatin1:
		to[0] = byte(r)
	case utf16.RuneLen(r) == 1:
		binary.LittleEndian.PutUint16(to, uint16(r))
	default:
		high, low := utf16.EncodeRune(r)
		binary.LittleEndian.PutUint32(to, uint32(high)|uint32(low)<<16)
	}
}

// next returns the first character of data, which must not be empty.
func (f form) next(data []byte) rune {
	switch f {
	case formUTF8:
		r, _ := utf8.DecodeRune(data)
		return r
	case formLatin1:
		return rune(data[0])
	}
	r := rune(binary.LittleEndian.Uint16(data))
	if !utf16.IsSurrogate(r) {
		return r
	}
	if len(data) >= 4 {
		if r = utf16.DecodeRune(r, rune(binary.LittleEndian.Uint16(data[2:]))); r != utf8.RuneError {
			return r
		}
	}
	panic(errInvalidUTF16)
}

// A text is a string that is read in place, without a copy. How the receiver allocates for it depends on its form and
// on the encoding that its sender chose.
type text struct {
	data     []byte
	form     form
	encoding component.Encoding
}

func (t text) units() uint64 { return uint64(len(t.data)) / t.form.unitSize() }

func (t text) runes() iter.Seq[rune] {
	return func(yield func(rune) bool) {
		for data := t.data; len(data) > 0; {
			r := t.form.next(data)
			if !yield(r) {
				return
			}
			data = data[t.form.size(r):]
		}
	}
}

// encode writes the text in the form f, and stops before the first character that is limit or higher. It returns the
// bytes written, and whether that was the whole text.
func (t text) encode(to []byte, f form, limit rune) (size uint64, whole bool) {
	for r := range t.runes() {
		if r >= limit {
			return size, false
		}
		f.put(to[size:], r)
		size += uint64(f.size(r))
	}
	return size, true
}

func (t text) sizeIn(f form) (size int) {
	for r := range t.runes() {
		size += f.size(r)
	}
	return size
}

func (t text) isLatin1() bool {
	for r := range t.runes() {
		if r >= latin1Limit {
			return false
		}
	}
	return true
}

// The first characters that ASCII, Latin-1 and Unicode lack.
const asciiLimit, latin1Limit, noLimit = 0x80, 0x100, utf8.MaxRune + 1

// loadString returns a valid string in the guest's memory.
func (v Value) loadString() text {
	address, units := v.loadRange()
	t, alignment := text{encoding: v.cx.options.Encoding}, uint32(2)
	switch {
	case t.encoding == component.UTF8:
		alignment = 1
	case t.encoding == component.UTF16:
		t.form = formUTF16
	case units&utf16Tag != 0:
		t.form, units = formUTF16, units^utf16Tag
	default:
		t.form = formLatin1
	}
	t.data = v.cx.checkRange("a string", address, units*t.form.unitSize(), alignment)
	switch {
	case len(t.data) > maxByteLength:
		panic(fmt.Errorf("a string is out of bounds: it has %d bytes, and the limit is %d", len(t.data), maxByteLength))
	case t.form == formUTF8 && !utf8.Valid(t.data):
		panic(errInvalidUTF8)
	case t.form == formUTF16:
		t.sizeIn(formUTF16) // Decoding is the check.
	}
	return t
}

// Text returns a copy of a string, and charges for it.
func (v Value) Text() string {
	t := v.loadString()
	if t.form == formUTF8 {
		v.Charge(len(t.data))
		return string(t.data)
	}
	size := t.sizeIn(formUTF8)
	v.Charge(size)
	var copied strings.Builder
	copied.Grow(size)
	for r := range t.runes() {
		copied.WriteRune(r)
	}
	return copied.String()
}

// SetText sets a string, replacing what is not UTF-8.
func (v Value) SetText(s string) {
	if !utf8.ValidString(s) {
		s = strings.ToValidUTF8(s, "\uFFFD")
	}
	if v.cx.options.Encoding != component.UTF8 {
		v.storeString(text{data: []byte(s)})
		return
	}
	b := v.cx.allocate(1, uint64(len(s)))
	v.storeRange(b.address, uint64(copy(b.bytes(), s)))
}

// storeString writes a string into the guest, in that guest's encoding. t may point into guest memory although the
// allocator runs meanwhile: that memory is another instance's, which cannot run.
func (v Value) storeString(t text) {
	cx := v.cx
	switch to := cx.options.Encoding; {
	case to == component.UTF8 && t.form == formUTF8:
		v.storeRange(cx.storeStringCopy(t, 1), t.units())
	case to == component.UTF8:
		v.storeRange(cx.storeStringToUTF8(t))
	case to == component.UTF16:
		v.storeRange(cx.storeStringToUTF16(t))
	case t.form == formLatin1:
		v.storeRange(cx.storeStringCopy(t, 2), t.units())
	case t.encoding == component.Latin1OrUTF16:
		v.storeRange(cx.storeProbablyUTF16(t))
	default:
		v.storeRange(cx.storeStringToLatin1OrUTF16(t))
	}
}

// A buffer is an allocation in the guest that a string is written to.
type buffer struct {
	cx            *context
	address, size uint64
	alignment     uint32
}

func (cx *context) allocate(alignment uint32, size uint64) buffer {
	return buffer{cx, cx.reallocate(0, 0, alignment, size), size, alignment}
}

func (b *buffer) bytes() []byte { return b.cx.bytes("a string", b.address, b.size) }

func (b *buffer) resize(size uint64) {
	b.address, b.size = b.cx.reallocate(b.address, b.size, b.alignment, size), size
}

// fill writes all of t and gives back the memory that is left over.
func (b *buffer) fill(t text, f form) (address, units uint64) {
	size, _ := t.encode(b.bytes(), f, noLimit)
	return b.shrink(size), size / f.unitSize()
}

func (b *buffer) shrink(size uint64) (address uint64) {
	if size < b.size {
		b.resize(size)
	}
	return b.address
}

func (cx *context) storeStringCopy(t text, alignment uint32) (address uint64) {
	b := cx.allocate(alignment, uint64(len(t.data)))
	copy(b.bytes(), t.data)
	return b.address
}

func (cx *context) storeStringToUTF8(t text) (address, units uint64) {
	b := cx.allocate(1, t.units())
	if _, isASCII := t.encode(b.bytes(), formUTF8, asciiLimit); isASCII {
		return b.address, t.units()
	}
	b.resize(t.units() * (t.form.unitSize() + 1))
	return b.fill(t, formUTF8)
}

func (cx *context) storeStringToUTF16(t text) (address, units uint64) {
	b := cx.allocate(2, 2*t.units())
	return b.fill(t, formUTF16)
}

func (cx *context) storeStringToLatin1OrUTF16(t text) (address, taggedUnits uint64) {
	b := cx.allocate(2, t.units())
	if size, isLatin1 := t.encode(b.bytes(), formLatin1, latin1Limit); isLatin1 {
		return b.shrink(size), size
	}
	b.resize(2 * t.units())
	address, units := b.fill(t, formUTF16)
	return address, units | utf16Tag
}

func (cx *context) storeProbablyUTF16(t text) (address, taggedUnits uint64) {
	if !t.isLatin1() {
		return cx.storeStringCopy(t, 2), t.units() | utf16Tag
	}
	b := cx.allocate(2, 2*t.units())
	t.encode(b.bytes(), formLatin1, noLimit)
	b.resize(t.units())
	return b.address, t.units()
}
