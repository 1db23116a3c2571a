package runner

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/guest"
)

// retryAfter keeps requests from compiling a broken lazy module over and over.
const retryAfter = 5 * time.Second

var errRemoved = errors.New("the module has been removed")

// A spec is what a route should serve.
type spec struct {
	Source
	settings settings
	stamp    string // empty if it is not known
}

// A module is one route, through all versions of its file.
type module struct {
	server *Server

	mu       sync.Mutex
	spec     spec
	current  *version
	err      error
	failedAt time.Time
	loading  chan struct{} // closed when the load under way ends
	outdated bool          // spec changed during that load
	closed   bool
}

// A version is loaded code with its settings. It is freed when its module and
// its last request have let go.
type version struct {
	name     string
	code     *aot.Module
	guest    *guest.Guest
	settings settings
	gate     *gate // nil unless the module has a concurrency limit of its own
	log      *slog.Logger
	loadTime time.Duration
	users    atomic.Int64
}

func (v *version) release() {
	if v != nil && v.users.Add(-1) == 0 {
		v.guest.Close()
		v.code.Close()
	}
}

// update points the module at wanted and returns the load that this starts, if any.
func (m *module) update(wanted spec, force bool) <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !force && wanted.stamp != "" && wanted.stamp == m.spec.stamp && reflect.DeepEqual(wanted.settings, m.spec.settings) {
		return nil
	}
	m.spec = wanted
	if m.server.config.Lazy && m.current == nil && m.loading == nil && wanted.Err == nil {
		m.err = nil
		return nil
	}
	return m.startLoad()
}

// startLoad needs m.mu.
func (m *module) startLoad() <-chan struct{} {
	if m.loading != nil {
		m.outdated = true
		return m.loading
	}
	done := make(chan struct{})
	m.loading = done
	go func(wanted spec) {
		defer close(done)
		for again := true; again; {
			loaded, err := m.server.load(wanted)
			wanted, again = m.install(loaded, err)
		}
	}(m.spec)
	return done
}

// install records how a load ended and says whether another is due.
func (m *module) install(loaded *version, err error) (next spec, again bool) {
	m.mu.Lock()
	old, oldErr := m.current, m.err
	news := err != nil && (oldErr == nil || oldErr.Error() != err.Error() || !m.server.config.Watch) ||
		err == nil && (oldErr != nil || old == nil || old.code.Key() != loaded.code.Key() || !reflect.DeepEqual(old.settings, loaded.settings))
	switch {
	case m.closed:
		old, news = loaded, false
	case err != nil:
		old, m.err, m.failedAt = nil, err, time.Now()
	case news:
		m.current, m.err = loaded, nil
	default:
		old = loaded // The same code again: keep the version that has spares and a gate in use.
	}
	if next, again, m.outdated = m.spec, m.outdated && !m.closed, false; !again {
		m.loading = nil
	}
	status := m.describe()
	m.mu.Unlock()
	old.release()
	if m.server.config.Lazy && err == nil { // Its client may have left, and it counts all the same.
		m.server.recent.use(m, m.server.config.MaxLoaded)
	}
	if news {
		m.server.report(status)
	}
	return next, again
}

func (s *Server) load(wanted spec) (*version, error) {
	start := time.Now()
	code, err := wanted.Load(s.ctx, s.loader)
	if err != nil {
		return nil, err
	}
	v := &version{name: wanted.Name, code: code, settings: wanted.settings, log: s.log.With("module", wanted.Name)}
	grants := v.settings.grants
	grants.Client = s.client
	loaded := artifact.Of(code)
	v.guest, err = guest.New(loaded, guest.Options{
		Grants: grants, MaxMemory: v.settings.limits.MaxMemory, Reuse: v.settings.reuse, Spares: s.spares, Log: v.log,
	})
	if err != nil {
		code.Close()
		return nil, fmt.Errorf("%s: %w", wanted.Path, err)
	}
	if room := loaded.Engine.Room; room != nil {
		s.warnedSpace.Do(func() {
			s.log.Warn("address space is limited (ulimit -v, or an emulator), so requests take turns; each guest reserves 4 GiB", "at-once", cap(room))
		})
	}
	if v.settings.ownConcurrency > 0 {
		v.gate = newGate(v.settings.ownConcurrency)
	}
	v.users.Store(1)
	v.loadTime = time.Since(start)
	return v, nil
}

// acquire returns the version to run, waiting if there is none yet. The caller releases it.
func (m *module) acquire(ctx context.Context) (*version, error) {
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
		select {
		case <-loading:
		case <-ctx.Done():
			return nil, errClientLeft
		}
	}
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
	m.mu.Unlock()
	m.unload()
}

func (m *module) status() ModuleStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.describe()
}

// describe needs m.mu.
func (m *module) describe() ModuleStatus {
	status := ModuleStatus{Name: m.spec.Name, Path: m.spec.Path, Route: m.spec.Route + "/", State: Idle, Err: m.err}
	switch v := m.current; {
	case m.closed:
		status.State = Removed
	case v != nil:
		status.State, status.Hash, status.Origin, status.LoadTime = Ready, v.code.Key().Source.Short(), v.code.Origin(), v.loadTime
	case m.loading != nil:
		status.State = Loading
	case m.err != nil:
		status.State = Failed
	}
	return status
}
