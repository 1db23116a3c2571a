package fts4

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ncruces/go-sqlite3"
)

// A function is an SQL function, such as snippet, that describes how the cursor's row matches. Its arguments are those
// after the table's name.
type function struct {
	maxArguments int
	call         func(c *cursor, result sqlite3.Context, arguments []sqlite3.Value)
}

var functions = map[string]function{
	"snippet":   {5, (*cursor).snippet},
	"offsets":   {0, (*cursor).offsets},
	"matchinfo": {1, (*cursor).matchinfo},
}

// A cursorPointer is the value of the hidden column that has the table's name, through which a function finds its
// cursor. It is a wrapper because the library would close a bare cursor when it frees the value.
type cursorPointer struct{ cursor *cursor }

// onCursor wraps f as an ordinary SQL function. Overloading it on the table would be the usual way, but through the
// library that works only for a single row.
func onCursor(name string, f function) sqlite3.ScalarFunction {
	return func(result sqlite3.Context, arguments ...sqlite3.Value) {
		if len(arguments) == 0 || len(arguments) > 1+f.maxArguments {
			result.ResultError(fmt.Errorf("wrong number of arguments to function %s()", name))
		} else if pointer, ok := arguments[0].Pointer().(cursorPointer); !ok {
			result.ResultError(fmt.Errorf("illegal first argument to %s", name))
		} else {
			result.ResultError(pointer.cursor.table.run(func() { f.call(pointer.cursor, result, arguments[1:]) }))
		}
	}
}

// phrases returns the phrases of the query that the functions report on. There are none without a MATCH.
func (c *cursor) phrases() []*node {
	if c.search == nil {
		return nil
	}
	return c.search.root.phrases(nil, false)
}

func (c *cursor) text(column int) []byte {
	if !c.load() {
		return nil
	}
	return c.row.ColumnRawText(1 + column)
}

// appendCharged is append for a result whose size is not known beforehand.
func (m *module) appendCharged(to, data []byte) []byte {
	if size := len(to) + len(data); size > cap(to) {
		larger := append(m.allocate(size+size/2), to...)
		m.free(to)
		to = larger
	}
	return append(to, data...)
}

// offsets lists for each token that matches its column, the number of its term in the query, its first byte and its size.
func (c *cursor) offsets(result sqlite3.Context, _ []sqlite3.Value) {
	type termHits struct {
		positionReader
		// toEnd is how many terms follow in the phrase.
		toEnd position
	}
	var terms []termHits
	for _, phrase := range c.phrases() {
		for i := range phrase.terms {
			terms = append(terms, termHits{readPositions(phrase.hits), position(len(phrase.terms) - 1 - i)})
		}
	}
	var list []byte
	for column := 0; column < len(c.table.columns) && terms != nil; column++ {
		for token := range c.table.tokens(c.text(column)) {
			for i := range terms {
				if end := positionOf(column, token.number) + terms[i].toEnd; terms[i].seek(end) == end {
					list = c.table.appendCharged(list, fmt.Appendf(nil, "%d %d %d %d ", column, i, token.start, token.end-token.start))
				}
			}
		}
	}
	c.table.charge(len(list))
	result.ResultText(string(list[:max(len(list)-1, 0)]))
}

// matchinfo returns a blob of 32-bit numbers. Each letter of its argument selects some, as in SQLite.
func (c *cursor) matchinfo(result sqlite3.Context, arguments []sqlite3.Value) {
	t, phrases, format := c.table, c.phrases(), []byte("pcx")
	if len(arguments) > 0 && !isNull(arguments[0]) {
		format = t.clone(beforeZero(arguments[0].RawText()))
	}
	blob, columns := []byte{}, len(t.columns)
	add := func(numbers ...int64) {
		for _, number := range numbers {
			blob = t.appendCharged(blob, binary.NativeEndian.AppendUint32(make([]byte, 0, 4), uint32(number)))
		}
	}
	for i := 0; i < len(format) && phrases != nil; i++ {
		t.checkInterrupt()
		switch letter := format[i]; {
		case letter == 'p':
			add(int64(len(phrases)))
		case letter == 'c':
			add(int64(columns))
		case letter == 'n' && t.isFTS4:
			add(t.totals()[0])
		case letter == 'a' && t.isFTS4:
			totals := t.totals()
			failIfDamaged(totals[0] == 0)
			for _, tokens := range totals[1 : 1+columns] {
				add((tokens + totals[0]/2) / totals[0])
			}
		case letter == 'l' && t.hasDocsize:
			add(t.readSizes(columns, "SELECT size FROM {docsize} WHERE docid = ?", c.docid)...)
		case letter == 'x':
			c.countAllHits(phrases)
			for p, phrase := range phrases {
				for column, hits := range t.countHits(phrase.hits) {
					all := c.allHits[p*columns+column]
					add(hits, all.hits, all.rows)
				}
			}
		default:
			fail(fmt.Errorf("unrecognized matchinfo request: %c", letter))
		}
	}
	result.ResultBlob(blob)
}

// countHits returns how many positions of a list are in each column.
func (t *table) countHits(list []byte) []int64 {
	counts := make([]int64, len(t.columns))
	for r := readPositions(list); r.at != noPosition; r.next() {
		failIfDamaged(r.at.column() >= len(counts))
		counts[r.at.column()]++
	}
	return counts
}

// A hitCount says how often a phrase occurs in a column of the whole table, and in how many rows.
type hitCount struct{ hits, rows int64 }

// countAllHits sets allHits. A phrase beside a NEAR counts only where the whole chain of NEARs matches.
func (c *cursor) countAllHits(phrases []*node) {
	if c.allHits != nil {
		return
	}
	t := c.table
	c.hold(func() { t.charge(len(phrases) * len(t.columns) * 16) })
	counts := make([]hitCount, len(phrases)*len(t.columns))
	var count func(n *node)
	count = func(n *node) {
		if n.kind > kindNear {
			if count(n.left); n.kind != kindNot {
				count(n.right)
			}
			return
		}
		first := slices.Index(phrases, n.phrases(nil, true)[0])
		alone := t.newSearch(n.copy())
		for _, ok := alone.next(); ok; _, ok = alone.next() {
			for p, phrase := range alone.phrases {
				for column, hits := range t.countHits(phrase.hits) {
					all := &counts[(first+p)*len(t.columns)+column]
					all.hits, all.rows = all.hits+hits, all.rows+min(hits, 1)
				}
			}
		}
	}
	count(c.search.root)
	c.allHits = counts
}

// copy returns a query that shares the doclists, and has hits of its own.
func (n *node) copy() *node {
	copied := *n
	if n.kind != kindPhrase {
		copied.left, copied.right = n.left.copy(), n.right.copy()
	}
	return &copied
}
