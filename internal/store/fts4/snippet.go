package fts4

import (
	"math/bits"
	"slices"

	"github.com/ncruces/go-sqlite3"
)

const maxFragments, maxFragmentTokens = 4, 64

// A fragment is a run of tokens in a column. Its two sets have a bit for each of its tokens, and for each phrase of the query.
type fragment struct {
	column, start, size int
	highlighted, covers uint64
	score               int
}

// snippet returns the parts of a row that show the most phrases. Its arguments are the text before and after each
// hit, the text for an omission, a column or -1, and the number of tokens in all or, if negative, in each part.
func (c *cursor) snippet(result sqlite3.Context, arguments []sqlite3.Value) {
	marks, numbers := [][]byte{[]byte("<b>"), []byte("</b>"), []byte("<b>...</b>")}, []int{anyColumn, 15}
	for i, argument := range arguments {
		if i < len(marks) {
			marks[i] = c.table.clone(beforeZero(argument.RawText()))
		} else {
			numbers[i-len(marks)] = int(int32(argument.Int64()))
		}
	}
	var text []byte
	if column, size := numbers[0], min(max(numbers[1], -maxFragmentTokens), maxFragmentTokens); size != 0 && c.phrases() != nil {
		fragments := c.chooseFragments(column, size)
		for i, f := range fragments {
			text = c.appendFragment(text, f, i == 0, i == len(fragments)-1, marks)
		}
		isValue := func(f fragment) bool { return c.load() && c.row.ColumnType(1+f.column) != sqlite3.NULL }
		if !slices.ContainsFunc(fragments, isValue) {
			return // The snippet of NULL is NULL.
		}
	}
	c.table.charge(len(text))
	result.ResultText(string(text))
}

// chooseFragments tries one fragment, then two and so on up to maxFragments, until they cover every phrase that the row
// has.
func (c *cursor) chooseFragments(onlyColumn, tokens int) (fragments []fragment) {
	phrases := c.phrases()
	for count := 1; ; count++ {
		size := -tokens
		if tokens > 0 {
			size = (tokens + count - 1) / count
		}
		var covered, present uint64
		for fragments = nil; len(fragments) < count; {
			best := fragment{size: size, score: -1}
			for column := range c.table.columns {
				if onlyColumn >= 0 && column != onlyColumn {
					continue
				}
				c.table.forEachFragment(phrases, column, size, covered, func(f fragment) {
					if present |= f.covers; f.score > best.score {
						best = f
					}
				})
			}
			fragments, covered = append(fragments, best), covered|best.covers
		}
		if covered == present || count == maxFragments {
			return fragments
		}
	}
}

// forEachFragment scores the fragment at the start of a column, and each later one that ends with a hit.
// The first hit of a phrase that is not yet covered is worth a thousand others.
func (t *table) forEachFragment(phrases []*node, column, size int, covered uint64, visit func(fragment)) {
	readers := make([]positionReader, len(phrases))
	for i, phrase := range phrases {
		t.checkInterrupt()
		readers[i] = readPositions(phrase.hits)
		readers[i].seek(positionOf(column, 0))
	}
	for start := positionOf(column, 0); ; {
		t.checkInterrupt()
		f, nextHit := fragment{column: column, start: start.token(), size: size}, noPosition
		for i, phrase := range phrases {
			readers[i].seek(start)
			r, bit := readers[i], uint64(1)<<(i%64)
			for ; r.at < start+position(size); r.next() {
				if f.score++; (f.covers|covered)&bit == 0 {
					f.score += 999
				}
				f.covers |= bit
				for back := range min(len(phrase.terms), size) {
					f.highlighted |= 1 << (r.at - start) >> back
				}
			}
			nextHit = min(nextHit, r.at)
		}
		if visit(f); nextHit.column() != column {
			return
		}
		start = nextHit - position(size-1)
	}
}

// center moves a fragment forward, as far as the text goes, until its hits are in its middle.
func (t *table) center(f *fragment, text []byte) {
	before, after := bits.TrailingZeros64(f.highlighted), f.size-bits.Len64(f.highlighted)
	shift := 0
	for token := range t.tokens(text) {
		beyond := token.number + 1 - f.start - f.size
		if f.highlighted == 0 || beyond > (before-after)/2 {
			break
		}
		shift = max(beyond, 0)
	}
	f.start, f.highlighted = f.start+shift, f.highlighted>>shift
}

func (c *cursor) appendFragment(to []byte, f fragment, isFirst, isLast bool, marks [][]byte) []byte {
	t, text := c.table, beforeZero(c.text(f.column))
	add := func(part []byte) { to = t.appendCharged(to, part) }
	opening, closing, ellipsis := marks[0], marks[1], marks[2]
	t.center(&f, text)
	end := 0
	for token := range t.tokens(text) {
		switch place := token.number - f.start; {
		case place < 0:
			continue
		case place >= f.size:
			if isLast {
				add(ellipsis)
			}
			return to
		case place == 0 && (f.start > 0 || !isFirst):
			add(ellipsis)
		default:
			add(text[end:token.start])
		}
		if end = token.end; f.highlighted>>(token.number-f.start)&1 == 0 {
			add(text[token.start:end])
			continue
		}
		add(opening)
		add(text[token.start:end])
		add(closing)
	}
	add(text[end:])
	return to
}
