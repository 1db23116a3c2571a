package fts4

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ncruces/go-sqlite3"
)

const (
	// maxDocument bounds the memory for the terms of a row. An UPDATE holds those of two rows.
	maxDocument = 5 << 20
	// termCost is the memory that a distinct term takes, apart from its bytes and its positions.
	termCost = 96

	selectRow = "SELECT {row} FROM {content} AS x WHERE x.rowid = ?"
	selectAll = "SELECT {row} FROM {content} AS x"
)

var errLargeDocument = fmt.Errorf("the row has too many words for a full-text index: their list would take more than %d MiB", maxDocument>>20)

// A document is a row that has been split into terms.
type document struct {
	// terms has a map for each index.
	terms []map[string]*positionWriter
	// sizes has the number of tokens in each column, and then the number of bytes in all.
	sizes  []int64
	memory int
}

// split tokenizes a row into a document, and charges for it. text returns the text of a column.
func (t *table) split(text func(column int) []byte) *document {
	d := &document{sizes: make([]int64, len(t.columns)+1)}
	for range t.prefixes {
		d.terms = append(d.terms, map[string]*positionWriter{})
	}
	for _, column := range t.indexed {
		value := text(column)
		d.sizes[len(t.columns)] += int64(len(value))
		for token := range t.tokens(value) {
			d.sizes[column]++
			for index, length := range t.prefixes {
				if length == 0 {
					d.add(index, token.term, positionOf(column, token.number))
				} else if length <= len(token.term) {
					d.add(index, token.term[:length], positionOf(column, token.number))
				}
			}
		}
	}
	t.charge(d.memory)
	return d
}

func (t *table) splitRow(row *sqlite3.Stmt) *document {
	return t.split(func(column int) []byte { return row.ColumnRawText(1 + column) })
}

func (d *document) add(index int, term []byte, at position) {
	w := d.terms[index][string(term)]
	if w == nil {
		w = new(positionWriter)
		d.terms[index][string(term)] = w
		d.memory += termCost + len(term)
	}
	d.memory -= cap(w.list)
	w.add(at)
	if d.memory += cap(w.list); d.memory > maxDocument {
		fail(errLargeDocument)
	}
}

// writeSegments adds a segment to each index that says that a row has its terms, or that it no longer has them.
// As in SQLite, last_insert_rowid does not show these writes.
func (t *table) writeSegments(docid int64, d *document, isDeleted bool) {
	lastRowID, temporary := t.conn.LastInsertRowID(), t.temporary
	for index, terms := range d.terms {
		level := int64(index) * levelsPerIndex
		t.makeRoom(level)
		w := segmentWriter{table: t}
		var doclist []byte
		for _, term := range slices.Sorted(maps.Keys(terms)) {
			if doclist = binary.AppendUvarint(doclist[:0], uint64(docid)); !isDeleted {
				doclist = append(doclist, terms[term].list...)
			}
			doclist = append(doclist, 0)
			w.add([]byte(term), doclist)
		}
		w.finish(level)
		t.temporary = temporary
	}
	t.conn.SetLastInsertRowID(lastRowID)
}

// Update implements INSERT, UPDATE and DELETE. Its arguments are the old docid or NULL, and then, unless it deletes,
// the new rowid and all columns.
func (t *table) Update(arguments ...sqlite3.Value) (docid int64, _ error) {
	err := t.run(func() {
		switch old := arguments[0]; {
		case len(arguments) == 1:
			t.remove(old)
		case isNull(old) && !isNull(arguments[2+len(t.columns)]):
			t.command(arguments[2+len(t.columns)].RawText())
		default:
			docid = t.put(old, arguments[1], arguments[2:])
		}
	})
	return docid, err
}

func isNull(value sqlite3.Value) bool { return value.Type() == sqlite3.NULL }

