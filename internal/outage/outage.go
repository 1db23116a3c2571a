// Package outage follows whether a key-value store or a database works, for the log, metrics and readiness.
package outage

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/bug"
	"github.com/runner/runner/internal/ratelog"
)

const probeInterval = 250 * time.Millisecond

// A Tracker logs each outage once, with a line when it ends. It is safe for concurrent use.
type Tracker struct {
	// Kind is the flag that grants the store, and Name tells it from others of that kind.
	Kind, Name string
	Warnings   *ratelog.Logger

	subject string
	log     *slog.Logger
	// current is nil unless the store is failing.
	current   atomic.Pointer[outage]
	failures  atomic.Int64
	hasOpened atomic.Bool

	mu sync.Mutex
	// stopProbe is nil unless a probe has been started and not stopped.
	stopProbe context.CancelFunc
}

// An outage that has failed only writes, as on a full disk, is not ended by a read.
type outage struct {
	ofWrites, logged bool
}

// NewTracker takes what the log is to call the store, such as "the database".
func NewTracker(kind, name, subject string, log *slog.Logger) *Tracker {
	return &Tracker{Kind: kind, Name: name, subject: subject, log: log, Warnings: ratelog.New(log)}
}

// Worked notes a call that has succeeded.
func (t *Tracker) Worked(isWrite bool) {
	if current := t.current.Load(); current != nil && (isWrite || !current.ofWrites) && t.current.CompareAndSwap(current, nil) && current.logged {
		t.log.Info(t.subject + " works again")
	}
}

// Failed notes a failure that is not the caller's doing.
func (t *Tracker) Failed(isWrite bool, cause error) {
	t.failures.Add(1)
	if t.current.CompareAndSwap(nil, &outage{ofWrites: isWrite}) {
		t.current.Store(&outage{isWrite, t.Warnings.Warn(t.subject+" is failing", "cause", cause)})
	}
}

// Probe calls open in the background until that succeeds or ctx ends, and logs each new cause. Further calls
// do nothing until [Tracker.StopProbe].
func (t *Tracker) Probe(ctx context.Context, open func(context.Context) error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopProbe == nil {
		ctx, t.stopProbe = context.WithCancel(ctx)
		bug.Go(func() { t.probe(ctx, open) }, nil)
	}
}

// StopProbe ends the attempts to open a store that is no longer granted.
func (t *Tracker) StopProbe() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopProbe != nil {
		t.stopProbe()
		t.stopProbe = nil
	}
}

func (t *Tracker) probe(ctx context.Context, open func(context.Context) error) {
	for lastCause := ""; ctx.Err() == nil; time.Sleep(probeInterval) {
		err := open(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			t.Worked(true)
			t.hasOpened.Store(true)
			return
		case err.Error() != lastCause:
			lastCause = err.Error()
			t.Warnings.Warn(t.subject+" cannot be opened; trying again", "cause", err)
		}
		t.current.Store(&outage{ofWrites: true, logged: true})
	}
}

// HasOpened reports whether the probe has succeeded.
func (t *Tracker) HasOpened() bool { return t.hasOpened.Load() }

// IsUp reports whether the store has opened and worked at its last use.
func (t *Tracker) IsUp() bool { return t.HasOpened() && t.current.Load() == nil }

// Failures counts the calls that have failed.
func (t *Tracker) Failures() int64 { return t.failures.Load() }
