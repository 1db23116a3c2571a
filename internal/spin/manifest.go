// Package spin reads the manifest of a Spin app, version 2, into modules, routes and grants.
// It runs nothing, and the server that uses it knows no more of Spin than what is here.
package spin

import (
	"cmp"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/textfile"
)

var componentName = lazy.Regexp(`^(?:[a-z][a-z0-9]*|[A-Z][A-Z0-9]*)(?:-(?:[a-z0-9]+|[A-Z0-9]+))*$`)

// An App is what a manifest describes.
type App struct {
	// Path is the manifest's. The paths in it start at its folder.
	Path string
	// Components are those that have a trigger, ordered by name.
	Components []*Component
	// Routes are in the order of the manifest.
	Routes []*Route
	// Notices are for what is allowed and is probably a mistake.
	Notices []string

	variables map[string]variable
	info      appInfo
}

// appInfo is what /.well-known/spin/info tells.
type appInfo struct {
	Name    string `json:"name"`
	Version string `json:"version,omitempty"`
}

// Component returns the one with exactly this name, or nil.
func (a *App) Component(name string) *Component {
	return a.find(func(c *Component) bool { return c.Name == name })
}

// atHost returns the component that NAME.spin.internal reaches, or nil. A host has no case, so of components whose names
// differ only in that, it is the one in lower case.
func (a *App) atHost(name string) *Component {
	return cmp.Or(a.Component(strings.ToLower(name)), a.find(func(c *Component) bool { return strings.EqualFold(c.Name, name) }))
}

func (a *App) find(isWanted func(*Component) bool) *Component {
	if at := slices.IndexFunc(a.Components, isWanted); at >= 0 {
		return a.Components[at]
	}
	return nil
}

// IsManifest reports whether a path that someone has typed is meant as one.
func IsManifest(path string) bool { return strings.EqualFold(filepath.Ext(path), ".toml") }

