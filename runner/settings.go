package runner

import (
	"cmp"
	"maps"
	"slices"

	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/wasi"
)

// settings are one module's limits and grants.
type settings struct {
	limits Limits
	// ownConcurrency is the module's share of the server's limit, or 0.
	ownConcurrency int
	reuse          int
	keepPrefix     bool
	stubImports    bool
	grants         wasi.Grants
}

// commonSettings returns those of a module without a table.
func (c Config) commonSettings() (s settings, err error) {
	s = settings{limits: c.Limits, reuse: c.Reuse, keepPrefix: c.KeepPrefix, stubImports: c.StubImports}
	for _, text := range c.Grants.KeyValue {
		grant, err := keyvalue.ParseGrant(text)
		if err != nil {
			return s, err
		}
		s.grants.KeyValue = append(s.grants.KeyValue, grant)
	}
	for _, text := range c.Grants.SQLite {
		name, err := sqldb.ParseName(text)
		if err != nil {
			return s, err
		}
		s.grants.SQLite = append(s.grants.SQLite, name)
	}
	for _, text := range c.Grants.AllowHosts {
		rule, err := outbound.ParseRule(text)
		if err != nil {
			return s, err
		}
		s.grants.Hosts = append(s.grants.Hosts, rule)
	}
	env, err := setting.EnvFiles(c.EnvFiles, ".")
	if err != nil {
		return s, err
	}
	maps.Copy(env, c.Grants.Env)
	return s.granting(c.Grants.Dirs, ".", env, c.Grants.Config)
}

// with lays a module's table over the settings. Limits and variables replace; folders, hosts and stores add.
func (s settings) with(table configfile.Table, folder string) (settings, error) {
	s.limits = Limits{table.Timeout.Duration, table.MaxMemory.Bytes, table.MaxBody.Bytes, table.MaxConcurrent.N}.or(s.limits)
	s.ownConcurrency, s.reuse = table.MaxConcurrent.N, cmp.Or(table.Reuse.N, s.reuse)
	if table.KeepPrefix != nil {
		s.keepPrefix = *table.KeepPrefix
	}
	if table.StubImports != nil {
		s.stubImports = *table.StubImports
	}
	s.grants.KeyValue = slices.Concat(s.grants.KeyValue, table.KeyValue)
	for _, database := range table.SQLite {
		s.grants.SQLite = append(slices.Clip(s.grants.SQLite), database.Name)
	}
	for _, host := range table.AllowHosts {
		s.grants.Hosts = append(slices.Clip(s.grants.Hosts), host.Rule)
	}
	env, err := setting.EnvFiles(table.EnvFiles, folder)
	if err != nil {
		return s, err
	}
	for _, name := range table.PassEnv {
		if env[name], err = setting.Inherited(name); err != nil {
			return s, err
		}
	}
	maps.Copy(env, table.Env)
	return s.granting(table.Dirs, folder, env, table.Config)
}

// granting lets a later folder take the place of an earlier one at the same guest path.
func (s settings) granting(dirs []string, base string, env, config map[string]string) (_ settings, err error) {
	for _, text := range dirs {
		dir, err := setting.Dir(text, base)
		if err != nil {
			return s, err
		}
		others := slices.DeleteFunc(slices.Clone(s.grants.Dirs), func(old sandboxfs.Grant) bool { return old.Guest == dir.Guest })
		s.grants.Dirs = append(others, dir)
	}
	if s.grants.Env, err = setting.Pairs(s.grants.Env, env); err != nil {
		return s, err
	}
	s.grants.Config, err = setting.Pairs(s.grants.Config, config)
	return s, err
}
