package server

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
)

// retryAfter keeps requests from compiling a broken lazy module over and over.
const retryAfter = 5 * time.Second

var errRemoved = errors.New("the module has been removed")

// A spec is what the live app wants of a module. It is replaced at each reload, and never changed.
type spec struct {
	*app.Module
	// These are read from its settings once, because every request needs them.
	timeout, streamTimeout time.Duration
	maxBody                int64
	schedule               schedule.Schedule
	log                    *slog.Logger
	// fileIdentity changes whenever the module's file does. It is empty if that is not known.
	fileIdentity string
}

func (s *Server) newSpec(wanted *app.Module) *spec {
	sp := &spec{
		Module: wanted, log: wanted.Logger(s.log),
		streamTimeout: invoke.StreamTimeoutIn(wanted.Settings), schedule: schedule.In(wanted.Settings),
		timeout: invoke.Timeout.In(wanted.Settings), maxBody: setting.ZeroIsUnlimited(app.MaxBody.In(wanted.Settings)),
	}
	if s.isWatching {
		sp.fileIdentity = fileIdentityOf(wanted.Source)
	}
	return sp
}

// word rewrites the settings that an error mentions in the way that this module has them.
func (sp *spec) word(s *Server) setting.Wording { return sp.Wording().Or(s.wording()) }

// A module is one key of the app, through all versions of its file and its settings.
type module struct {
	server    *Server
	timetable timetable

	mu   sync.Mutex
	spec *spec
	// current is the version that answers, or nil. err is why the last load failed, at failedAt.
	current  *version
	err      error
	failedAt time.Time
	// candidate is the version that the load under way is warming up, or nil.
	candidate *version
	// loading is closed when the load under way ends, and cancelLoad ends its current attempt.
	loading    chan struct{}
	cancelLoad context.CancelFunc
	retries    retries
	// isRequiredForReady says that the server is not ready until the module has loaded once.
	isRequiredForReady bool
	isClosed           bool
}

func (m *module) wanted() *spec {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.spec
}

func (m *module) holdsUpReadiness() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.isRequiredForReady
}

// update points the module at a new spec, and returns the load that this starts, if any.
func (m *module) update(wanted *spec, which reach) <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if which == changedModules && m.spec != nil && wanted.isSameAs(m.spec) {
		return nil
	}
	if m.loading != nil && m.spec.fileIdentity != "" && wanted.fileIdentity != m.spec.fileIdentity {
		m.cancelLoad() // Nobody wants the older save any more.
	}
	m.spec = wanted
	m.retries.stop()
	m.updateTimetable()
	wasLoaded := m.current != nil
	// Settings apply at once, to the old code too: its successor may be slow to load, or fail to.
	if wasLoaded && (m.current.code.name != wanted.Name || m.applySettings() != nil) {
		m.replace(nil)
	}
	if m.server.builder.Status(wanted.Name).IsHeld {
		wanted.fileIdentity = "" // So that it is loaded when its build has ended.
		return nil
	}
	isUnused := !wasLoaded && m.loading == nil && !m.isRequiredForReady
	if m.server.isLazy && isUnused && wanted.Err == nil {
		m.err = nil
		return nil
	}
	return m.startLoad()
}

// isSameAs reports whether neither the file nor anything that the app says of the module has changed.
func (sp *spec) isSameAs(old *spec) bool {
	isSameFile := sp.fileIdentity != "" && sp.fileIdentity == old.fileIdentity
	return isSameFile && sp.Route == old.Route && sp.Settings.Equal(old.Settings) && slices.Equal(sp.SecretHosts, old.SecretHosts)
}

// applySettings gives the latest settings to the code that answers now. If that code cannot start under them, it keeps
// the terms on which it was accepted, so that it stays up and still loses any grant that was taken away. The caller
// holds m.mu.
func (m *module) applySettings() error {
	old, settings := m.current, m.spec.Settings
	if m.activate(old.code, settings) == nil {
		return nil
	}
	return m.activate(old.code, slices.Concat(settings.Without(guest.TermSettings...), old.settings.Of(guest.TermSettings...)))
}

// activate makes this code answer, under these settings. The caller holds m.mu.
func (m *module) activate(code *loadedCode, settings setting.Values) error {
	if warmed := m.candidate; warmed != nil && warmed.code == code && warmed.has(settings, m.spec) {
		m.candidate = nil
		m.replace(warmed)
		return nil
	}
	if old := m.current; old != nil && old.code.Key() == code.Key() && old.has(settings, m.spec) {
		return nil // Keep the version that has idle instances.
	}
	v, err := m.server.newVersion(code, settings, m.spec)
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
//
// A chained run does not wait for a warm-up. It may be part of that very warm-up, or of one that this one is waiting for.
func (m *module) acquire(isChained bool, await func(done <-chan struct{}) error) (*version, error) {
	isLazy := m.server.isLazy
	for {
		m.mu.Lock()
		current, err := m.current, m.err
		var loading <-chan struct{} = m.loading
		if c := m.candidate; current == nil && isChained && c != nil && !m.isClosed && c.has(m.spec.Settings, m.spec) {
			current = c
		}
		switch {
		case current != nil:
			current.users.Add(1)
		case m.isClosed:
			loading, err = nil, errRemoved
		case loading == nil && isLazy && (err == nil || time.Since(m.failedAt) > retryAfter):
			loading = m.startLoad()
		}
		m.mu.Unlock()
		if current != nil {
			if isLazy {
				m.server.recent.use(m)
			}
			return current, nil
		}
		if loading == nil {
			return nil, cmp.Or(err, errNotBuilt)
		}
		if err := await(loading); err != nil {
			return nil, fmt.Errorf("%w, while its module was loading", err)
		}
	}
}

// refresh trades a version that a run has held for a while for one with the latest settings. It returns nil if there is none.
func (m *module) refresh(held *version) *version {
	m.mu.Lock()
	current, isUsable := m.current, !m.isClosed && held.code.name == m.spec.Name && held.has(m.spec.Settings, m.spec)
	if current != nil && !isUsable {
		current.users.Add(1)
	}
	m.mu.Unlock()
	if isUsable {
		return held
	}
	held.release()
	return current
}

// unload frees the code once its runs have ended.
func (m *module) unload() {
	m.mu.Lock()
	old := m.current
	m.current, m.err = nil, nil
	m.mu.Unlock()
	old.release()
}

func (m *module) close() {
	m.mu.Lock()
	m.isClosed = true
	m.retries.stop()
	m.updateTimetable()
	if m.loading != nil {
		m.cancelLoad()
	}
	m.mu.Unlock()
	m.unload()
}

// recency orders the lazy modules that are in memory by their last request, and keeps them within a limit.
type recency struct {
	limit int

	mu       sync.Mutex
	order    list.List // of *module, latest first
	elements map[*module]*list.Element
}

// use puts m first, and unloads the module that falls past the limit.
func (r *recency) use(m *module) {
	r.mu.Lock()
	if element := r.elements[m]; element != nil {
		r.order.MoveToFront(element)
		r.mu.Unlock()
		return
	}
	if r.elements == nil {
		r.elements = map[*module]*list.Element{}
	}
	r.elements[m] = r.order.PushFront(m)
	var oldest *module
	if r.order.Len() > r.limit {
		oldest = r.order.Remove(r.order.Back()).(*module)
		delete(r.elements, oldest)
	}
	r.mu.Unlock()
	if oldest != nil {
		oldest.unload()
	}
}
