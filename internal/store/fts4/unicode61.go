package fts4

import (
	_ "embed"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
)

// unicodeData records what SQLite's tokenizer does with each character. That is fixed at Unicode 6.1, so Go's tables would not do.
// Its three paragraphs have the ranges of separators, the ranges of diacritical marks, and
// the characters that are folded, each followed by its forms for remove_diacritics=0, 1 and 2.
//
//go:embed unicode61.txt
var unicodeData string

type unicodeTables struct {
	separators, marks runeRanges
	folds             map[rune][3]rune
}

type runeRanges [][2]rune

func (ranges runeRanges) has(r rune) bool {
	i, _ := slices.BinarySearchFunc(ranges, r, func(bounds [2]rune, r rune) int { return int(bounds[1]) - int(r) })
	return i < len(ranges) && ranges[i][0] <= r
}

var loadUnicode = sync.OnceValue(func() *unicodeTables {
	tables, paragraphs := &unicodeTables{folds: map[rune][3]rune{}}, strings.Split(unicodeData, "\n\n")
	for i, ranges := range []*runeRanges{&tables.separators, &tables.marks} {
		for field := range strings.FieldsSeq(paragraphs[i]) {
			var bounds [2]rune
			_, err := fmt.Sscanf(field, "%x-%x", &bounds[0], &bounds[1])
			check(err)
			*ranges = append(*ranges, bounds)
		}
	}
	for field := range strings.FieldsSeq(paragraphs[2]) {
		forms := []rune(field)
		tables.folds[forms[0]] = [3]rune(forms[1:])
	}
	return tables
})

type unicode61 struct {
	*unicodeTables
	removeDiacritics int
	// exceptions has in order the separators that tokenchars= names, and the other characters that separators= names.
	exceptions []rune
}

// newUnicode61 returns nil if it does not know an argument.
func newUnicode61(arguments []string) tokenizer {
	u := &unicode61{unicodeTables: loadUnicode(), removeDiacritics: 1}
	for _, argument := range arguments {
		switch key, value, hasValue := strings.Cut(argument, "="); {
		case key == "remove_diacritics" && len(value) == 1 && strings.Contains("012", value):
			u.removeDiacritics = int(value[0] - '0')
		case hasValue && (key == "tokenchars" || key == "separators") && utf8.ValidString(value):
			for _, r := range value {
				if u.separators.has(r) == (key == "tokenchars") && !u.marks.has(r) {
					u.exceptions = append(u.exceptions, r)
				}
			}
		default:
			return nil
		}
	}
	slices.Sort(u.exceptions)
	return u.next
}

func (u *unicode61) next(text, term []byte) (start, end int, _ []byte) {
	for end < len(text) {
		r, size := decodeRune(text[end:])
		_, isException := slices.BinarySearch(u.exceptions, r)
		isMark := u.marks.has(r)
		if isSeparator := u.separators.has(r) != isException; start == end && (isSeparator || isMark) {
			start += size
		} else if isSeparator {
			break
		} else if forms, ok := u.folds[r]; ok {
			term = utf8.AppendRune(term, forms[u.removeDiacritics])
		} else if !isMark || u.removeDiacritics == 0 {
			term = appendRune(term, r)
		}
		if end += size; end-start > maxToken {
			fail(errLongToken)
		}
	}
	return start, end, term
}

// decodeRune is as lenient as SQLite with what is not UTF-8, since the two must get the same terms from any bytes.
func decodeRune(text []byte) (r rune, size int) {
	if text[0] < 0xc0 {
		return rune(text[0]), 1
	}
	r = rune(text[0] & (0xff >> bits.LeadingZeros8(^text[0])))
	for size = 1; size < len(text) && !utf8.RuneStart(text[size]); size++ {
		r = r<<6 | rune(text[size]&0x3f)
	}
	if uint32(r) < 0x80 || r&^0x7ff == 0xd800 || r&^1 == 0xfffe {
		r = utf8.RuneError
	}
	return r, size
}

// appendRune appends r as UTF-8. For a number that is no character, it appends the same bytes as SQLite.
func appendRune(to []byte, r rune) []byte {
	switch {
	case r < 0:
		return append(to, byte(r))
	case r > utf8.MaxRune:
		return append(to, 0xf0|byte(r>>18)&7, 0x80|byte(r>>12)&0x3f, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
	}
	return utf8.AppendRune(to, r)
}
