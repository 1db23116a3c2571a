package runner

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/wasi"
)

// A plan is what the files and the configuration ask for at one moment.
type plan struct {
	findings
	file configfile.File
}

// Sources returns what a server with this configuration would load, with their
// routes. A source that could not be served there has Err set.
func (c Config) Sources() ([]Source, error) {
	p, err := c.plan(false)
	for i := range p.sources {
		p.sources[i].Route += "/"
	}
	return p.sources, err
}

// plan fails on a missing path or on finding nothing, unless it is lenient.
func (c Config) plan(lenient bool) (p plan, err error) {
	if p.findings, err = search(c.Paths); err != nil && !lenient {
		return p, err
	}
	if p.file, err = configfile.Read(c.File); err != nil {
		return p, err
	}
	if c.Adjust != nil {
		if p.sources, err = c.Adjust(p.sources); err != nil {
			return p, err
		}
	}
	if len(p.sources) == 0 && !lenient {
		return p, c.nothingFound()
	}
	p.sources = assignRoutes(p.sources, p.file)
	return p, nil
}

func (c Config) nothingFound() error {
	if len(c.Paths) == 0 {
		return errors.New("no folder or file was named to serve")
	}
	return fmt.Errorf("%s: no .wasm or .wat files here", strings.Join(c.Paths, ", "))
}

// unmatchedTables lists the modules that the file has settings for and that do not exist.
func (p plan) unmatchedTables() []string {
	names := maps.Clone(p.file.Modules)
	for _, source := range p.sources {
		delete(names, source.Name)
	}
	return slices.Sorted(maps.Keys(names))
}

// settings are one module's limits and grants.
type settings struct {
	limits Limits
	// ownConcurrency is the module's share of the server's limit, or 0.
	ownConcurrency int
	reuse          int
	grants         wasi.Grants
}

// settingsFor lays a module's table over the server's configuration. Limits
// and variables replace; folders and hosts add.
func (c Config) settingsFor(name string, file configfile.File) (s settings, err error) {
	table := file.Modules[name]
	own := Limits{table.Timeout.Duration, table.MaxMemory.Bytes, table.MaxBody.Bytes, table.MaxConcurrent.N}
	s = settings{limits: own.or(c.Limits), ownConcurrency: table.MaxConcurrent.N, reuse: cmp.Or(table.Reuse.N, c.Reuse)}
	for _, text := range c.Grants.AllowHosts {
		rule, err := outbound.ParseRule(text)
		if err != nil {
			return s, err
		}
		s.grants.Hosts = append(s.grants.Hosts, rule)
	}
	for _, host := range table.AllowHosts {
		s.grants.Hosts = append(s.grants.Hosts, host.Rule)
	}
	if s.grants.Dirs, err = addDirs(nil, c.Grants.Dirs, "."); err != nil {
		return s, err
	}
	var dirErr, envErr, configErr error
	s.grants.Dirs, dirErr = addDirs(s.grants.Dirs, table.Dirs, file.Folder())
	s.grants.Env, envErr = setting.Pairs(c.Grants.Env, table.Env)
	s.grants.Config, configErr = setting.Pairs(c.Grants.Config, table.Config)
	if err = cmp.Or(dirErr, envErr, configErr); err != nil && file.Path != "" {
		err = fmt.Errorf("%s: module %q: %w", file.Path, name, err)
	}
	return s, err
}

// addDirs lets a later grant take the place of an earlier one at the same guest path.
func addDirs(dirs []sandboxfs.Grant, texts []string, base string) ([]sandboxfs.Grant, error) {
	for _, text := range texts {
		dir, err := setting.Dir(text, base)
		if err != nil {
			return nil, err
		}
		dirs = append(slices.DeleteFunc(dirs, func(old sandboxfs.Grant) bool { return old.Guest == dir.Guest }), dir)
	}
	return dirs, nil
}
