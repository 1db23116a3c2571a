package app

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/app/spin"
	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/network/route"
)

// readManifest makes a source of each of a Spin app's components.
func (r *reading) readManifest(path string) (sources []Source, err error) {
	if len(r.app.Paths) > 0 {
		return nil, fmt.Errorf("%s: a manifest is served alone, without %s", path, strings.Join(r.app.Paths, ", "))
	}
	if r.manifest, err = spin.Read(path); err != nil {
		return nil, err
	}
	if private, isSet := r.app.Settings.Last(PrivateModules.Row); isSet {
		return nil, fmt.Errorf("%v: the routes of module %q are those of %s", private.Origin, private.Parsed, path)
	}
	r.app.Files = append(r.app.Files, path)
	patterns := map[string][]*route.Pattern{}
	for _, leading := range r.manifest.Routes {
		if leading.Kind == route.Patterned {
			patterns[leading.Module] = append(patterns[leading.Module], leading.Pattern)
		}
	}
	for _, c := range r.manifest.Components {
		source := Source{Name: c.Name, Path: c.Source, Integrity: c.Integrity, Route: listPatterns(patterns[c.Name])}
		if pin := (lockfile.Pin{Name: c.Name, Origin: c.Source, Integrity: c.Integrity}); c.Integrity != "" && pin.IsRemote() {
			source.Download = &pin
		}
		sources = append(sources, source)
	}
	return sources, nil
}

// listPatterns returns a component's patterns as they are listed, the most specific first.
func listPatterns(patterns []*route.Pattern) string {
	route.SortPatterns(patterns)
	texts := make([]string, len(patterns))
	for i, pattern := range patterns {
		texts[i] = pattern.String()
	}
	return strings.Join(texts, " ")
}

// addComponents makes a module of each source, with the grants and the routes of the manifest.
func (r *reading) addComponents(sources []Source) error {
	if r.purpose >= ToServe {
		if err := r.resolveVariables(); err != nil {
			return err
		}
	}
	for _, source := range sources {
		m, err := r.moduleOf(source)
		if err != nil {
			return err
		}
		r.app.Modules = append(r.app.Modules, m)
	}
	for _, leading := range r.manifest.Routes {
		if leading.Response == nil {
			leading.Module = keyByName(leading.Module)
		}
		r.app.Routes = append(r.app.Routes, leading)
	}
	r.noticeAll(r.manifest.Notices)
	return nil
}

func (r *reading) resolveVariables() (err error) {
	var notices []string
	if r.variables, notices, err = r.manifest.Resolve(r.common, r.Env); err != nil {
		return err
	}
	r.noticeAll(notices)
	for _, name := range r.manifest.UnknownVariables(r.common) {
		r.app.notice("the manifest has no such variable", "file", r.manifest.Path, "variable", name)
	}
	for _, name := range r.manifest.UnusedStores(r.common) {
		r.app.notice("no component has this in its key_value_stores", "file", r.manifest.Path, "store", name)
	}
	return nil
}

func (r *reading) noticeAll(messages []string) {
	for _, message := range messages {
		r.app.notice(message)
	}
}

func (r *reading) moduleOf(source Source) (*Module, error) {
	component := r.manifest.Component(source.Name)
	if component == nil {
		return nil, fmt.Errorf("%s: has no component %q", r.manifest.Path, source.Name)
	}
	table, err := r.tableOf(source.Name)
	if err != nil {
		return nil, err
	}
	if len(table.Of(Route.Row, Patterns.Row, IsPrivate.Row)) > 0 {
		return nil, fmt.Errorf("%s: module %q: its routes are those of %s", r.File, source.Name, r.manifest.Path)
	}
	if table.Has(schedule.When.Row) {
		return nil, fmt.Errorf("%s: module %q: its schedule is a [[trigger.cron]] of %s", r.File, source.Name, r.manifest.Path)
	}
	m := &Module{Source: source, Key: keyByName(source.Name), IsRequired: true, keys: r.manifest.Keys()}
	var files spin.Files
	if r.purpose >= ToCopy {
		files, m.FilesErr = component.Files()
		m.Files, m.Err = files.Sources, cmp.Or(m.Err, m.FilesErr)
		r.noticeAll(files.Notices)
	}
	var grants setting.Values
	if r.purpose >= ToServe {
		if grants, m.Summary, err = component.Grants(r.variables, files.Tree); err != nil {
			return nil, err
		}
		m.SecretHosts = component.SecretHosts(r.variables)
	}
	// A key of the build in runner.toml replaces the manifest's, and does not add to it.
	recipe := component.Build.Where(func(value setting.Value) bool { return !table.Has(value.Row) })
	m.Settings = slices.Concat(grants, component.Settings(r.common), recipe, table)
	m.describeTriggers()
	return m, checkSchedule(m)
}
