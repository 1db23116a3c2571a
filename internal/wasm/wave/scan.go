package wave

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/lazy"
)

var (
	space         = lazy.Regexp(`^(?:[ \t\r\n]|//[^\n]*)*`)
	labelPattern  = lazy.Regexp(`^%?(?:[a-z][a-z0-9]*|[A-Z][A-Z0-9]*)(?:-(?:[a-z0-9]+|[A-Z0-9]+))*`)
	numberPattern = lazy.Regexp(`^(?:-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|-?inf|nan)`)
	unicodeEscape = lazy.Regexp(`^\\u\{([0-9a-fA-F]{1,6})\}`)
)

// A scanner reads tokens. It fails by panicking with a syntaxError.
type scanner struct {
	text string
	at   int
}

type syntaxError struct{ error }

func (s *scanner) fail(format string, args ...any) {
	where := "at the end"
	if s.at < len(s.text) {
		where = fmt.Sprintf("at character %d, %.20q", utf8.RuneCountInString(s.text[:s.at])+1, s.text[s.at:])
	}
	panic(syntaxError{fmt.Errorf("%s, %s", fmt.Sprintf(format, args...), where)})
}

// rest passes over white space and comments, and returns what follows.
func (s *scanner) rest() string {
	s.at += len(space().FindString(s.text[s.at:]))
	return s.text[s.at:]
}

func (s *scanner) skip(token string) bool {
	found := strings.HasPrefix(s.rest(), token)
	if found {
		s.at += len(token)
	}
	return found
}

func (s *scanner) expect(token string) {
	if !s.skip(token) {
		s.fail("expected %s", token)
	}
}

// each reads items up to the closing token. A comma may follow the last.
func (s *scanner) each(closing string, item func()) {
	for !s.skip(closing) {
		if item(); !s.skip(",") {
			if !s.skip(closing) {
				s.fail("expected a comma or %s", closing)
			}
			return
		}
	}
}

// peekLabel returns the next label with its %, or nothing.
func (s *scanner) peekLabel() string { return labelPattern().FindString(s.rest()) }

// quoted reads the characters up to a closing quote.
func (s *scanner) quoted(quote string) string {
	s.expect(quote)
	var text strings.Builder
	for !strings.HasPrefix(s.text[s.at:], quote) {
		if s.at == len(s.text) || s.text[s.at] == '\n' {
			s.fail("expected a closing %s", quote)
		}
		text.WriteRune(s.character())
	}
	s.at += len(quote)
	return text.String()
}

func (s *scanner) character() rune {
	rest := s.text[s.at:]
	char, size := utf8.DecodeRuneInString(rest)
	if char == '\\' {
		char, size = s.escape(rest)
	}
	s.at += size
	return char
}

func (s *scanner) escape(rest string) (char rune, size int) {
	if len(rest) > 1 {
		if at := strings.IndexByte(escapes, rest[1]); at >= 0 {
			return rune(escaped[at]), 2
		}
	}
	if match := unicodeEscape().FindStringSubmatch(rest); match != nil {
		if code, _ := strconv.ParseUint(match[1], 16, 32); utf8.ValidRune(rune(code)) {
			return rune(code), len(match[0])
		}
	}
	s.fail("invalid escape")
	return 0, 0
}

const tripleQuote = `"""`

// multiline reads a string between lines of three quotes. The closing line sets how far all are indented.
func (s *scanner) multiline() string {
	s.expect(tripleQuote)
	body, _, closed := strings.Cut(s.text[s.at:], tripleQuote)
	lines, end := strings.Split(body, "\n"), s.at+len(body)+len(tripleQuote)
	indent := lines[len(lines)-1]
	opensWithBreak := len(lines) >= 2 && strings.TrimSuffix(lines[0], "\r") == ""
	if !closed || !opensWithBreak || strings.Trim(indent, " ") != "" {
		s.fail("a string of several lines needs a line break after its opening %s and before its closing one", tripleQuote)
	}
	var text strings.Builder
	next := s.at + len(lines[0]) + 1
	for i, line := range lines[1 : len(lines)-1] {
		if s.at = next; !strings.HasPrefix(line, indent) {
			s.fail("a line is indented less than the closing %s", tripleQuote)
		}
		if i > 0 {
			text.WriteByte('\n')
		}
		for s.at += len(indent); s.at < next+len(strings.TrimSuffix(line, "\r")); {
			text.WriteRune(s.character())
		}
		next += len(line) + 1
	}
	s.at = end
	return text.String()
}
