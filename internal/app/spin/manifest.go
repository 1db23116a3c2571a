// Package spin translates the manifest of a Spin app, version 2, into runner's own terms: components with their settings,
// and routes. It runs nothing. Only package app uses it, and nothing above that knows whether an app came from Spin.
//
// [Read] checks the whole manifest and reports every problem with its line. What depends on the machine comes later, so
// that a build can read a manifest without it: [Manifest.Resolve] finds the values of its variables, and
// [Component.Files] the files that it names. [Component.Settings] then puts those together with the operator's settings.
package spin

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/network/route"
)

var componentName = lazy.Regexp(`^(?:[a-z][a-z0-9]*|[A-Z][A-Z0-9]*)(?:-(?:[a-z0-9]+|[A-Z0-9]+))*$`)

// A Manifest is what a spin.toml describes.
type Manifest struct {
	// Path is the manifest's. The paths in it start at its folder.
	Path string
	// Components are those that have a trigger, ordered by name.
	Components []*Component
	// Routes are its patterns in the order of the manifest, Spin's reserved paths, and the host of each component. They
	// have a component's name as their Module.
	Routes []route.Route
	// Notices are for what is allowed and is probably a mistake.
	Notices []string

	// document is the whole manifest, and defined has every component, with a trigger or without.
	document  map[string]any
	defined   map[string]*Component
	variables map[string]variable
	info      appInfo
}

// appInfo is what /.well-known/spin/info tells.
type appInfo struct {
	Name    string `json:"name"`
	Version string `json:"version,omitempty"`
}

// Component returns the one with exactly this name, or nil.
func (m *Manifest) Component(name string) *Component {
	return m.find(func(c *Component) bool { return c.Name == name })
}

// atHost returns the component that NAME.spin.internal reaches, or nil. A host has no case, so of components whose names
// differ only in that, it is the one in lower case.
func (m *Manifest) atHost(name string) *Component {
	return cmp.Or(m.Component(strings.ToLower(name)), m.find(func(c *Component) bool { return strings.EqualFold(c.Name, name) }))
}

func (m *Manifest) find(isWanted func(*Component) bool) *Component {
	if at := slices.IndexFunc(m.Components, isWanted); at >= 0 {
		return m.Components[at]
	}
	return nil
}

// IsManifest reports whether a path that someone has typed is meant as one.
func IsManifest(path string) bool { return strings.EqualFold(filepath.Ext(path), ".toml") }

// Read reads a manifest. Its error has a line for each problem.
func Read(path string) (*Manifest, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse is Read for a manifest's text, which must be UTF-8.
func Parse(path string, text []byte) (*Manifest, error) {
	top, err := tomldoc.Parse(path, text)
	if err != nil {
		return nil, err
	}
	app := &Manifest{Path: path, document: top.Value.(map[string]any), variables: map[string]variable{}}
	if checkVersion(top) {
		top.Only("spin_manifest_version", "application", "variables", "trigger", "component")
		app.readApplication(top.Get("application").Required())
		app.readVariables(top.Get("variables"))
		app.readTriggers(top)
	}
	if err := top.Err(); err != nil {
		return nil, err
	}
	return app, nil
}

func checkVersion(top tomldoc.Node) (isSupported bool) {
	version := top.Get("spin_manifest_version")
	if older := top.Get("spin_version"); version.Value == nil {
		version = older
	}
	switch version.Value {
	case int64(2):
		return true
	case "1", int64(1):
		version.Refuse("runner does not support manifest version 1; `spin doctor` converts it to version 2")
	case nil:
		version.Refuse("this is not a Spin manifest: it has no line `spin_manifest_version = 2`; for runner's own settings use %s", mention.Setting("config"))
	default:
		version.Refuse("runner reads only `spin_manifest_version = 2`, with no quotes around the number")
	}
	return false
}

func (m *Manifest) readApplication(n tomldoc.Node) {
	if n.Value == nil {
		return
	}
	n.Only("name", "version", "description", "authors", "targets", "trigger", "tool")
	m.info = appInfo{Name: n.Get("name").Required().Text()}
	m.info.Version, _ = n.Get("version").Value.(string)
	if base := n.Get("trigger").Get("http").Get("base"); base.Value != nil && base.Text() != "/" {
		base.Refuse("a base is no longer supported, in Spin either; put it before each route")
	}
}

func (m *Manifest) readTriggers(top tomldoc.Node) {
	defined := map[string]*Component{}
	m.defined = defined
	for _, n := range top.Get("component").Entries() {
		if !componentName().MatchString(n.Key()) {
			n.Refuse("%q is not a component's name such as api or user-api", n.Key())
		}
		defined[n.Key()] = m.readComponent(n.Key(), n)
	}
	problems := top.Problems()
	for _, kind := range top.Get("trigger").Entries() {
		read := map[string]func(tomldoc.Node){"http": m.readHTTPTrigger, "cron": m.readCronTrigger}[kind.Key()]
		if read == nil {
			kind.Unsupported("the "+kind.Key()+" trigger", ", only http and cron")
			continue
		}
		if kind.IsTable() {
			kind.Refuse("a trigger stands in double brackets: [[trigger.%s]]", kind.Key())
			continue
		}
		for _, trigger := range kind.Items() {
			read(trigger)
		}
	}
	if m.Routes == nil && m.Components == nil && problems == top.Problems() {
		top.Get("trigger").Refuse("the app has no [[trigger.http]] and no [[trigger.cron]]")
	}
	slices.SortFunc(m.Components, func(x, y *Component) int { return strings.Compare(x.Name, y.Name) })
	for _, c := range m.Components {
		if other := m.atHost(c.Name); other != c {
			m.Notices = append(m.Notices, fmt.Sprintf("%s: a host has no case, so a request to %s.spin.internal goes to the component %s",
				top.Get("component").Get(c.Name).Position(), c.Name, other.Name))
		} else {
			m.Routes = append(m.Routes, c.hostRoute())
		}
	}
	m.Routes = append(m.Routes, m.reservedRoutes()...)
}