// Read reads a manifest. Its error has a line for each problem.
func Read(path string) (*App, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse is Read for a manifest's text, which must be UTF-8.
func Parse(path string, text []byte) (*App, error) {
	top, err := parse(path, text)
	if err != nil {
		return nil, err
	}
	app := &App{Path: path, variables: map[string]variable{}}
	if checkVersion(top) {
		top.only("spin_manifest_version", "application", "variables", "trigger", "component")
		app.readApplication(top.get("application").required())
		app.readVariables(top.get("variables"))
		app.readTriggers(top)
	}
	if err := top.doc.err(); err != nil {
		return nil, err
	}
	return app, nil
}

func checkVersion(top node) (isSupported bool) {
	version := top.get("spin_manifest_version")
	if older := top.get("spin_version"); version.value == nil {
		version = older
	}
	switch version.value {
	case int64(2):
		return true
	case "1", int64(1):
		version.refuse("runner does not support manifest version 1; `spin doctor` converts it to version 2")
	case nil:
		version.refuse("this is not a Spin manifest: it has no line `spin_manifest_version = 2`; for runner's own settings use --config")
	default:
		version.refuse("runner reads only `spin_manifest_version = 2`, with no quotes around the number")
	}
	return false
}

func (a *App) readApplication(n node) {
	if n.value == nil {
		return
	}
	n.only("name", "version", "description", "authors", "targets", "trigger", "tool")
	a.info = appInfo{Name: n.get("name").required().text()}
	a.info.Version, _ = n.get("version").value.(string)
	if base := n.get("trigger").get("http").get("base"); base.value != nil && base.text() != "/" {
		base.refuse("a base is no longer supported, in Spin either; put it before each route")
	}
}

func (a *App) readTriggers(top node) {
	defined := map[string]*Component{}
	for _, n := range top.get("component").entries() {
		if !componentName().MatchString(n.key()) {
			n.refuse("%q is not a component's name such as api or user-api", n.key())
		}
		defined[n.key()] = a.readComponent(n.key(), n)
	}
	problems := len(top.doc.problems)
	for _, kind := range top.get("trigger").entries() {
		if kind.key() != "http" {
			kind.unsupported("the "+kind.key()+" trigger", ", only http")
			continue
		}
		if kind.isTable() {
			kind.refuse("a trigger stands in double brackets: [[trigger.http]]")
			continue
		}
		for _, trigger := range kind.items() {
			a.readTrigger(trigger, defined)
		}
	}
	if a.Routes == nil && a.Components == nil && problems == len(top.doc.problems) {
		top.get("trigger").refuse("the app has no [[trigger.http]]")
	}
	slices.SortFunc(a.Components, func(x, y *Component) int { return strings.Compare(x.Name, y.Name) })
	for _, c := range a.Components {
		if other := a.atHost(c.Name); other != c {
			a.Notices = append(a.Notices, fmt.Sprintf("%s: a host has no case, so a request to %s.spin.internal goes to the component %s",
				top.get("component").get(c.Name).position(), c.Name, other.Name))
		}
	}
}

func (a *App) readTrigger(n node, defined map[string]*Component) {
	n.only("route", "component", "executor", "static_response", "id", "components", "dependencies")
	n.get("components").unsupported("middleware", "; compose it into the component")
	n.get("dependencies").unsupported("middleware", "; compose it into the component")
	route, target, response := &Route{}, n.get("component"), n.get("static_response")
	switch {
	case (target.value == nil) == (response.value == nil):
		n.refuse("a trigger needs either a component or a static_response")
	case response.value != nil:
		route.Response = readResponse(response)
	case target.isTable():
		name := inlineName(n, defined)
		route.Component = a.readComponent(name, target)
		defined[name] = route.Component
	default:
		if route.Component = defined[target.text()]; route.Component == nil {
			target.refuse("there is no [component.%s]", target.text())
		}
	}
	if c := route.Component; c != nil {
		if c.readExecutor(n.get("executor")); !slices.Contains(a.Components, c) {
			a.Components = append(a.Components, c)
		}
	}
	a.addRoute(n.get("route").required(), route)
}

// inlineName is the one that Spin gives to a component within a trigger.
func inlineName(trigger node, defined map[string]*Component) string {
	id := trigger.get("id").text()
	for count := 1; id == "" || defined[id+"-component"] != nil; count++ {
		id = fmt.Sprint("http-trigger", count)
	}
	return id + "-component"
}

func (a *App) addRoute(n node, route *Route) {
	if n.isTable() {
		if !n.only("private").get("private").flag() {
			n.refuse("a route is a pattern in quotes, or { private = true }")
		}
		return
	}
	if err := route.setPattern(n.text()); err != nil {
		n.refuse("%v", err)
		return
	}
	if strings.HasPrefix(route.absolute, reservedPrefix) {
		a.Notices = append(a.Notices, fmt.Sprintf("%s: as in Spin, no request reaches a route under %s", n.position(), reservedPrefix))
	}
	a.Routes = slices.DeleteFunc(a.Routes, func(earlier *Route) bool {
		isSame := earlier.Pattern == route.Pattern
		if isSame {
			a.Notices = append(a.Notices, fmt.Sprintf("%s: the route %s is there twice, and as in Spin the later one counts", n.position(), route.Pattern))
		}
		return isSame
	})
	a.Routes = append(a.Routes, route)
}

// A Response is the fixed answer of a route without a component.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

func readResponse(n node) *Response {
	n.only("status_code", "headers", "body")
	r := &Response{Status: http.StatusOK, Header: http.Header{}, Body: n.get("body").text()}
	if status := n.get("status_code"); status.value != nil {
		if r.Status = int(as[int64](status, "a whole number without quotes")); r.Status < 200 || r.Status > 999 {
			status.refuse("status_code must be from 200 to 999")
		}
	}
	for _, header := range n.get("headers").entries() {
		if !httpguts.ValidHeaderFieldName(header.key()) || !httpguts.ValidHeaderFieldValue(header.text()) {
			header.refuse("the header %q is not valid", header.key())
		}
		r.Header.Set(header.key(), header.text())
	}
	return r
}
