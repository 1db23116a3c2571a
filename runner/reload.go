package runner

import (
	"context"
	"fmt"
	"strings"

	"github.com/runner/runner/internal/bug"
	"github.com/runner/runner/internal/lazy"
)

// routePattern matches what other routers take for a parameter or a wildcard.
var routePattern = lazy.Regexp(`/[:{<[]|/\.\.\./.`)

// Reload looks at the files and the configuration file again, and returns when
// every module has been loaded anew. Until a module has, and if it fails to,
// its old code answers, under the new settings. On an error nothing changes.
// A Spin component's file that has gone missing is such an error.
func (s *Server) Reload(ctx context.Context) error {
	_, loaded, err := s.look(false, true)
	if err != nil {
		return err
	}
	select {
	case <-loaded:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// look reads the files and the configuration, and applies them.
func (s *Server) look(lenient, force bool) (p plan, loaded <-chan struct{}, err error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.ctx.Err() != nil {
		return p, nil, errClosed
	}
	if p, err = s.config.plan(lenient); err == nil {
		loaded, err = s.apply(p, force)
	}
	if isReload := s.routes.Load().modules != nil; err != nil && isReload {
		err = fmt.Errorf("%w (the earlier modules, files and settings stay live)", err)
	}
	return p, loaded, err
}

// specs returns what each of a plan's modules should be. With warn, it logs what is probably a mistake.
func (s *Server) specs(p plan, warn bool) (specs []*spec, err error) {
	common, err := s.config.commonSettings()
	if err != nil {
		return nil, err
	}
	if p.app == nil {
		for _, source := range p.sources {
			specs = append(specs, &spec{Source: source, key: source.Route, settings: common})
		}
	} else if specs, err = s.appSpecs(p, common, warn); err != nil {
		return nil, err
	}
	for _, wanted := range specs {
		table := p.file.Modules[wanted.Name]
		if wanted.settings, err = wanted.settings.with(table, p.file.Folder()); err != nil {
			return nil, fmt.Errorf("%s: module %q: %w", p.file.Path, wanted.Name, err)
		}
		if warn && routePattern().MatchString(table.Route.Route) {
			s.log.Warn("a route has no parameters or patterns, so this one is taken literally", "file", p.file.Path, "route", table.Route.Route)
		}
		if s.config.Watch {
			wanted.stamp = stampOf(wanted.Source)
		}
	}
	if unmatched := p.unmatchedTables(); warn && len(unmatched) > 0 {
		s.log.Warn("settings for modules that do not exist", "file", p.file.Path, "modules", strings.Join(unmatched, ", "))
	}
	if warn && p.app != nil {
		s.warnOfApp(p.app, common)
	}
	return specs, nil
}

// apply switches to a plan's routes. The channel closes when its loads have
// ended. Unless forced, it leaves alone the modules that look unchanged.
func (s *Server) apply(p plan, force bool) (<-chan struct{}, error) {
	specs, err := s.specs(p, force)
	if err != nil {
		return nil, err
	}
	old, next := s.routes.Load().modules, &routes{modules: make(map[string]*module, len(specs)), app: p.app}
	if err := s.addStatics(next, p.statics, force); err != nil {
		return nil, err
	}
	s.openStores(specs)
	var loads []<-chan struct{}
	for _, wanted := range specs {
		m := old[wanted.key]
		if wanted.granted != "" && (m == nil || m.wanted().granted != wanted.granted) {
			s.log.Info("the manifest grants", "component", wanted.Name, "grants", wanted.granted)
		}
		if m == nil {
			m = &module{server: s, owed: s.config.RequireAll && old == nil}
		}
		if loading := m.update(wanted, force); loading != nil {
			loads = append(loads, loading)
		}
		next.modules[wanted.key] = m
		next.depth = max(next.depth, strings.Count(wanted.key, "/"))
	}
	s.routes.Store(next)

	done := make(chan struct{})
	bug.Go(func() {
		defer close(done)
		for _, loading := range loads {
			<-loading
		}
		// Removed modules are closed only after the loads, so that a renamed file finds its code still in memory.
		for route, m := range old {
			if next.modules[route] == nil {
				m.close()
				s.report(m.status())
			}
		}
	}, nil)
	return done, nil
}

func (s *Server) report(status ModuleStatus) {
	switch {
	case s.ctx.Err() != nil:
	case s.config.OnLoad != nil:
		s.config.OnLoad(status)
	case status.Err != nil:
		s.log.Error("module failed to load", "module", status.Name, "error", status.Err)
	}
}