// put inserts or updates a row. Whatever is wrong with the new one is found before anything has been written.
func (t *table) put(old, id sqlite3.Value, values []sqlite3.Value) (docid int64) {
	if given := values[len(t.columns)+1]; !isNull(given) {
		if isNull(old) && !isNull(id) && !t.isExternal {
			fail(errors.New("a row cannot be given both a rowid and a docid"))
		}
		id = given
	}
	if values[len(t.columns)+2].Int64() != 0 {
		fail(errors.New("no such FTS4 option: languageid"))
	}
	var insert *sqlite3.Stmt
	if !t.isExternal { // The values are bound before they are read as text, which may convert them.
		insert = t.statement("INSERT INTO {content} VALUES (?" + strings.Repeat(", ?", len(t.columns)) + ")")
		check(insert.BindValue(1, id))
		for i := range t.columns {
			check(insert.BindValue(2+i, values[i]))
		}
	} else if id.Type() != sqlite3.INTEGER {
		fail(sqlite3.CONSTRAINT)
	}
	d := t.split(func(column int) []byte { return values[column].RawText() })
	if !t.isExternal && !isNull(id) {
		t.claim(id, old)
	}
	if !isNull(old) {
		t.remove(old)
	}
	if docid = id.Int64(); !t.isExternal {
		forEach(insert, nil)
		docid, t.hasWritten = t.conn.LastInsertRowID(), true
	}
	t.index(docid, d)
	return docid
}

// claim makes sure that the docid id is free for a row. If another row has it, claim removes that row under OR REPLACE,
// and otherwise fails.
func (t *table) claim(id, old sqlite3.Value) {
	if kind := id.NumericType(); kind != sqlite3.INTEGER && (kind != sqlite3.FLOAT || id.Float() != float64(id.Int64())) {
		fail(sqlite3.MISMATCH)
	}
	switch {
	case !isNull(old) && old.Int64() == id.Int64():
	case t.conn.VTabOnConflict() == sqlite3.VTAB_REPLACE:
		t.remove(id)
	case t.integer("SELECT 1 FROM {content} WHERE rowid = ?", id.Int64()) == 1:
		fail(sqlite3.CONSTRAINT)
	}
}

func (t *table) index(docid int64, d *document) {
	t.writeSegments(docid, d, false)
	if t.hasDocsize {
		t.write("REPLACE INTO {docsize} VALUES (?, ?)", docid, encodeSizes(d.sizes[:len(t.columns)]))
	}
	t.addToTotals(1, d)
	t.temporary -= d.memory
}

func (t *table) remove(id sqlite3.Value) {
	docid := id.Int64()
	var d *document
	forEach(t.statement(selectRow, docid), func(row *sqlite3.Stmt) { d = t.splitRow(row) })
	if d == nil {
		return
	}
	if !t.isExternal {
		t.write("DELETE FROM {content} WHERE rowid = ?", docid)
	}
	if !t.isExternal && t.integer("SELECT 1 FROM {content} LIMIT 1") == 0 {
		t.clearIndex()
	} else {
		t.writeSegments(docid, d, true)
		if t.hasDocsize {
			t.write("DELETE FROM {docsize} WHERE docid = ?", docid)
		}
		t.addToTotals(-1, d)
	}
	t.temporary -= d.memory
}

func (t *table) clearIndex() {
	for _, suffix := range t.shadowTables() {
		if suffix != "content" && (suffix != "docsize" || t.hasDocsize) && (suffix != "stat" || t.isFTS4) {
			t.write("DELETE FROM {" + suffix + "}")
		}
	}
	t.addToTotals(0, &document{})
}

// totals returns the number of rows, and then the sums of their [document.sizes].
func (t *table) totals() []int64 {
	return t.readSizes(len(t.columns)+2, "SELECT value FROM {stat} WHERE id = ?", 0)
}

func (t *table) addToTotals(rows int64, d *document) {
	if !t.isFTS4 {
		return
	}
	totals := t.totals()
	totals[0] = max(totals[0]+rows, 0)
	for i, size := range d.sizes {
		totals[1+i] = max(totals[1+i]+rows*size, 0)
	}
	t.write("REPLACE INTO {stat} VALUES (0, ?)", encodeSizes(totals))
}

// readSizes decodes count numbers from the blob that a query returns. Those that are missing are 0.
func (t *table) readSizes(count int, sql string, id int64) []int64 {
	sizes := make([]int64, count)
	forEach(t.statement(sql, id), func(row *sqlite3.Stmt) {
		for i, rest := 0, decoder(row.ColumnRawBlob(0)); i < count && len(rest) > 0; i++ {
			sizes[i] = int64(uint32(rest.varint()))
		}
	})
	return sizes
}

func encodeSizes(sizes []int64) (blob []byte) {
	for _, size := range sizes {
		blob = binary.AppendUvarint(blob, uint64(uint32(size)))
	}
	return blob
}
