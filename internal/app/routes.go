package app

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app/spin"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/network/route"
	"github.com/runner/runner/internal/network/static"
)

// ReservedPrefix starts the paths that the server answers itself.
const ReservedPrefix = "/_runner"

const privateRoute = "(private)"

// looksLikePattern matches what other routers take for a parameter or a wildcard.
var looksLikePattern = lazy.Regexp(`/[:{<[]|/\.\.\./.`)

// keyByName is the key of a module that has no prefix. It does not start with a slash, so it is no other module's key.
func keyByName(name string) string { return "module " + name }

func isReserved(prefix string) bool { return strings.HasPrefix(prefix+"/", ReservedPrefix+"/") }

// addModules gives each source its settings and its routes. Of two that want one route, neither gets it.
func (r *reading) addModules(sources []Source) error {
	private, byKey := r.app.Settings.Effective(PrivateModules.Row), map[string]*Module{}
	if err := r.checkPrivateModules(private, sources); err != nil {
		return err
	}
	for _, source := range sources {
		table, err := r.tableOf(source.Name)
		if err != nil {
			return err
		}
		m := &Module{Source: source, Settings: append(slices.Clip(r.common), table...)}
		isPrivate := IsPrivate.In(table) || slices.ContainsFunc(private, func(name setting.Value) bool { return name.Parsed == source.Name })
		if err := checkSchedule(m); err != nil {
			return err
		}
		routes, err := r.routesOf(m, isPrivate || m.IsScheduled())
		if err != nil {
			return err
		}
		if first := byKey[m.Key]; first == nil {
			byKey[m.Key] = m
			r.app.Modules, r.app.Routes = append(r.app.Modules, m), append(r.app.Routes, routes...)
		} else if first.Path != m.Path {
			first.Err = fmt.Errorf("%s and %s both want %s; rename or remove one", first.Source, m.Source, m.wants())
		}
	}
	if err := checkPatterns(r.app.Routes); err != nil {
		return err
	}
	if r.app.HasChaining() {
		r.addHostRoutes()
	}
	return nil
}

func (m *Module) wants() string {
	if m.Key == keyByName(m.Name) {
		return "the name " + m.Name
	}
	return "the route " + m.Key + "/"
}

// checkPrivateModules refuses a name that is no module's, since the module that was meant would then be public. A folder
// that is being watched may have yet to get it.
func (r *reading) checkPrivateModules(private setting.Values, sources []Source) error {
	for _, name := range private {
		if r.purpose >= toPack && !Watch.In(r.app.Settings) && !slices.ContainsFunc(sources, func(s Source) bool { return s.Name == name.Parsed }) {
			return &setting.Error{Row: name.Row, Origin: name.Origin, Err: fmt.Errorf("there is no module %q", name.Parsed)}
		}
	}
	return nil
}

// Prefix returns the path below which the module answers, without a final slash. It is empty if the module has no such route.
func (m *Module) Prefix() string {
	if m.Key == keyByName(m.Name) {
		return ""
	}
	return m.Key
}

// routesOf sets a module's Key and Route, and returns the routes that lead to it. A module answers under its name unless
// its settings give it another route, patterns, or none.
func (r *reading) routesOf(m *Module, isPrivate bool) (routes []route.Route, _ error) {
	own, hasOwn := m.Settings.Last(Route.Row)
	patterns := m.Settings.Effective(Patterns.Row)
	if public := m.Settings.Of(Route.Row, Patterns.Row); isPrivate && len(public) > 0 {
		return nil, fmt.Errorf("%v: module %q is private, so it cannot have %s", public[0].Origin, m.Name, public[0].Origin.Name)
	}
	var listed []string
	if m.Key = keyByName(m.Name); hasOwn || patterns == nil && !isPrivate {
		m.Key = route.CleanPrefix(cmp.Or(Route.In(m.Settings), m.Route, m.Name))
		origin := cmp.Or(own.Origin, setting.Origin{Source: setting.FromFile, File: m.String()})
		routes, listed = append(routes, route.Route{Kind: route.Prefix, Path: m.Key, Module: m.Key, Origin: origin}), append(listed, m.Key+"/")
	}
	if isReserved(m.Key) {
		m.Err = fmt.Errorf("%s: the route %s/ is reserved; rename it", m.Source, ReservedPrefix)
	}
	if looksLikePattern().MatchString(Route.In(m.Settings)) {
		r.app.notice("a route has no parameters, so this one is taken literally; list it under patterns instead", "file", r.File, "route", own.Parsed)
	}
	for _, value := range patterns {
		pattern := value.Parsed.(*route.Pattern)
		routes = append(routes, route.Route{
			Kind: route.Patterned, Path: pattern.Text, Pattern: pattern, Module: m.Key, Describer: spin.Headers(), Origin: value.Origin,
		})
		listed = append(listed, pattern.String())
	}
	m.Route = strings.Join(listed, " ")
	m.describeTriggers()
	return routes, nil
}

