package spin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// reservedPrefix starts the paths that Spin answers itself, whatever the app's routes are.
const reservedPrefix = "/.well-known/spin/"

// A Route is a pattern with what answers there: a component or a fixed response.
type Route struct {
	// Pattern is as it stands in the manifest.
	Pattern   string
	Component *Component
	Response  *Response

	// absolute is the pattern with a slash before it and none after.
	absolute   string
	tokens     []token
	parameters []string
	// dots counts the dots that end a parameter.
	dots int
}

// A token is one step of a pattern. Its text is that of a literal or a separator.
type token struct {
	kind tokenKind
	text string
}

// Of two routes that match a path, the one with the greater kind at their first difference wins.
type tokenKind int

const (
	// A separator is a slash, or the dot after a parameter.
	separator tokenKind = iota
	wildcard
	parameter
	// A literal ends at a slash, or after a dot.
	literal
)

// setPattern takes literal text, :name for one segment or for its parts between dots, and a last /... or * for any rest.
func (r *Route) setPattern(pattern string) error {
	r.Pattern, r.absolute = pattern, strings.TrimSuffix("/"+strings.TrimPrefix(pattern, "/"), "/")
	segments := strings.FieldsFunc(pattern, func(char rune) bool { return char == '/' })
	for i, segment := range segments {
		if i > 0 {
			r.tokens = append(r.tokens, token{separator, "/"})
		}
		r.addSegment(segment)
	}
	for i, t := range r.tokens {
		if t.kind == wildcard && i < len(r.tokens)-1 || strings.ContainsAny(t.text, "*?# ") {
			return fmt.Errorf("%q is not a route such as /, /api/... or /users/:id", pattern)
		}
	}
	if slices.ContainsFunc(r.parameters, func(name string) bool { return !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*") }) {
		return fmt.Errorf("a parameter in the route %q needs a name such as :id", pattern)
	}
	return nil
}

func (r *Route) addSegment(segment string) {
	if segment == "..." {
		segment = "*"
	}
	for part := range strings.SplitAfterSeq(segment, ".") {
		name, endsInDot := strings.CutSuffix(part, ".")
		switch {
		case part == "":
		case part == "*":
			r.tokens = append(r.tokens, token{kind: wildcard})
		case part[0] != ':':
			r.tokens = append(r.tokens, token{literal, part})
		default:
			r.tokens, r.parameters = append(r.tokens, token{kind: parameter}), append(r.parameters, name[1:])
			if endsInDot {
				r.tokens, r.dots = append(r.tokens, token{separator, "."}), r.dots+1
			}
		}
	}
}

// byPrecedence goes from left to right: a literal beats a parameter, which beats a wildcard. If that does not decide,
// the route with more dots after parameters wins, and then the shorter one.
func byPrecedence(a, b *Route) int {
	for i := range min(len(a.tokens), len(b.tokens)) {
		if order := cmp.Compare(b.tokens[i].kind, a.tokens[i].kind); order != 0 {
			return order
		}
	}
	return cmp.Or(b.dots-a.dots, len(a.tokens)-len(b.tokens))
}

// Outranks reports whether the route is more specific than one for everything below a path of this many segments.
// The routes under [reservedPrefix] have no tokens, and so outrank all.
func (r *Route) Outranks(depth int) bool {
	for _, t := range r.tokens {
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

// A Match is how a path has matched a route.
type Match struct {
	*Route
	values []string // of the route's parameters
	// rest is what the wildcard stands for, with a slash before it unless it is empty.
	rest string
}

// match follows Spin in ignoring any number of slashes at either end of a path, and none within it.
func (r *Route) match(path string) (m Match, matches bool) {
	m.Route = r
	rest := strings.Trim(path, "/")
	for i, t := range r.tokens {
		switch t.kind {
		case wildcard:
			if rest != "" {
				m.rest = "/" + rest
			}
			if strings.HasSuffix(path, "/") {
				m.rest += "/"
			}
			return m, true
		case parameter:
			if rest == "" {
				return m, false
			}
			ends := "/"
			if i+1 < len(r.tokens) {
				ends += r.tokens[i+1].text
			}
			end := strings.IndexAny(rest+"/", ends)
			m.values, rest = append(m.values, rest[:end]), rest[end:]
		default:
			isBeforeWildcard := t.text == "/" && r.tokens[i+1].kind == wildcard // No pattern ends in a slash.
			if rest, matches = strings.CutPrefix(rest, t.text); !matches && (rest != "" || !isBeforeWildcard) {
				return m, false
			}
		}
	}
	return m, rest == ""
}

// Match returns the route that answers a path, which is still percent-encoded. Its Route is nil if none does.
func (a *App) Match(path string) (best Match) {
	if name, isReserved := strings.CutPrefix(path, reservedPrefix); isReserved {
		return Match{Route: &Route{Response: a.reservedResponse(name)}}
	}
	for _, r := range a.Routes {
		if best.Route != nil && byPrecedence(r, best.Route) >= 0 {
			continue
		}
		if m, matches := r.match(path); matches {
			best = m
		}
	}
	return best
}

// reservedResponse answers the probes and tools that were written for Spin.
func (a *App) reservedResponse(name string) *Response {
	switch name {
	case "health":
		return &Response{Status: http.StatusOK, Body: "OK"}
	case "info":
		info, _ := json.MarshalIndent(a.info, "", "  ") // It holds only strings.
		return &Response{Status: http.StatusOK, Header: http.Header{"Content-Type": {"application/json"}}, Body: string(info)}
	}
	return &Response{Status: http.StatusNotFound}
}

// Direct returns the match of a request that names a component by its host, which then counts as having the route
// /... . Its Route is nil if there is no such component.
func (a *App) Direct(name, path string) Match {
	c := a.atHost(name)
	if c == nil {
		return Match{}
	}
	return Match{Route: &Route{Pattern: "/...", absolute: "/...", Component: c, tokens: []token{{kind: wildcard}}}, rest: path}
}

// RoutesOf returns the patterns at which a component answers, the most specific first. A private one has none.
func (a *App) RoutesOf(c *Component) (patterns []string) {
	for _, r := range slices.SortedStableFunc(slices.Values(a.Routes), byPrecedence) {
		if r.Component == c {
			patterns = append(patterns, cmp.Or(r.absolute, "/"))
		}
	}
	return patterns
}
