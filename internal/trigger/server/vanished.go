package server

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/bug"
)

// A clean build removes a module's file and writes it again later. Under --watch, the module meanwhile keeps its route for
// routePatience, and its code stays in memory for codePatience, so that an engine in it is not compiled again.
const routePatience, codePatience = 10 * time.Second, 10 * time.Minute

// hasNewModule reports whether an app has a module that the live one lacks. If a file has gone meanwhile, it was renamed.
func (s *Server) hasNewModule(next *app.App) bool {
	return slices.ContainsFunc(next.Modules, func(m *app.Module) bool { return s.live.Load().modules[m.Key] == nil })
}

// vanishedSources returns the modules whose files have only just gone. The caller holds s.reloading.
func (s *Server) vanishedSources() (kept []app.Source) {
	since := map[string]time.Time{}
	for _, m := range s.live.Load().modules {
		source := m.wanted().Source
		if _, err := os.Lstat(source.Path); !errors.Is(err, fs.ErrNotExist) || source.Integrity != "" || m.status().State != Ready {
			continue
		}
		if since[source.Path] = s.vanishedSince[source.Path]; since[source.Path].IsZero() {
			since[source.Path] = time.Now()
		}
		if time.Since(since[source.Path]) < routePatience {
			kept = append(kept, source)
		}
	}
	s.vanishedSince = since
	return kept
}

// keepCode holds on to the code of a module that is about to be closed, in case its file comes back.
func (m *module) keepCode() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current == nil {
		return
	}
	code := m.current.code
	code.users.Add(1)
	ctx, cancel := context.WithTimeout(m.server.ctx, codePatience)
	bug.AfterDone(ctx, func() {
		cancel()
		code.release()
	}, nil)
}
