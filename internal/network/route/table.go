package route

import (
	"net/url"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/runner/runner/internal/network/static"
)

// A Table finds the route for a request. It is safe for concurrent use.
type Table struct {
	routes      []Route
	root        node
	reserved    []*Route
	hosts       map[string]*Route
	hasPatterns bool
}

// A node stands for the paths that start with the segments on the way to it.
type node struct {
	// literal has a child for each segment, in the form that [decode] gives. anySegment is the child for patterns that
	// have a parameter in the next segment.
	literal    map[string]*node
	anySegment *node

	// prefix and folders are the Prefix routes that end here.
	prefix  *Route
	folders []*static.Mount
	// endingHere are the patterns with no more segments, and openEnded those with a wildcard in the next. Both are indexes
	// into the table's routes.
	endingHere, openEnded []int
}

// NewTable takes over the routes. Of two with the same prefix or host, the first counts. Folders at one prefix are tried in order.
func NewTable(routes []Route) *Table {
	t := &Table{routes: routes, hosts: map[string]*Route{}}
	for i := range routes {
		switch r := &routes[i]; r.Kind {
		case Prefix:
			t.addPrefix(r)
		case Patterned:
			t.addPattern(r.Pattern, i)
		case Reserved:
			t.reserved = append(t.reserved, r)
		case Host:
			if t.hosts[r.Path] == nil {
				t.hosts[r.Path] = r
			}
		}
	}
	return t
}

func (t *Table) addPrefix(r *Route) {
	n := &t.root
	for _, segment := range strings.Split(r.Path, "/")[1:] {
		n = n.child(segment)
	}
	if r.Files != nil {
		n.folders = append(n.folders, r.Files)
	} else if n.prefix == nil {
		n.prefix = r
	}
}

func (t *Table) addPattern(p *Pattern, index int) {
	t.hasPatterns = true
	n := &t.root
	for _, segment := range p.segments {
		switch segment.kind {
		case wildcard:
			n.openEnded = append(n.openEnded, index)
			return
		case parameter:
			if n.anySegment == nil {
				n.anySegment = &node{}
			}
			n = n.anySegment
		default:
			key, _ := decode(segment.text)
			n = n.child(key)
		}
	}
	n.endingHere = append(n.endingHere, index)
}

func (n *node) child(segment string) *node {
	if n.literal == nil {
		n.literal = map[string]*node{}
	}
	if n.literal[segment] == nil {
		n.literal[segment] = &node{}
	}
	return n.literal[segment]
}

// decode returns a segment as the tree has it. One that is badly encoded, or hides a slash, is returned as it is. No prefix
// matches such a segment, but a pattern may.
func decode(raw string) (segment string, isClean bool) {
	segment, err := url.PathUnescape(raw)
	if err != nil || strings.Contains(segment, "/") {
		return raw, false
	}
	return norm.NFC.String(segment), true
}

// MatchHost returns where a chained request for a module's name goes.
func (t *Table) MatchHost(name, path string) Match {
	return Match{Route: t.hosts[strings.ToLower(name)], Rest: path}
}

// Match returns where a request goes. The path is still percent-encoded, and nothing in it is cleaned.
func (t *Table) Match(path string) (m Match) {
	for _, r := range t.reserved {
		if path == r.Path || strings.HasSuffix(r.Path, "/") && strings.HasPrefix(path, r.Path) {
			return Match{Route: r}
		}
	}
	var room [8]stop // It keeps the usual request from allocating.
	stops := t.stopsAlong(path, room[:0])
	for _, s := range stops {
		if s.prefix != nil {
			m.Route, m.Prefix = s.prefix, path[:s.end]
		}
	}
	if t.hasPatterns {
		if best := t.bestPattern(path); m.Route == nil || best.outranks(strings.Count(m.Prefix, "/")) {
			m = best
		}
	}
	for depth, s := range stops {
		if s.folders != nil && !m.outranks(depth) {
			m.Folders, m.InFolder = s.folders, path[s.end:]
		}
	}
	return m
}

// A stop is a node that a path passes through, with the offset in the path at which its segment ends.
type stop struct {
	*node
	end int
}

// stopsAlong appends the root, and then a node for each segment of the path for as long as there is one.
func (t *Table) stopsAlong(path string, stops []stop) []stop {
	for at := (stop{&t.root, 0}); at.node != nil; {
		if stops = append(stops, at); at.literal == nil || !strings.HasPrefix(path[at.end:], "/") {
			break
		}
		raw, _, _ := strings.Cut(path[at.end+1:], "/")
		segment, isClean := decode(raw)
		if !isClean {
			break
		}
		at = stop{at.literal[segment], at.end + 1 + len(raw)}
	}
	return stops
}

// bestPattern lets the tree find the few patterns that could match, and then tries each of those.
func (t *Table) bestPattern(path string) (best Match) {
	rest := strings.Trim(path, "/")
	candidates := t.root.collect(rest, rest != "", make([]int, 0, 8))
	slices.Sort(candidates) // Of two patterns with the same precedence, the earlier wins.
	for _, index := range candidates {
		r := &t.routes[index]
		if best.Route != nil && byPrecedence(r.Pattern, best.Pattern) >= 0 {
			continue
		}
		if values, rest, matches := r.Pattern.match(path); matches {
			best = Match{Route: r, Values: values, Rest: rest}
		}
	}
	return best
}

// collect appends the patterns at and below the node that could match the rest of a path.
func (n *node) collect(rest string, hasSegment bool, candidates []int) []int {
	if n == nil {
		return candidates
	}
	if candidates = append(candidates, n.openEnded...); !hasSegment {
		return append(candidates, n.endingHere...)
	}
	raw, rest, hasMore := strings.Cut(rest, "/")
	segment, _ := decode(raw)
	candidates = n.literal[segment].collect(rest, hasMore, candidates)
	return n.anySegment.collect(rest, hasMore, candidates)
}

// outranks reports whether the match is more specific than a prefix of this many segments.
func (m Match) outranks(depth int) bool {
	switch {
	case m.Route == nil:
		return false
	case m.Kind == Patterned:
		return m.Pattern.outranks(depth)
	}
	return strings.Count(m.Prefix, "/") > depth
}