// describeTriggers completes the module's Route, which so far lists its routes.
func (m *Module) describeTriggers() {
	if m.IsScheduled() {
		m.Route = strings.TrimSpace(m.Route + " (" + schedule.In(m.Settings).String() + ")")
	}
	m.Route = cmp.Or(m.Route, privateRoute)
}

// checkSchedule refuses a route for a job, which anyone could then start, and a request that nothing would send.
func checkSchedule(m *Module) error {
	if public := m.Settings.Of(Route.Row, Patterns.Row); m.IsScheduled() && len(public) > 0 {
		return fmt.Errorf("%v: module %q has a schedule, so it cannot have %s; copy its file to a second module for that", public[0].Origin, m.Name, public[0].Origin.Name)
	}
	if asks, isSet := m.Settings.Last(schedule.Asks.Row); isSet && !m.IsScheduled() {
		return fmt.Errorf("%v: module %q has %s, and no %s", asks.Origin, m.Name, asks.Origin.Name, schedule.When.TOMLKey())
	}
	return nil
}

// checkPatterns refuses a pattern that is there twice, since only one of the two could ever answer.
func checkPatterns(routes []route.Route) error {
	first := map[string]setting.Origin{}
	for _, r := range routes {
		if r.Kind != route.Patterned {
			continue
		}
		if earlier, isTaken := first[r.Pattern.Absolute]; isTaken {
			return fmt.Errorf("%v: the pattern %s is also at %v", r.Origin, r.Pattern, earlier)
		}
		first[r.Pattern.Absolute] = r.Origin
	}
	return nil
}

// addHostRoutes lets each module be reached by its name, with dots for slashes. A host has no case, so of two names that
// differ only in that, the one in lower case gets it.
func (r *reading) addHostRoutes() {
	var exact, folded []route.Route
	for _, m := range r.app.Modules {
		host := strings.ReplaceAll(m.Name, "/", ".")
		byName := route.Route{Kind: route.Host, Path: strings.ToLower(host), Module: m.Key, Origin: setting.Origin{Source: setting.FromFile, File: m.String()}}
		if byName.Path == host {
			exact = append(exact, byName)
		} else {
			folded = append(folded, byName)
		}
	}
	r.app.Routes = slices.Concat(r.app.Routes, exact, folded)
}

func (r *reading) hasFixedRoutes() bool {
	return r.app.Settings.Has(Static.Row) || r.file.responses != nil
}

// addFixedRoutes adds the routes that need no module. The command line's static folders are tried before the file's.
func (r *reading) addFixedRoutes() error {
	folders := r.app.Settings.Effective(Static.Row)
	isInFile := func(value setting.Value) bool { return value.Origin.Source == setting.FromFile }
	for _, value := range slices.Concat(folders.Where(func(v setting.Value) bool { return !isInFile(v) }), folders.Where(isInFile)) {
		mount := value.Parsed.(static.Mount)
		prefix := route.CleanPrefix(mount.Route)
		if isReserved(prefix) {
			return fmt.Errorf("%s: the route %s/ is reserved", mount.Dir, ReservedPrefix)
		}
		if err := r.checkStatic(mount); err != nil {
			return err
		}
		r.app.Routes = append(r.app.Routes, route.Route{Kind: route.Prefix, Path: prefix, Files: &mount, Origin: value.Origin})
	}
	for _, response := range r.file.responses {
		for _, other := range r.app.Routes {
			if other.Kind == route.Patterned && other.Pattern.Absolute == response.Pattern.Absolute {
				return checkPatterns([]route.Route{other, response})
			}
		}
		r.app.Routes = append(r.app.Routes, response)
	}
	return nil
}

// checkStatic refuses a folder that is missing, unless it is watched for or the app is only being built.
func (r *reading) checkStatic(mount static.Mount) error {
	if r.purpose < toPack {
		return nil
	}
	err := mount.Check()
	if err != nil && Watch.In(r.app.Settings) {
		r.app.notice("waiting for it to appear", "cause", err)
		return nil
	}
	return err
}
