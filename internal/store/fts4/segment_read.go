package fts4

import (
	"bytes"
	"iter"

	"github.com/ncruces/go-sqlite3"
)

const (
	levelsPerIndex = 1024
	// readerCost is the memory that a segment takes while it is read, apart from its node and its term.
	readerCost = 320
	maxHeight  = 64

	selectSegments = "SELECT start_block, leaves_end_block, end_block, root FROM {segdir} WHERE level BETWEEN ? AND ? ORDER BY level, idx DESC"
	selectBlock    = "SELECT block FROM {segments} WHERE blockid = ?"
)

// A segmentReader is at one term of a segment, unless doclist is nil.
type segmentReader struct {
	*table
	// The segment's blocks are from firstBlock to lastBlock. It has none if its root is its only leaf.
	firstBlock, lastLeaf, lastBlock int64
	// leaf is the id of the block in node, and rest is what is left to read of that.
	leaf          int64
	node          []byte
	rest          decoder
	isFirstInNode bool
	term, doclist []byte
}

// openSegments returns a reader for each segment in a range of levels, from the newest to the oldest. Each is at its
// first term that is not before from.
func (t *table) openSegments(firstLevel, lastLevel int64, from []byte) (readers []*segmentReader) {
	forEach(t.statement(selectSegments, firstLevel, lastLevel), func(row *sqlite3.Stmt) {
		t.charge(readerCost)
		// end_block is text with a second number, the size of the leaves. As an integer it gives the first.
		r := &segmentReader{table: t, firstBlock: row.ColumnInt64(0), lastLeaf: row.ColumnInt64(1), lastBlock: row.ColumnInt64(2)}
		r.setNode(row.ColumnRawBlob(3))
		r.seek(from)
		readers = append(readers, r)
	})
	return readers
}

func (r *segmentReader) setNode(node []byte) {
	r.free(r.node)
	r.node = r.clone(node)
	r.rest, r.isFirstInNode = r.node, true
}

// load reads a block, and returns its height.
func (r *segmentReader) load(block int64) uint64 {
	r.rest = nil
	forEach(r.statement(selectBlock, block), func(row *sqlite3.Stmt) { r.setNode(row.ColumnRawBlob(0)) })
	return r.rest.varint()
}

func (r *segmentReader) seek(from []byte) {
	if len(r.rest) == 0 { // Old versions of SQLite have left segments with nothing in them.
		return
	}
	height := r.rest.varint()
	failIfDamaged(height > maxHeight || (height == 0) != (r.firstBlock == 0) || height == 0 && r.lastLeaf != 0)
	for ; height > 0; height-- {
		r.leaf = int64(r.rest.varint())
		for len(r.rest) > 0 {
			if r.readTerm(); bytes.Compare(from, r.term) < 0 {
				break
			}
			r.leaf++
		}
		r.term = r.term[:0]
		failIfDamaged(r.load(r.leaf) != height-1)
	}
	failIfDamaged(r.leaf < r.firstBlock || r.leaf > r.lastLeaf)
	for r.next(); r.doclist != nil && bytes.Compare(r.term, from) < 0; {
		r.next()
	}
}

func (r *segmentReader) readTerm() {
	r.checkInterrupt()
	shared := uint64(0)
	if !r.isFirstInNode {
		shared = r.rest.varint()
	}
	suffix := r.rest.sized()
	failIfDamaged(shared > uint64(len(r.term)) || bytes.Compare(suffix, r.term[shared:]) <= 0)
	if size := int(shared) + len(suffix); size > cap(r.term) {
		r.free(r.term)
		r.term = append(r.allocate(size+32), r.term[:shared]...)
	}
	r.term, r.isFirstInNode = append(r.term[:shared], suffix...), false
}

func (r *segmentReader) next() {
	for r.doclist = nil; len(r.rest) == 0; {
		if r.leaf >= r.lastLeaf {
			return
		}
		r.leaf++
		failIfDamaged(r.load(r.leaf) != 0)
	}
	r.readTerm()
	r.doclist = r.rest.sized()
}

// terms yields the terms of some segments in order, until isWanted returns false. With each comes a doclist that has
// the newest entry for each row. Both are valid for one turn of the loop. With keepDeleted, a doclist has the marks of
// deleted rows too.
func (t *table) terms(readers []*segmentReader, keepDeleted bool, isWanted func(term []byte) bool) iter.Seq2[[]byte, []byte] {
	return func(yield func(term, doclist []byte) bool) {
		var lowest []*segmentReader
		var doclists [][]byte
		for {
			lowest, doclists = lowest[:0], doclists[:0]
			for _, r := range readers {
				if r.doclist == nil {
					continue
				}
				if len(lowest) > 0 && bytes.Compare(r.term, lowest[0].term) < 0 {
					lowest, doclists = lowest[:0], doclists[:0]
				}
				if len(lowest) == 0 || bytes.Equal(r.term, lowest[0].term) {
					lowest, doclists = append(lowest, r), append(doclists, r.doclist)
				}
			}
			if len(lowest) == 0 || !isWanted(lowest[0].term) {
				return
			}
			doclist := t.combine(doclists, keepDeleted, appendNewest)
			if len(doclist) > 0 && !yield(lowest[0].term, doclist) {
				return
			}
			t.free(doclist)
			clear(doclists[:cap(doclists)]) // They would keep nodes alive that are no longer charged.
			for _, r := range lowest {
				r.next()
			}
		}
	}
}

func everyTerm([]byte) bool { return true }
