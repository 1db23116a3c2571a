package runner

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/runner/runner/internal/bug"
	"github.com/runner/runner/internal/transient"
)

// retryAfter keeps requests from compiling a broken lazy module over and over.
const retryAfter = 5 * time.Second

var errRemoved = errors.New("the module has been removed")

// A spec is what a route should serve.
type spec struct {
	Source
	// key is its key in routes.modules.
	key      string
	settings settings
	// granted says what a manifest has granted, or is empty without one.
	granted string
	stamp   string // empty if it is not known
	// lacksFiles says that the files which a manifest names could not be found, which Err reports.
	lacksFiles bool
}

// A module is one route, through all versions of its file.
type module struct {
	server *Server

	mu       sync.Mutex
	spec     *spec // It is replaced, and never changed.
	current  *version
	err      error
	failedAt time.Time
	loading  chan struct{} // closed when the load under way ends
	// cancelLoad ends the attempt under way.
	cancelLoad context.CancelFunc
	retries    retries
	// owed says that the server is not ready until the module has loaded.
	owed   bool
	closed bool
}

func (m *module) wanted() *spec {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.spec
}

// update points the module at wanted and returns the load that this starts, if any.
func (m *module) update(wanted *spec, force bool) <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !force && m.spec != nil && wanted.stamp != "" && wanted.stamp == m.spec.stamp && reflect.DeepEqual(wanted.settings, m.spec.settings) {
		return nil
	}
	if m.loading != nil && m.spec.stamp != "" && wanted.stamp != m.spec.stamp {
		m.cancelLoad() // Nobody wants the older save any more.
	}
	m.spec = wanted
	m.retries.stop()
	wasLoaded := m.current != nil
	// Settings apply at once, to the old code too: its successor may be slow to load, or fail to.
	if wasLoaded && (m.current.code.name != wanted.Name || m.applySettings() != nil) {
		m.replace(nil)
	}
	if m.server.config.Lazy && !wasLoaded && m.loading == nil && wanted.Err == nil && !m.owed {
		m.err = nil
		return nil
	}
	return m.startLoad()
}

// applySettings gives the latest settings to the code that answers now. If that code cannot start under them, it keeps
// the terms on which it was accepted, so that it stays up and still loses any grant that was taken away. The caller
// holds m.mu.
func (m *module) applySettings() error {
	old, settings := m.current, m.spec.settings
	if m.run(old.code, settings) == nil {
		return nil
	}
	settings.limits.MaxMemory, settings.stubImports, settings.isCGI = old.settings.limits.MaxMemory, old.settings.stubImports, old.settings.isCGI
	return m.run(old.code, settings)
}

// run makes this code answer requests. The caller holds m.mu.
func (m *module) run(code *loadedCode, settings settings) error {
	if old := m.current; old != nil && old.code.Key() == code.Key() && reflect.DeepEqual(old.settings, settings) {
		return nil // Keep the version that has warm instances.
	}
	v, err := m.server.newVersion(code, settings)
	if err == nil {
		m.replace(v)
	}
	return err
}

// replace switches to another version. The caller holds m.mu, so the old code, which is slow to free, is released on
// another goroutine.
func (m *module) replace(v *version) {
	if old := m.current; old != nil {
		bug.Go(old.release, nil)
	}
	m.current = v
}

// acquire returns the version to run, using await if there is none yet. The caller releases it.
func (m *module) acquire(await func(done <-chan struct{}) error) (*version, error) {
	lazy := m.server.config.Lazy
	for {
		m.mu.Lock()
		current, err := m.current, m.err
		var loading <-chan struct{} = m.loading
		switch {
		case current != nil:
			current.users.Add(1)
		case m.closed:
			loading, err = nil, errRemoved
		case loading == nil && lazy && (err == nil || time.Since(m.failedAt) > retryAfter):
			loading = m.startLoad()
		}
		m.mu.Unlock()
		if current != nil {
			if lazy {
				m.server.recent.use(m, m.server.config.MaxLoaded)
			}
			return current, nil
		}
		if loading == nil {
			return nil, err
		}
		if err := await(loading); err != nil {
			return nil, fmt.Errorf("%w, while its module was loading", err)
		}
	}
}

// refresh trades a version that a request has held for a while for one with today's
// settings. It returns nil if there is none.
func (m *module) refresh(held *version) *version {
	m.mu.Lock()
	current, usable := m.current, !m.closed && held.code.name == m.spec.Name && reflect.DeepEqual(held.settings, m.spec.settings)
	if current != nil && !usable {
		current.users.Add(1)
	}
	m.mu.Unlock()
	if usable {
		return held
	}
	held.release()
	return current
}

// unload frees the code once its requests have ended.
func (m *module) unload() {
	m.mu.Lock()
	old := m.current
	m.current, m.err = nil, nil
	m.mu.Unlock()
	old.release()
}

func (m *module) close() {
	m.mu.Lock()
	m.closed = true
	m.retries.stop()
	if m.loading != nil {
		m.cancelLoad()
	}
	m.mu.Unlock()
	m.unload()
}

func (m *module) status() ModuleStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.describe()
}

// describe returns the module's status. The caller holds m.mu.
func (m *module) describe() ModuleStatus {
	status := ModuleStatus{Name: m.spec.Name, Path: m.spec.Path, Route: m.spec.Route, State: Idle, Err: m.err, Retrying: transient.Is(m.err)}
	if !m.spec.settings.isInApp {
		status.Route += "/"
	}
	switch v := m.current; {
	case m.closed:
		status.State = Removed
	case v != nil:
		status.State, status.Hash, status.Origin, status.LoadTime = Ready, v.code.Key().Source.Short(), v.code.Origin(), v.code.loadTime
	case m.loading != nil:
		status.State = Loading
	case m.err != nil:
		status.State = Failed
	}
	return status
}

func (m *module) isOwed() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.owed
}
