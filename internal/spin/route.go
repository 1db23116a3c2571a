package spin

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// A Route is a pattern with what answers there: a component or a fixed response.
type Route struct {
	// Pattern is as it stands in the manifest.
	Pattern   string
	Component *Component
	Response  *Response

	// absolute is the pattern with a slash before it and none after.
	absolute   string
	expression *regexp.Regexp
	parameters []string
	ranks      []rank // of each segment
	dots       int
}

// A rank says how closely a segment matches.
type rank int

const (
	wildcard rank = iota
	parameter
	literal
)

// setPattern takes literal segments, :name for one segment or for its parts between dots, and a last /... or /* for any rest.
func (r *Route) setPattern(pattern string) error {
	r.Pattern, r.absolute = pattern, strings.TrimSuffix("/"+strings.TrimPrefix(pattern, "/"), "/")
	segments, expression := strings.FieldsFunc(pattern, func(char rune) bool { return char == '/' }), "^"
	for i, segment := range segments {
		switch isWildcard := segment == "..." || segment == "*"; {
		case isWildcard && i == len(segments)-1:
			r.ranks = append(r.ranks, wildcard)
		case isWildcard || strings.ContainsAny(segment, "*?# "):
			return fmt.Errorf("%q is not a route such as /, /api/... or /users/:id", pattern)
		default:
			expression += "/+" + r.addSegment(segment)
		}
	}
	if r.hasWildcard() {
		expression += "(?:/+(.*))?$"
	} else {
		expression += "/*$"
	}
	if slices.ContainsFunc(r.parameters, func(name string) bool { return !httpguts.ValidHeaderFieldName(name) }) {
		return fmt.Errorf("a parameter in the route %q needs a name such as :id", pattern)
	}
	var err error
	r.expression, err = regexp.Compile(expression)
	return err
}

func (r *Route) addSegment(segment string) (expression string) {
	parts, segmentRank := strings.Split(segment, "."), literal
	for i, part := range parts {
		name, isParameter := strings.CutPrefix(part, ":")
		switch {
		case !isParameter:
			parts[i] = regexp.QuoteMeta(part)
			continue
		case i == len(parts)-1:
			parts[i] = "([^/]+)"
		default:
			parts[i], r.dots = "([^/.]+)", r.dots+1
		}
		r.parameters, segmentRank = append(r.parameters, name), parameter
	}
	r.ranks = append(r.ranks, segmentRank)
	return strings.Join(parts, `\.`)
}

func (r *Route) hasWildcard() bool { return slices.Contains(r.ranks, wildcard) }

// byPrecedence goes from left to right: a literal segment beats a parameter, which beats
// a wildcard. If that does not decide, the route that ends first wins.
func byPrecedence(a, b *Route) int {
	const end = literal + 1
	return cmp.Or(slices.Compare(append(slices.Clip(b.ranks), end), append(slices.Clip(a.ranks), end)), b.dots-a.dots)
}

// Outranks reports whether the route is more specific than one for everything below a path of this many segments.
func (r *Route) Outranks(depth int) bool {
	return byPrecedence(r, &Route{ranks: append(slices.Repeat([]rank{literal}, depth), wildcard)}) < 0
}

// A Match is how a path has matched a route.
type Match struct {
	*Route
	values []string // of the route's parameters
	// rest is what the wildcard stands for, with a slash before it unless it is empty.
	rest string
}

// Match returns the route that answers a path, which is still percent-encoded. Its Route is nil if none does.
func (a *App) Match(path string) Match {
	for _, r := range a.Routes {
		groups := r.expression.FindStringSubmatch(path)
		if groups == nil {
			continue
		}
		m := Match{Route: r, values: groups[1:]}
		if last := groups[len(groups)-1]; r.hasWildcard() && (last != "" || strings.HasSuffix(path, "/")) {
			m.rest = "/" + last
		}
		return m
	}
	return Match{}
}

// Direct returns the match of a request that names a component, which then counts as having the route /... .
// Its Route is nil if there is no such component.
func (a *App) Direct(name, path string) Match {
	c := a.Component(name)
	if c == nil {
		return Match{}
	}
	return Match{Route: &Route{Pattern: "/...", absolute: "/...", Component: c}, rest: path}
}

// RoutesOf returns the patterns at which a component answers. A private one has none.
func (a *App) RoutesOf(c *Component) (patterns []string) {
	for _, r := range a.Routes {
		if r.Component == c {
			patterns = append(patterns, cmp.Or(r.absolute, "/"))
		}
	}
	return patterns
}
