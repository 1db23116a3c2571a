package fts4

import (
	"bytes"
	"fmt"
	"iter"
	"strings"
)

// maxToken bounds the bytes of one word, so that the few copies of it that are not charged stay small.
const maxToken = 256 << 10

var errLongToken = fmt.Errorf("a word for a full-text index is longer than %d KiB", maxToken>>10)

// A tokenizer finds the first word of a text, and appends its term to a buffer. If there is none, start and end are equal.
type tokenizer func(text, buffer []byte) (start, end int, term []byte)

// A token is a word of a text. Its term is valid until the next one is read.
type token struct {
	number, start, end int
	term               []byte
}

func newTokenizer(description string) tokenizer {
	const maxWords = 64
	words := sqlWord().FindAllString(description, maxWords+1)
	for i := range words {
		words[i] = unquote(words[i])
	}
	var found tokenizer
	switch {
	case len(words) == 0 || len(words) > maxWords:
	case words[0] == "simple" && len(words) <= 2: // SQLite ignores one argument, and takes a second for a list of separators.
		found = simple
	case words[0] == "porter":
		found = porter
	case words[0] == "unicode61":
		found = newUnicode61(words[1:])
	}
	if found == nil {
		fail(fmt.Errorf("no such tokenizer: %s", strings.Join(words, " ")))
	}
	return found
}

// tokens yields the words of a text, which as in SQLite ends at a zero byte.
func (t *table) tokens(text []byte) iter.Seq[token] {
	text = beforeZero(text)
	return func(yield func(token) bool) {
		for next := (token{}); ; next.number++ {
			t.checkInterrupt()
			start, end, term := t.tokenizer(text[next.end:], next.term[:0])
			next.start, next.end, next.term = next.end+start, next.end+end, term
			if start == end || !yield(next) {
				return
			}
		}
	}
}

func beforeZero(text []byte) []byte {
	text, _, _ = bytes.Cut(text, []byte{0})
	return text
}

// simple is SQLite's default tokenizer. A word is a run of ASCII letters, digits and bytes outside ASCII.
func simple(text, buffer []byte) (start, end int, term []byte) {
	start, end = findWord(text, isSimpleWordByte)
	return start, end, appendLower(buffer, text[start:end])
}

func isSimpleWordByte(b byte) bool {
	return b >= 0x80 || '0' <= b && b <= '9' || 'a' <= b|0x20 && b|0x20 <= 'z'
}

func findWord(text []byte, isWordByte func(byte) bool) (start, end int) {
	for start < len(text) && !isWordByte(text[start]) {
		start++
	}
	for end = start; end < len(text) && isWordByte(text[end]); {
		end++
	}
	if end-start > maxToken {
		fail(errLongToken)
	}
	return start, end
}

func appendLower(to, text []byte) []byte {
	for _, b := range text {
		if 'A' <= b && b <= 'Z' {
			b += 'a' - 'A'
		}
		to = append(to, b)
	}
	return to
}
