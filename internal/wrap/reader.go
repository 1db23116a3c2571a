package wrap

import (
	"encoding/binary"
	"math"
)

// unsupported is the panic that ends parsing. It covers malformed input too:
// wasmtime then gets the original bytes and says what is wrong with them.
type unsupported struct{}

func require(condition bool) {
	if !condition {
		panic(unsupported{})
	}
}

// reader walks data[at:end]. Offsets are from the start of the component.
type reader struct {
	data    []byte
	at, end int
}

func (r *reader) take(n int) []byte {
	require(n <= r.end-r.at)
	r.at += n
	return r.data[r.at-n : r.at]
}

func (r *reader) byte() byte { return r.take(1)[0] }

func (r *reader) number() int {
	n, size := binary.Uvarint(r.data[r.at:r.end])
	require(size > 0 && n <= math.MaxUint32)
	r.at += size
	return int(n)
}

func (r *reader) name() string { return string(r.take(r.number())) }

// externName reads the name of an import or export.
func (r *reader) externName() string {
	require(r.byte() <= 1)
	return r.name()
}

// each reads a vector. Every item takes a byte or more, which bounds the loop.
func (r *reader) each(item func()) {
	for range r.number() {
		item()
	}
}

func (r *reader) present() bool {
	flag := r.byte()
	require(flag <= 1)
	return flag == 1
}

// sort reads what kind of thing an index refers to.
func (r *reader) sort() sort {
	if kind := sort(r.byte()); kind != 0 {
		return kind
	}
	return coreSorts + sort(r.byte())
}

type sort int

const (
	sortFunc      sort = 1
	sortType      sort = 3
	sortComponent sort = 4
	sortInstance  sort = 5

	coreSorts        sort = 0x100
	sortCoreFunc          = coreSorts + 0x00
	sortCoreMemory        = coreSorts + 0x02
	sortCoreModule        = coreSorts + 0x11
	sortCoreInstance      = coreSorts + 0x12
)

func at[T any](items []T, index int) T {
	require(index >= 0 && index < len(items))
	return items[index]
}

func appendNumber(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) }

func appendName(b []byte, name string) []byte { return append(appendNumber(b, len(name)), name...) }
