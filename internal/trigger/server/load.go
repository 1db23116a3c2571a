package server

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/transient"
)

const firstPause, longestPause = 250 * time.Millisecond, 20 * time.Second

// retries space out the attempts at a load that fails for a temporary reason, such as a registry's outage.
type retries struct {
	pause time.Duration // 0 unless the last attempt failed for such a reason
	timer *time.Timer
}

func (r *retries) schedule(attempt func()) {
	pause := min(max(2*r.pause, firstPause), longestPause)
	r.stop()
	// The random part keeps a fleet from coming back all at once.
	r.pause, r.timer = pause, bug.AfterFunc(pause+rand.N(pause/2), attempt, nil)
}

func (r *retries) stop() {
	if r.timer != nil {
		r.timer.Stop()
	}
	*r = retries{}
}

// startLoad begins to load the module, unless a load is under way. The caller holds m.mu.
func (m *module) startLoad() <-chan struct{} {
	if m.loading == nil {
		m.loading = make(chan struct{})
		m.attempt()
	}
	return m.loading
}

// attempt starts to load the latest spec. The caller holds m.mu.
func (m *module) attempt() {
	ctx, cancel := context.WithCancel(m.server.ctx)
	m.cancelLoad = cancel
	wanted := m.spec
	bug.Go(func() {
		defer cancel()
		isLazy, identity := m.server.isLazy, ""
		if isLazy {
			identity = fileIdentityOf(wanted.Source)
		}
		var code *loadedCode
		var err error
		bug.Run(func() {
			if code, err = m.server.load(ctx, wanted); err == nil {
				m.warmUp(ctx, code, wanted)
			}
		}, func(cause error) { err = fmt.Errorf("%s: %w", wanted.Path, cause) })
		m.install(wanted, code, err, err != nil && ctx.Err() != nil)
		if isLazy {
			m.retryOnChange(wanted, identity)
		}
	}, nil)
}

// install records how an attempt ended, and makes another if the spec has changed since.
func (m *module) install(loaded *spec, code *loadedCode, err error, cancelled bool) {
	m.mu.Lock()
	news := false
	if !m.isClosed && !cancelled && loaded.Name == m.spec.Name {
		// Linking happens here. A panic in it must not keep the lock, or the requests that wait for this load.
		bug.Run(func() { news = m.record(code, err) }, func(cause error) { news = m.record(nil, cause) })
	}
	if m.spec != loaded && !m.isClosed {
		m.attempt()
	} else {
		defer close(m.loading)
		m.loading = nil
	}
	status, unused := m.describe(), m.candidate
	m.candidate = nil
	m.mu.Unlock()
	unused.release()
	code.release()
	if m.server.isLazy && status.State == Ready { // Its client may have left, and it counts all the same.
		m.server.recent.use(m)
	}
	if news {
		m.server.report(status)
	}
}

// record stores an attempt's outcome, and returns whether it is worth a report. The caller holds m.mu.
func (m *module) record(code *loadedCode, err error) (news bool) {
	// Someone who has asked for a reload wants to hear of a failure again. A watcher or a retry would only repeat itself.
	old, oldErr, wasAskedFor := m.current, m.err, !m.server.isWatching && m.retries.pause == 0
	if err == nil {
		err = m.activate(code, m.spec.Settings)
	}
	if err != nil && old != nil && !old.settings.Equal(m.spec.Settings) {
		err = fmt.Errorf("%w; the code that answers keeps its earlier max-memory, stub-imports and executor", err)
	}
	err = m.spec.word(m.server).Error(err)
	m.err, m.failedAt, m.isRequiredForReady = err, time.Now(), m.isRequiredForReady && err != nil
	if transient.Is(err) {
		m.retries.schedule(m.retry)
	} else {
		m.retries.stop()
	}
	return m.current != old || fmt.Sprint(err) != fmt.Sprint(oldErr) || err != nil && wasAskedFor
}

func (m *module) retry() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.isClosed && transient.Is(m.err) {
		m.startLoad()
	}
}

// retryOnChange loads a lazy module that has failed again when its file is no longer as it was.
// Normally the next request would do that. But this failure has made the server unready, so no request may come.
func (m *module) retryOnChange(failed *spec, identity string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.isClosed || m.spec != failed || m.current != nil || m.loading != nil || m.err == nil || transient.Is(m.err) {
		return
	}
	m.retries.stop()
	m.retries.timer = bug.AfterFunc(pollInterval, func() {
		if identity != "" && fileIdentityOf(failed.Source) == identity {
			m.retryOnChange(failed, identity)
			return
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		if !m.isClosed && m.err != nil {
			m.startLoad()
		}
	}, nil)
}
