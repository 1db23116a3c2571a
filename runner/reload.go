package runner

import (
	"context"
	"fmt"
	"strings"

	"github.com/runner/runner/internal/lazy"
)

// routePattern matches what other routers take for a parameter or a wildcard.
var routePattern = lazy.Regexp(`/[:{<[]|/\.\.\./.`)

// Reload looks at the files and the configuration file again, and returns when
// every module has been loaded anew. Until a module has, and if it fails to,
// its old code answers, under the new settings. On an error nothing changes.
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
	return p, loaded, err
}

// apply switches to a plan's routes. The channel closes when its loads have
// ended. Unless forced, it leaves alone the modules that look unchanged.
func (s *Server) apply(p plan, force bool) (<-chan struct{}, error) {
	common, err := s.config.commonSettings()
	if err != nil {
		return nil, err
	}
	specs := make([]*spec, len(p.sources))
	for i, source := range p.sources {
		settings, err := common.with(p.file.Modules[source.Name], p.file.Folder())
		if err != nil {
			return nil, fmt.Errorf("%s: module %q: %w", p.file.Path, source.Name, err)
		}
		if route := p.file.Modules[source.Name].Route.Route; force && routePattern().MatchString(route) {
			s.log.Warn("a route has no parameters or patterns, so this one is taken literally", "file", p.file.Path, "route", route)
		}
		specs[i] = &spec{Source: source, settings: settings}
		if s.config.Watch {
			specs[i].stamp = stampOf(source)
		}
	}
	if unmatched := p.unmatchedTables(); force && len(unmatched) > 0 {
		s.log.Warn("settings for modules that do not exist", "file", p.file.Path, "modules", strings.Join(unmatched, ", "))
	}

	s.openStores(specs)
	old, next := s.routes.Load().modules, &routes{modules: make(map[string]*module, len(specs))}
	var loads []<-chan struct{}
	for _, wanted := range specs {
		m := old[wanted.Route]
		if m == nil {
			m = &module{server: s, owed: s.config.RequireAll && old == nil}
		}
		if loading := m.update(wanted, force); loading != nil {
			loads = append(loads, loading)
		}
		next.modules[wanted.Route] = m
		next.depth = max(next.depth, strings.Count(wanted.Route, "/"))
	}
	s.routes.Store(next)

	done := make(chan struct{})
	go func() {
		defer close(done)
		for _, loading := range loads {
			<-loading
		}
		// Only now, so that a renamed file finds its code still in memory.
		for route, m := range old {
			if next.modules[route] == nil {
				m.close()
				s.report(m.status())
			}
		}
	}()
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
