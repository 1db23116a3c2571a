package fts4

import (
	"encoding/binary"
	"math"
)

// A decoder reads from the front of its bytes, and fails with errDamaged if they are malformed.
type decoder []byte

func (d *decoder) varint() uint64 {
	value, size := binary.Uvarint(*d)
	failIfDamaged(size <= 0)
	*d = (*d)[size:]
	return value
}

// sized reads a size, and then that many bytes.
func (d *decoder) sized() []byte {
	size := d.varint()
	failIfDamaged(size == 0 || size > uint64(len(*d)))
	data := (*d)[:size]
	*d = (*d)[size:]
	return data
}

// A position has a token's column in the bits from columnShift up, and its number within that column in those below.
// The columns are so far apart that no phrase or NEAR reaches from one into the next.
type position int64

const (
	columnShift          = 40
	noPosition  position = math.MaxInt64
)

func positionOf(column, token int) position { return position(column)<<columnShift | position(token) }
func (p position) column() int              { return int(p >> columnShift) }
func (p position) token() int               { return int(p & (1<<columnShift - 1)) }

// A positionReader is at one position of a list, or after the last at [noPosition].
type positionReader struct {
	rest decoder
	at   position
}

func readPositions(list []byte) positionReader {
	r := positionReader{rest: list}
	r.next()
	return r
}

func (r *positionReader) next() {
	if len(r.rest) == 0 {
		r.at = noPosition
		return
	}
	step := r.rest.varint()
	if step == 1 {
		column := r.rest.varint()
		failIfDamaged(column <= uint64(r.at.column()) || column > math.MaxInt16)
		r.at, step = positionOf(int(column), 0), r.rest.varint()
	}
	failIfDamaged(step < 2 || step-2 > uint64(math.MaxInt32-r.at.token()))
	r.at += position(step - 2)
}

// seek moves on to the first position that is not before the given one, and returns it.
func (r *positionReader) seek(to position) position {
	for r.at < to {
		r.next()
	}
	return r.at
}

// A positionWriter appends positions, which must come in order.
type positionWriter struct {
	list []byte
	last position
}

func (w *positionWriter) add(p position) {
	if p.column() != w.last.column() {
		w.list = binary.AppendUvarint(append(w.list, 1), uint64(p.column()))
		w.last = positionOf(p.column(), 0)
	}
	w.list, w.last = binary.AppendUvarint(w.list, uint64(p-w.last+2)), p
}

// appendKept appends those positions of a list for which keep is true. They never take more room than the list.
func appendKept(to, list []byte, keep func(position) bool) []byte {
	w := positionWriter{list: to}
	for r := readPositions(list); r.at != noPosition; r.next() {
		if keep(r.at) {
			w.add(r.at)
		}
	}
	return w.list
}

// A doclistReader is at one row of a doclist, unless it is done.
type doclistReader struct {
	rest      decoder
	docid     int64
	positions []byte
	isDone    bool
}

func readDoclist(doclist []byte) doclistReader {
	r := doclistReader{rest: doclist}
	r.read()
	return r
}

func (r *doclistReader) read() {
	if r.isDone = len(r.rest) == 0; r.isDone {
		return
	}
	r.docid += int64(r.rest.varint())
	start := r.rest
	for r.rest.varint() != 0 {
	}
	r.positions = start[:len(start)-len(r.rest)-1]
}

func (r *doclistReader) next() {
	last := r.docid
	r.read()
	failIfDamaged(!r.isDone && r.docid <= last)
}

// seek moves on to a row, and returns its positions, or nil if the list does not have it.
func (r *doclistReader) seek(docid int64) []byte {
	for !r.isDone && r.docid < docid {
		r.next()
	}
	if r.isDone || r.docid != docid {
		return nil
	}
	return r.positions
}

// lowestDocid returns the first row that any of the readers is at.
func lowestDocid(readers []doclistReader) (docid int64, ok bool) {
	for i := range readers {
		if r := &readers[i]; !r.isDone && (!ok || r.docid < docid) {
			docid, ok = r.docid, true
		}
	}
	return docid, ok
}

// combine merges several doclists into one, which the caller must free. For each row in any of them, appendRow gets the
// row's positions in each doclist, or nil, and must append no more bytes than it got. A row for which it appends
// nothing is left out, unless keepEmpty is set.
func (m *module) combine(doclists [][]byte, keepEmpty bool, appendRow func(to []byte, lists [][]byte) []byte) []byte {
	readers, lists, size := make([]doclistReader, len(doclists)), make([][]byte, len(doclists)), 0
	for i, doclist := range doclists {
		readers[i] = readDoclist(doclist)
		size += len(doclist) + binary.MaxVarintLen64
	}
	result, last := m.allocate(size), int64(0)
	for docid, ok := lowestDocid(readers); ok; docid, ok = lowestDocid(readers) {
		m.checkInterrupt()
		for i := range readers {
			if lists[i] = readers[i].seek(docid); lists[i] != nil {
				readers[i].next()
			}
		}
		started := binary.AppendUvarint(result, uint64(docid-last))
		if row := appendRow(started, lists); len(row) > len(started) || keepEmpty {
			result, last = append(row, 0), docid
		}
	}
	return result
}

// appendNewest appends a row's positions from the newest segment that has the row. It is for [module.combine], with the
// doclists of one term in order from the newest segment to the oldest.
func appendNewest(to []byte, lists [][]byte) []byte {
	for _, list := range lists {
		if list != nil {
			return append(to, list...)
		}
	}
	return to
}

// appendUnion appends the positions that are in either of two lists. It is for [module.combine].
func appendUnion(to []byte, lists [][]byte) []byte {
	w, a, b := positionWriter{list: to}, readPositions(lists[0]), readPositions(lists[1])
	for at := min(a.at, b.at); at != noPosition; at = min(a.seek(at+1), b.seek(at+1)) {
		w.add(at)
	}
	return w.list
}
