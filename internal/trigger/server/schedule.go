package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/store/keyvalue"
)

const (
	// longestSleep bounds how late a tick is after the machine's clock has been set, or the machine has been suspended.
	longestSleep = time.Minute
	// A tick is claimed again every claimPause while the store is down, for at most claimPatience.
	claimPause, claimPatience = 250 * time.Millisecond, time.Minute
)

// A TickOutcome says what has become of one tick on this server.
type TickOutcome string

// The outcomes of a tick.
const (
	TickSucceeded TickOutcome = "succeeded"
	TickFailed    TickOutcome = "failed"
	// TickOverlapped is skipped, because an earlier run has not ended.
	TickOverlapped TickOutcome = "overlapped"
	// TickElsewhere has been taken by another replica.
	TickElsewhere TickOutcome = "elsewhere"
	// TickMissed is skipped, because the store could not be asked or the module has no code.
	TickMissed TickOutcome = "missed"
)

// TickOutcomes lists them all.
var TickOutcomes = []TickOutcome{TickSucceeded, TickFailed, TickOverlapped, TickElsewhere, TickMissed}

// A timetable is what a module keeps of its schedule, through all reloads.
type timetable struct {
	// following is done by the first spec that has a schedule. changed then tells that goroutine of each later spec.
	following sync.Once
	changed   chan struct{}
	isRunning atomic.Bool
}

// scheduledRuns counts the ticks that are being claimed or run, so that a shutdown can wait for them.
type scheduledRuns struct {
	mu       sync.Mutex
	isClosed bool
	running  sync.WaitGroup
}

// enter reports whether a tick may still begin. If so, the caller must call running.Done.
func (r *scheduledRuns) enter() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.isClosed {
		r.running.Add(1)
	}
	return !r.isClosed
}

func (r *scheduledRuns) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.isClosed = true
}

// wait may be called only after close.
func (r *scheduledRuns) wait(ctx context.Context) error {
	ended := make(chan struct{})
	bug.Go(func() {
		r.running.Wait()
		close(ended)
	}, nil)
	return awaitWithin(ctx, ended)
}

// updateTimetable is called after each change of the module's spec, and when it is closed. The caller holds m.mu.
func (m *module) updateTimetable() {
	t := &m.timetable
	if m.spec.schedule.Expressions != nil && !m.server.options.IsOneOff {
		t.following.Do(func() {
			t.changed = make(chan struct{}, 1)
			bug.Go(m.followSchedule, nil)
		})
	}
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

// followSchedule fires the module's ticks until it is removed or the server begins to shut down. A tick whose time has passed
// while the process stood still fires once, however many more have.
func (m *module) followSchedule() {
	s := m.server
	for now := time.Now(); m.status().State != Removed; {
		wanted := m.wanted().schedule
		tick, fires := wanted.Next(now)
		sleep := longestSleep
		if fires {
			sleep = min(time.Until(tick), longestSleep)
		}
		select {
		case <-time.After(sleep):
		case <-m.timetable.changed:
		case <-s.draining.Done():
			return
		}
		if later := time.Now().Round(0); later.After(now) { // A clock that is set back must not repeat a tick.
			now = later
		}
		if fires && !now.Before(tick) && s.scheduled.enter() {
			// The store is asked until the next tick is due.
			patience := claimPatience
			if next, fires := wanted.Next(now); fires {
				patience = min(patience, next.Sub(now)-claimPause)
			}
			bug.Go(func() {
				defer s.scheduled.running.Done()
				_ = m.fire(tick, patience)
			}, nil)
		}
	}
}

// fire runs one tick if it is this server's to run, and logs and counts the outcome. It returns nil only after a run that has
// succeeded.
func (m *module) fire(tick time.Time, patience time.Duration) error {
	wanted, start := m.wanted(), time.Now()
	log := wanted.log.With("tick", tick.Format(time.RFC3339))
	outcome := TickMissed
	release, err := m.claim(wanted.Name, tick, patience)
	switch {
	case errors.Is(err, keyvalue.ErrTickTaken):
		outcome = TickElsewhere
		log.Debug("scheduled run left to another replica")
	case errors.Is(err, keyvalue.ErrStillRunning):
		outcome = TickOverlapped
		fallthrough
	case err != nil:
		log.Warn("scheduled run skipped", "cause", err)
	default:
		defer release()
		var id string
		if id, err = m.runTick(tick); err != nil {
			outcome = TickFailed
			log.Error("scheduled run failed", "request", id, "duration", time.Since(start), "error", err)
		} else {
			outcome = TickSucceeded
			log.Info("scheduled run succeeded", "request", id, "duration", time.Since(start))
		}
	}
	if onTick := m.server.options.OnTick; onTick != nil {
		onTick(wanted.Name, outcome)
	}
	return err
}

// claim makes a tick this server's, and keeps any other run of the module from starting until release is called.
func (m *module) claim(name string, tick time.Time, patience time.Duration) (release func(), _ error) {
	if status := m.status(); status.State == Failed { // Another replica may have code that works.
		return nil, status.Err
	}
	if m.timetable.isRunning.Swap(true) {
		return nil, keyvalue.ErrStillRunning
	}
	s := m.server
	lease := s.leases.For(name, tick)
	for deadline := time.Now().Add(patience); ; time.Sleep(claimPause) {
		releaseLease, err := lease.Claim(s.ctx)
		switch {
		case err == nil:
			return func() {
				releaseLease()
				m.timetable.isRunning.Store(false)
			}, nil
		case errors.Is(err, keyvalue.ErrTickTaken), errors.Is(err, keyvalue.ErrStillRunning):
		case time.Until(deadline) > claimPause && s.draining.Err() == nil:
			continue
		default:
			err = fmt.Errorf("the replicas cannot agree through %s: %w", mention.Setting("schedule-store"), err)
		}
		m.timetable.isRunning.Store(false)
		return nil, err
	}
}

// Fire runs a scheduled module once, now, and returns when it has ended. Ending the server's context stops it.
func (s *Server) Fire(name string) error {
	scheduled := map[string]*module{}
	for _, m := range s.current().modules {
		if wanted := m.wanted(); wanted.schedule.Expressions != nil {
			scheduled[wanted.Name] = m
		}
	}
	m := scheduled[name]
	switch {
	case len(scheduled) == 0:
		return fmt.Errorf("no module has a schedule; give one the key %s in runner.toml, or a [[trigger.cron]]", schedule.When.TOMLKey())
	case m == nil:
		return fmt.Errorf("there is no module %q with a schedule, only %s", name, strings.Join(slices.Sorted(maps.Keys(scheduled)), ", "))
	}
	// The compile comes first, so that it does not count against the run's timeout.
	loaded, err := m.acquire(false, func(done <-chan struct{}) error { return awaitWithin(s.ctx, done) })
	if err != nil {
		return err
	}
	defer loaded.release()
	if err := m.fire(time.Now().In(m.wanted().schedule.Zone), 0); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
