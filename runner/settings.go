package runner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/grant"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/spin"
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
	// isInApp says that the module is a component of a Spin app.
	isInApp bool
	// isCGI says that the manifest gives it the WAGI executor.
	isCGI  bool
	grants wasi.Grants
	// secretHosts are kept out of its log.
	secretHosts []spin.SecretHost
}

// commonSettings returns those of a module without a table.
func (c Config) commonSettings() (s settings, err error) {
	s = settings{limits: c.Limits, reuse: c.Reuse, keepPrefix: c.KeepPrefix, stubImports: c.StubImports}
	s.grants, err = grant.Texts(c.Grants).Parse(c.EnvFiles)
	return s, err
}

// with lays a module's table over the settings. Limits and variables replace; folders, hosts and stores add.
func (s settings) with(table configfile.Table, folder string) (settings, error) {
	s.limits = Limits{table.Timeout.Duration, table.MaxMemory.Bytes, table.MaxBody.Bytes, table.MaxConcurrent.N}.or(s.limits)
	s.ownConcurrency, s.reuse = table.MaxConcurrent.N, cmp.Or(table.Reuse.N, s.reuse)
	if table.KeepPrefix != nil && !s.isInApp {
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
	for i, passed := range table.PassEnv {
		if env[passed.Name], err = setting.Inherited(passed.Name); err != nil {
			return s, fmt.Errorf("%w (entry %d of pass-env)", err, i+1)
		}
	}
	maps.Copy(env, table.Env)
	s.grants, err = grant.Texts{Dirs: table.Dirs, Env: env, Config: table.Config}.AddTo(s.grants, folder)
	return s, err
}
