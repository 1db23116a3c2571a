package route

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// A Pattern is a route such as /users/:id or /api/... . Its syntax and its precedence are those of Spin.
type Pattern struct {
	// Text is the pattern as it was written. Absolute is the same with a slash before it and none after.
	Text, Absolute string
	// Parameters are the names of its parameters, in order.
	Parameters []string

	// tokens are what a path is matched against. segments are the same steps, but one to a segment, for the table's tree.
	tokens, segments []token
	// dots counts the dots that end a parameter.
	dots int
}

// A token is one step of a pattern. Its text is that of a literal or a separator.
type token struct {
	kind tokenKind
	text string
}

// Of two patterns that match a path, the one with the greater kind at their first difference wins.
type tokenKind int

const (
	// A separator is a slash, or the dot after a parameter.
	separator tokenKind = iota
	wildcard
	parameter
	// A literal ends at a slash, or after a dot.
	literal
)

// ParsePattern takes literal text, :name for one segment or for its parts between dots, and a last /... or * for any rest.
func ParsePattern(text string) (*Pattern, error) {
	p := &Pattern{Text: text, Absolute: strings.TrimSuffix("/"+strings.TrimPrefix(text, "/"), "/")}
	for i, segment := range strings.FieldsFunc(text, func(char rune) bool { return char == '/' }) {
		if i > 0 {
			p.tokens = append(p.tokens, token{separator, "/"})
		}
		p.addSegment(segment)
	}
	for i, t := range p.tokens {
		if t.kind == wildcard && i < len(p.tokens)-1 || strings.ContainsAny(t.text, "*?# ") {
			return nil, fmt.Errorf("%q is not a route such as /, /api/... or /users/:id", text)
		}
	}
	// A guest gets each parameter in a header that has its name.
	isUnfit := func(name string) bool { return !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*") }
	if slices.ContainsFunc(p.Parameters, isUnfit) {
		return nil, fmt.Errorf("a parameter in the route %q needs a name such as :id", text)
	}
	return p, nil
}

func (p *Pattern) addSegment(text string) {
	if text == "..." {
		text = "*"
	}
	segment := token{literal, text}
	for part := range strings.SplitAfterSeq(text, ".") {
		name, endsInDot := strings.CutSuffix(part, ".")
		switch {
		case part == "":
		case part == "*":
			p.tokens, segment.kind = append(p.tokens, token{kind: wildcard}), wildcard
		case part[0] != ':':
			p.tokens = append(p.tokens, token{literal, part})
		default:
			p.tokens, segment.kind = append(p.tokens, token{kind: parameter}), parameter
			if p.Parameters = append(p.Parameters, name[1:]); endsInDot {
				p.tokens, p.dots = append(p.tokens, token{separator, "."}), p.dots+1
			}
		}
	}
	p.segments = append(p.segments, segment)
}

// String returns the pattern as it is listed.
func (p *Pattern) String() string { return cmp.Or(p.Absolute, "/") }

// SortPatterns puts the most specific first.
func SortPatterns(patterns []*Pattern) { slices.SortStableFunc(patterns, byPrecedence) }

// byPrecedence is negative if a is the more specific. It goes from left to right: a literal beats a parameter, which beats
// a wildcard. If that does not decide, the pattern with more dots after parameters wins, and then the shorter one.
func byPrecedence(a, b *Pattern) int {
	for i := range min(len(a.tokens), len(b.tokens)) {
		if order := cmp.Compare(b.tokens[i].kind, a.tokens[i].kind); order != 0 {
			return order
		}
	}
	return cmp.Or(b.dots-a.dots, len(a.tokens)-len(b.tokens))
}

// outranks reports whether the pattern is more specific than a prefix of this many segments.
func (p *Pattern) outranks(depth int) bool {
	for _, t := range p.tokens {
		switch {
		case depth == 0:
			return t.kind != wildcard
		case t.text == "/":
			depth--
		case t.kind != literal:
			return false
		}
	}
	return true
}

// match returns the values of the parameters, and what the wildcard stands for. It follows Spin in ignoring any number of
// slashes at either end of a path, and none within it.
func (p *Pattern) match(path string) (values []string, wild string, matches bool) {
	rest := strings.Trim(path, "/")
	for i, t := range p.tokens {
		switch t.kind {
		case wildcard:
			if rest != "" {
				wild = "/" + rest
			}
			if strings.HasSuffix(path, "/") {
				wild += "/"
			}
			return values, wild, true
		case parameter:
			if rest == "" {
				return nil, "", false
			}
			ends := "/"
			if i+1 < len(p.tokens) {
				ends += p.tokens[i+1].text
			}
			end := strings.IndexAny(rest+"/", ends)
			values, rest = append(values, rest[:end]), rest[end:]
		default:
			isBeforeWildcard := t.text == "/" && p.tokens[i+1].kind == wildcard // No pattern ends in a slash.
			if rest, matches = strings.CutPrefix(rest, t.text); !matches && (rest != "" || !isBeforeWildcard) {
				return nil, "", false
			}
		}
	}
	return values, "", rest == ""
}
