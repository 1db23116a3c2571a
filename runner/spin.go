package runner

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/internal/wasi"
)

// defaultEnvFile is where Spin looks for variables.
const defaultEnvFile = ".env"

// componentKey is a component's key among the modules. It has no slash before it, so no path matches it.
func componentKey(name string) string { return "component " + name }

// readManifest makes a source of each of an app's components.
func (p *plan) readManifest(c Config) (err error) {
	if len(c.Paths) > 0 {
		return fmt.Errorf("%s: a manifest is served alone, without %s", c.Manifest, strings.Join(c.Paths, ", "))
	}
	if p.app, err = spin.Read(c.Manifest); err != nil {
		return err
	}
	for _, component := range p.app.Components {
		if p.file.Modules[component.Name].Route.Route != "" {
			return fmt.Errorf("%s: module %q: its routes are those of %s", p.file.Path, component.Name, c.Manifest)
		}
		routes := cmp.Or(strings.Join(p.app.RoutesOf(component), " "), "(private)")
		p.sources = append(p.sources, Source{Name: component.Name, Path: component.Source, Integrity: component.Integrity, Route: routes})
	}
	return nil
}

// variablesOf finds the values of an app's variables. The notices are for what is probably a mistake in .env.
func (c Config) variablesOf(app *spin.App) (_ spin.Values, notices []string, err error) {
	var inDotenv map[string]setting.DotenvValue
	// Skip .env if it is a directory, such as a virtualenv.
	if info, err := os.Stat(defaultEnvFile); !errors.Is(err, fs.ErrNotExist) && (err != nil || !info.IsDir()) {
		if inDotenv, notices, err = setting.Dotenv(defaultEnvFile, spin.VariablePrefix); err != nil {
			return spin.Values{}, nil, err
		}
	}
	// The app's own .env is read as Spin reads it, also when it is named.
	inFiles, err := setting.EnvFiles(slices.DeleteFunc(slices.Clone(c.EnvFiles), isDefaultEnvFile), ".")
	if err != nil {
		return spin.Values{}, nil, err
	}
	var unreadable []error
	values, err := app.Resolve(c.Grants.Config, func(name string) (string, bool) {
		for _, values := range []func(string) (string, bool){lookIn(c.Grants.Env), os.LookupEnv, lookIn(inFiles)} {
			if value, found := values(name); found {
				return value, true
			}
		}
		value, found := inDotenv[name]
		if unreadable = append(unreadable, value.Err); value.Notice != "" {
			notices = append(notices, value.Notice)
		}
		return value.Text, found
	})
	return values, notices, errors.Join(append(unreadable, err)...)
}

func isDefaultEnvFile(path string) bool { return filepath.Clean(path) == defaultEnvFile }

func lookIn(values map[string]string) func(string) (string, bool) {
	return func(name string) (string, bool) {
		value, found := values[name]
		return value, found
	}
}

// appSpecs returns a spec for each of the plan's sources, with the grants of the manifest. With warn, it logs what is
// probably a mistake.
func (s *Server) appSpecs(p plan, common settings, warn bool) (specs []*spec, err error) {
	values, notices, err := s.config.variablesOf(p.app)
	if warn {
		s.warnOf(notices)
	}
	if err != nil {
		return nil, err
	}
	common.isInApp, common.keepPrefix, common.stubImports = true, true, true // Spin's SDKs import all of Spin.
	for _, source := range p.sources {
		component := p.app.Component(source.Name)
		if component == nil {
			return nil, fmt.Errorf("%s: has no component %q", p.app.Path, source.Name)
		}
		wanted := &spec{Source: source, key: componentKey(source.Name), settings: common}
		wanted.settings.isCGI, wanted.settings.secretHosts = component.IsCGI, component.SecretHosts(values)
		files, filesErr := component.Files()
		// A component that has had its files would lose them all, so the whole reload fails instead.
		if old := s.routes.Load().modules[wanted.key]; filesErr != nil && old != nil && !old.wanted().lacksFiles {
			return nil, filesErr
		}
		wanted.Err, wanted.lacksFiles = cmp.Or(wanted.Err, filesErr), filesErr != nil
		if warn {
			s.warnOf(files.Notices)
		}
		if wanted.settings.grants, wanted.granted, err = component.Grant(common.grants, values, files.Tree); err != nil {
			return nil, err
		}
		specs = append(specs, wanted)
	}
	return specs, nil
}

func (s *Server) warnOf(notices []string) {
	for _, notice := range notices {
		s.log.Warn(notice)
	}
}

// warnOfApp tells of what has no effect on an app, and is probably a mistake.
func (s *Server) warnOfApp(app *spin.App, common settings) {
	s.warnOf(app.Notices)
	for _, name := range slices.Sorted(maps.Keys(s.config.Grants.Config)) {
		if app.HasVariable(name) {
			continue
		}
		// In a mistyped key:VALUE whose value has an =, as base64 does, a secret ends up in the name.
		if !setting.IsSpinVariable(name) {
			name = "(not shown; a name has only lower-case letters, digits and _)"
		}
		s.log.Warn("the manifest has no such variable", "file", app.Path, "variable", name)
	}
	for _, store := range common.grants.KeyValue {
		if !slices.ContainsFunc(app.Components, func(c *spin.Component) bool { return c.UsesStore(store.Name) }) {
			s.log.Warn("no component has this in its key_value_stores", "file", app.Path, "store", store.Name)
		}
	}
}

// A chainer takes the requests that an app's components send to each other. It implements [wasi.App].
type chainer struct{ server *Server }

func (c chainer) Chain(from *exchange.Request, component string, request *http.Request, target string) (*http.Response, error) {
	if from.Depth == guest.MaxDepth {
		return nil, fmt.Errorf("a request has come through %d components already: %w", guest.MaxDepth, wasi.ErrorCode("loop-detected"))
	}
	return exchange.ServeLocally(func(w http.ResponseWriter, r *http.Request) {
		if component == "" && from.Depth == 0 {
			r.Host = from.Authority
		}
		call := newCall(c.server, w, r)
		call.ID, call.Depth, call.component = from.ID, from.Depth+1, component
		call.handle()
	}, request, target)
}
