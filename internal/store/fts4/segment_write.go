package fts4

import (
	"encoding/binary"
	"fmt"
	"math"
)

const (
	// nodeSize lets a block fit in a page of the usual size. A leaf with one large doclist is larger.
	nodeSize         = 4096 - 35
	segmentsPerLevel = 16
)

// A segmentWriter writes one segment, and must be given its terms in order. Its blocks are not part of the index until
// finish is called.
type segmentWriter struct {
	*table
	leaf, lastTerm []byte
	leafBytes      int
	// firstBlock is 0 until a block has been written.
	firstBlock, nextBlock int64
	// separators has for each leaf but the first the shortest term that is above all terms before it.
	separators [][]byte
}

func sharedLength(a, b []byte) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

func appendSized(node, data []byte) []byte {
	return append(binary.AppendUvarint(node, uint64(len(data))), data...)
}

// appendTerm appends a term without the prefix that it shares with the one before. before is nil for a node's first
// term.
func appendTerm(node, before, term []byte) []byte {
	shared := sharedLength(before, term)
	if before != nil {
		node = binary.AppendUvarint(node, uint64(shared))
	}
	return appendSized(node, term[shared:])
}

func (w *segmentWriter) add(term, doclist []byte) {
	const sliceCost = 48
	size := len(term) + len(doclist) + 3*binary.MaxVarintLen32
	if w.leaf != nil && len(w.leaf)+size > nodeSize {
		w.endLeaf()
		w.charge(sliceCost)
		w.separators = append(w.separators, w.clone(term[:sharedLength(w.lastTerm, term)+1]))
	}
	if w.leaf == nil {
		w.leaf = appendTerm(append(w.allocate(max(size, nodeSize)), 0), nil, term)
	} else {
		w.leaf = appendTerm(w.leaf, w.lastTerm, term)
	}
	w.leaf = appendSized(w.leaf, doclist)
	w.free(w.lastTerm)
	w.lastTerm = w.clone(term)
}

func (w *segmentWriter) endLeaf() {
	w.writeBlock(w.leaf)
	w.free(w.leaf)
	w.leaf, w.leafBytes = nil, w.leafBytes+len(w.leaf)
}

func (w *segmentWriter) writeBlock(node []byte) {
	if w.firstBlock == 0 {
		last := w.integer("SELECT max(blockid) FROM {segments}")
		failIfDamaged(last < 0 || last > math.MaxInt64/2)
		w.firstBlock, w.nextBlock = last+1, last+1
	}
	w.write("INSERT INTO {segments} VALUES (?, ?)", w.nextBlock, node)
	w.nextBlock++
}

// finish makes the segment the newest of a level, unless it is empty.
func (w *segmentWriter) finish(level int64) {
	if w.leaf == nil {
		return
	}
	root, lastLeaf, lastBlock := w.leaf, int64(0), int64(0)
	if w.firstBlock == 0 {
		w.leafBytes = len(root)
	} else {
		w.endLeaf()
		lastLeaf = w.nextBlock - 1
		root = w.writeInteriorNodes()
		lastBlock = w.nextBlock - 1
	}
	w.write("INSERT INTO {segdir} VALUES (?, ?, ?, ?, ?, ?)",
		level, w.nextIndex(level), w.firstBlock, lastLeaf, fmt.Sprint(lastBlock, w.leafBytes), root)
}

// writeInteriorNodes writes one height after the other until a single node is enough, and returns that.
// A separator that does not fit in a node separates that node from the next, and so moves up.
func (w *segmentWriter) writeInteriorNodes() (root []byte) {
	child, separators := w.firstBlock, w.separators
	for height := byte(1); ; height++ {
		firstOfHeight, above := w.nextBlock, separators[:0]
		node, before := binary.AppendUvarint([]byte{height}, uint64(child)), []byte(nil)
		for _, term := range separators {
			if child++; before != nil && len(node)+len(term) > nodeSize {
				w.writeBlock(node)
				node, before, above = binary.AppendUvarint(node[:1], uint64(child)), nil, append(above, term)
			} else {
				node, before = appendTerm(node, before, term), term
			}
		}
		if len(above) == 0 {
			return node
		}
		w.writeBlock(node)
		child, separators = firstOfHeight, above
	}
}

func (t *table) nextIndex(level int64) int64 {
	return t.integer("SELECT max(idx) + 1 FROM {segdir} WHERE level = ?", level)
}

// makeRoom merges a level that is full into the next. If that takes too much memory the level
// grows instead, which the format allows, so that a very common term does not stop all writing.
func (t *table) makeRoom(level int64) {
	if t.nextIndex(level) < segmentsPerLevel || (level+1)%levelsPerIndex == 0 {
		return
	}
	t.makeRoom(level + 1)
	if err := t.merge(level, level, level+1); err != errMemory {
		check(err)
	}
}

// merge replaces the segments of a range of levels with one. If it returns [errMemory] it has changed nothing.
func (t *table) merge(firstLevel, lastLevel, toLevel int64) error {
	defer func(before int) { t.temporary = before }(t.temporary)
	// The marks of deleted rows are needed for as long as an older segment may have those rows.
	hasOlder := t.integer("SELECT count(*) FROM {segdir} WHERE level > ? AND level <= ?", lastLevel, lastLevel|(levelsPerIndex-1)) > 0
	w := segmentWriter{table: t}
	var readers []*segmentReader
	err := catch(func() {
		readers = t.openSegments(firstLevel, lastLevel, nil)
		for term, doclist := range t.terms(readers, hasOlder, everyTerm) {
			w.add(term, doclist)
		}
	})
	if err == errMemory {
		for _, sql := range []string{selectSegments, selectBlock} {
			check(t.statement(sql).Reset())
		}
		t.deleteBlocks(w.firstBlock, w.nextBlock-1)
	}
	if err != nil {
		return err
	}
	t.write("DELETE FROM {segdir} WHERE level BETWEEN ? AND ?", firstLevel, lastLevel)
	w.finish(toLevel)
	for _, r := range readers {
		t.deleteBlocks(r.firstBlock, r.lastBlock)
	}
	return nil
}

func (t *table) deleteBlocks(first, last int64) {
	if first != 0 {
		t.write("DELETE FROM {segments} WHERE blockid BETWEEN ? AND ?", first, last)
	}
}
