package runner

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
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

// variablesOf finds the values of an app's variables.
func (c Config) variablesOf(app *spin.App) (spin.Values, error) {
	files := c.EnvFiles
	if info, err := os.Stat(defaultEnvFile); !errors.Is(err, fs.ErrNotExist) && (err != nil || !info.IsDir()) { // Python's users call a folder that.
		files = append([]string{defaultEnvFile}, files...)
	}
	inFiles, err := setting.EnvFiles(files, ".")
	if err != nil {
		return spin.Values{}, err
	}
	return app.Resolve(c.Grants.Config, func(name string) (string, bool) {
		for _, values := range []func(string) (string, bool){lookIn(c.Grants.Env), os.LookupEnv, lookIn(inFiles)} {
			if value, found := values(name); found {
				return value, true
			}
		}
		return "", false
	})
}

func lookIn(values map[string]string) func(string) (string, bool) {
	return func(name string) (string, bool) {
		value, found := values[name]
		return value, found
	}
}

// appSpecs returns a spec for each of the plan's sources, with the grants of the manifest.
func (s *Server) appSpecs(p plan, common settings) (specs []*spec, err error) {
	values, err := s.config.variablesOf(p.app)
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
		files, filesErr := component.Files()
		wanted.Err = cmp.Or(wanted.Err, filesErr)
		if wanted.settings.grants, wanted.granted, err = component.Grant(common.grants, values, files); err != nil {
			return nil, err
		}
		specs = append(specs, wanted)
	}
	return specs, nil
}

// warnOfApp tells of what has no effect on an app, and is probably a mistake.
func (s *Server) warnOfApp(app *spin.App, common settings) {
	for _, notice := range app.Notices {
		s.log.Warn(notice)
	}
	for _, name := range slices.Sorted(maps.Keys(s.config.Grants.Config)) {
		if !app.HasVariable(name) {
			s.log.Warn("the manifest has no such variable", "file", app.Path, "variable", name)
		}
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
