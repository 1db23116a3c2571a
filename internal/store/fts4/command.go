package fts4

import (
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/ncruces/go-sqlite3"
)

// command runs INSERT INTO t(t) VALUES ('name').
func (t *table) command(text []byte) {
	switch name := string(text[:min(len(text), 64)]); lowerASCII(name) {
	case "rebuild":
		t.rebuild()
	case "optimize":
		t.optimize()
	case "integrity-check":
		t.checkIntegrity()
	default:
		fail(fmt.Errorf("no such FTS4 command: %s; there are rebuild, optimize and integrity-check", name))
	}
}

func (t *table) rebuild() {
	rows := t.statement(selectAll) // If the content cannot be read, this fails before the index is gone.
	t.clearIndex()
	forEach(rows, func(row *sqlite3.Stmt) { t.index(row.ColumnInt64(0), t.splitRow(row)) })
}

// optimize merges each index into one segment.
func (t *table) optimize() {
	for index := range t.prefixes {
		first, last := levelsOf(index)
		if t.integer("SELECT count(*) FROM {segdir} WHERE level BETWEEN ? AND ?", first, last) < 2 {
			continue
		}
		err := t.merge(first, last, t.integer("SELECT max(level) FROM {segdir} WHERE level BETWEEN ? AND ?", first, last))
		if err == errMemory {
			t.hasWritten = false // Every index is whole.
		}
		check(err)
	}
}

func levelsOf(index int) (first, last int64) {
	return int64(index) * levelsPerIndex, int64(index+1)*levelsPerIndex - 1
}

// checkIntegrity compares the sum of a hash of each token in the indexes with the same for the content.
func (t *table) checkIntegrity() {
	if t.isExternal && t.contentTable == "" {
		fail(errors.New("a full-text table without content cannot be checked"))
	}
	seed := maphash.MakeSeed()
	sum := func(index int, term uint64, docid int64, positions []byte) (sum uint64) {
		for r := readPositions(positions); r.at != noPosition; r.next() {
			sum += maphash.Comparable(seed, [...]uint64{uint64(index), term, uint64(docid), uint64(r.at)})
		}
		return sum
	}
	difference, temporary := uint64(0), t.temporary
	for index := range t.prefixes {
		first, last := levelsOf(index)
		for term, doclist := range t.terms(t.openSegments(first, last, nil), false, everyTerm) {
			hash := maphash.Bytes(seed, term)
			for r := readDoclist(doclist); !r.isDone; r.next() {
				difference += sum(index, hash, r.docid, r.positions)
			}
		}
		t.temporary = temporary
	}
	forEach(t.statement(selectAll), func(row *sqlite3.Stmt) {
		for index, terms := range t.splitRow(row).terms {
			for term, positions := range terms {
				difference -= sum(index, maphash.String(seed, term), row.ColumnInt64(0), positions.list)
			}
		}
		t.temporary = temporary
	})
	failIfDamaged(difference != 0)
}
