package component

import (
	"encoding/binary"
	"fmt"
	"math"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/bug"
)

// A refusal is the panic that ends decoding or flattening.
type refusal struct{ error }

// catch turns a refusal into the error of an exported function.
func catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case refusal:
		*err = r.error
	default:
		*err = bug.ErrorOf(r)
	}
}

func refuse(format string, args ...any) { panic(refusal{fmt.Errorf(format, args...)}) }

// unsupported refuses a component that uses a valid feature which runner lacks.
func unsupported(feature string) { refuse("uses %s, which runner does not support", feature) }

// A reader walks file[at:end], so that its offsets are those of the file.
type reader struct {
	file    []byte
	at, end int
	// countItems, if set, is told the length of each vector before its items are read.
	countItems func(int)
}

func newReader(file []byte) *reader { return &reader{file: file, end: len(file)} }

func (r *reader) malformed(what string) {
	refuse("cannot be compiled: %s (at offset %#x)", what, r.at)
}

func (r *reader) done() bool { return r.at == r.end }

func (r *reader) rest() []byte { return r.file[r.at:r.end] }

func (r *reader) take(n int) []byte {
	switch {
	case n > len(r.file)-r.at:
		refuse("the file is cut short: it ends %d bytes too soon, or is damaged (at offset %#x)", n-(len(r.file)-r.at), r.at)
	case n > r.end-r.at:
		r.malformed("a section ends too soon")
	}
	r.at += n
	return r.file[r.at-n : r.at]
}

func (r *reader) byte() byte { return r.take(1)[0] }

func (r *reader) peek() byte {
	next := r.byte()
	r.at--
	return next
}

// skip consumes the next byte if it is b, and reports whether it did.
func (r *reader) skip(b byte) bool {
	found := r.peek() == b
	if found {
		r.at++
	}
	return found
}

func (r *reader) expectZero(what string) {
	if !r.skip(0) {
		r.malformed("malformed " + what)
	}
}

func (r *reader) u64() uint64 {
	n, size := binary.Uvarint(r.rest())
	if size == 0 {
		r.take(len(r.rest()) + 1)
	}
	if size < 0 {
		r.malformed("a number is too large")
	}
	r.at += size
	return n
}

func (r *reader) u32() int {
	start := r.at
	n := r.u64()
	if r.at-start > binary.MaxVarintLen32 {
		r.malformed("a number has too many bytes")
	}
	if n > math.MaxUint32 {
		r.malformed("a number is too large")
	}
	return int(n)
}

// skipNumber passes over a signed number.
func (r *reader) skipNumber() {
	for more := true; more; {
		more = r.byte()&0x80 != 0
	}
}

func (r *reader) name() string { return string(r.nameBytes()) }

func (r *reader) nameBytes() []byte {
	text := r.take(r.u32())
	if !utf8.Valid(text) {
		r.malformed("a name is not UTF-8")
	}
	return text
}

// bytesOf returns the bytes that read passes over.
func (r *reader) bytesOf(read func()) []byte {
	start := r.at
	read()
	return r.file[start:r.at]
}

// present reads a byte that must be 0 or 1, such as the one that says whether an optional item follows.
func (r *reader) present() bool {
	flag := r.byte()
	if flag > 1 {
		r.malformed("malformed option")
	}
	return flag == 1
}

// each reads a vector. Every item takes a byte or more, which bounds the loop.
func (r *reader) each(item func()) {
	count := r.u32()
	if r.countItems != nil {
		r.countItems(min(count, len(r.rest())))
	}
	for range count {
		item()
	}
}

func vector[T any](r *reader, item func() T) (items []T) {
	r.each(func() { items = append(items, item()) })
	return items
}

// section reads a section's head and returns a reader of its content.
func (r *reader) section() (id byte, content *reader) {
	id = r.byte()
	size := len(r.take(r.u32()))
	content = &reader{file: r.file, at: r.at - size, end: r.at}
	if id == sectionCustom { // Only its name has a required form.
		head := *content
		head.nameBytes()
	}
	return id, content
}

// finish refuses a section that has bytes left over.
func (r *reader) finish() {
	if !r.done() {
		r.malformed("a section is longer than its content")
	}
}
