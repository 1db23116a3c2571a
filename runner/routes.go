package runner

import (
	"cmp"
	"fmt"
	"iter"
	"net/url"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/ratelog"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/internal/static"
)

const reservedRoute = "/_runner"

// routes say what answers where. A route has no final slash, so the root is "".
type routes struct {
	// modules are by their route, or by [componentKey] if there is an app, whose patterns then lead to them.
	modules map[string]*module
	app     *spin.App
	statics map[string][]static.Mount
	// unservable logs the static files that are there and cannot be served. It is nil without statics.
	unservable *ratelog.Logger
	depth      int // the most segments that any route has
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

// prefixes yields each route that path starts with, shortest first, and where it ends in path.
// Only whole segments count, and nothing in the rest is cleaned or decoded.
func (r *routes) prefixes(path string) iter.Seq2[string, int] {
	return func(yield func(route string, end int) bool) {
		route, end := "", 0
		for depth := 0; yield(route, end) && depth < r.depth && strings.HasPrefix(path[end:], "/"); depth++ {
			raw, _, _ := strings.Cut(path[end+1:], "/")
			segment, err := url.PathUnescape(raw)
			if err != nil || strings.Contains(segment, "/") {
				return
			}
			route, end = route+"/"+norm.NFC.String(segment), end+1+len(raw)
		}
	}
}

// A destination is where a request goes, unless a static file comes first. The zero value is nowhere.
type destination struct {
	module *module
	// prefix is the part of the path that is a module's route. A Spin app has inApp instead.
	prefix string
	inApp  spin.Match
}

// match finds what answers a path, or the component that a chained request has named.
func (r *routes) match(path, component string) (d destination) {
	switch {
	case r.app == nil:
		for route, end := range r.prefixes(path) {
			if m := r.modules[route]; m != nil {
				d = destination{module: m, prefix: path[:end]}
			}
		}
		return d
	case component != "":
		d.inApp = r.app.Direct(component, path)
	default:
		d.inApp = r.app.Match(path)
	}
	if d.inApp.Route != nil && d.inApp.Component != nil {
		d.module = r.modules[componentKey(d.inApp.Component.Name)]
	}
	return d
}

// outranks reports whether the destination is more specific than a route with this many segments.
func (d destination) outranks(depth int) bool {
	if d.inApp.Route != nil {
		return d.inApp.Outranks(depth)
	}
	return strings.Count(d.prefix, "/") > depth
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
