package runner

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/runner/runner/internal/configfile"
)

const reservedRoute = "/_runner"

// routes maps a route to its module. A route has no final slash, so the root is "".
type routes struct {
	modules map[string]*module
	depth   int // the most segments that any route has
}

// routeKey spells a route one way. File systems and browsers compose accents differently,
// and Spin ends a route with /... to say what every route means here.
func routeKey(route string) string {
	if route = strings.Trim(strings.TrimSuffix("/"+strings.Trim(route, "/"), "/..."), "/"); route == "" {
		return ""
	}
	return "/" + norm.NFC.String(route)
}

// assignRoutes gives each source its route, and an error if it cannot have it.
func assignRoutes(sources []Source, file configfile.File) []Source {
	var assigned []Source
	taken := map[string]int{}
	for _, source := range sources {
		source.Route = routeKey(cmp.Or(file.Modules[source.Name].Route.Route, source.Route, source.Name))
		if at, clash := taken[source.Route]; clash {
			first := &assigned[at]
			if first.Path != source.Path {
				first.Err = fmt.Errorf("%s and %s both want the route %s/; rename or remove one", *first, source, source.Route)
			}
			continue
		}
		if strings.HasPrefix(source.Route+"/", reservedRoute+"/") {
			source.Err = fmt.Errorf("%s: the route %s/ is reserved; rename it", source, reservedRoute)
		}
		taken[source.Route] = len(assigned)
		assigned = append(assigned, source)
	}
	return assigned
}

// match finds the longest route that path starts with, and splits path there.
// Only whole segments count, and nothing in the rest is cleaned or decoded.
func (r *routes) match(path string) (found *module, prefix, rest string) {
	found, rest = r.modules[""], path
	route, end := "", 0
	for depth := 0; depth < r.depth && strings.HasPrefix(path[end:], "/"); depth++ {
		raw, _, _ := strings.Cut(path[end+1:], "/")
		segment, err := url.PathUnescape(raw)
		if err != nil || strings.Contains(segment, "/") {
			break
		}
		route, end = route+"/"+norm.NFC.String(segment), end+1+len(raw)
		if m := r.modules[route]; m != nil {
			found, prefix, rest = m, path[:end], path[end:]
		}
	}
	return found, prefix, cmp.Or(rest, "/")
}

// rawPath returns the path as the client spelled it, less what a handler before ours stripped.
func rawPath(u *url.URL) string {
	if decoded, err := url.PathUnescape(u.RawPath); err == nil && u.RawPath != "" && decoded == u.Path {
		return u.RawPath
	}
	return u.EscapedPath()
}

// escapeInvalid percent-encodes the bytes that are not UTF-8, which a guest's strings cannot hold.
func escapeInvalid(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	var escaped strings.Builder
	for text != "" {
		char, size := utf8.DecodeRuneInString(text)
		if char == utf8.RuneError && size == 1 {
			fmt.Fprintf(&escaped, "%%%02X", text[0])
		} else {
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}
