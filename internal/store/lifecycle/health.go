package lifecycle

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/ratelog"
)

const probeInterval = 250 * time.Millisecond

// A Health follows whether one store works, for readiness and metrics. It logs each outage once, with a line when it ends.
// It is safe for concurrent use.
type Health struct {
	// Kind is the setting that grants the store, and Name tells it from others of that kind.
	Kind, Name string
	Warnings   *ratelog.Logger

	subject string
	log     *slog.Logger
	// current is nil unless the store is failing.
	current   atomic.Pointer[outage]
	failures  atomic.Int64
	hasOpened atomic.Bool

	mu sync.Mutex
	// cancelProbe is nil unless a probe has been started and not stopped.
	cancelProbe context.CancelFunc
}

// An outage is a time in which a store fails. If it began with a write, as on a full disk, only a write can end it.
// Its end is logged only if its beginning was.
type outage struct {
	ofWrites, logged bool
}

// NewHealth returns the health of a store that has yet to open. subject is what the log calls it, such as "the database".
func NewHealth(kind, name, subject string, log *slog.Logger) *Health {
	return &Health{Kind: kind, Name: name, subject: subject, log: log, Warnings: ratelog.New(log)}
}

// Worked notes a call that has succeeded, which may end an outage.
func (h *Health) Worked(isWrite bool) {
	if current := h.current.Load(); current != nil && (isWrite || !current.ofWrites) && h.current.CompareAndSwap(current, nil) && current.logged {
		h.log.Info(h.subject + " works again")
	}
}

// Failed notes a failure that is not the caller's doing.
func (h *Health) Failed(isWrite bool, cause error) {
	h.failures.Add(1)
	if h.current.CompareAndSwap(nil, &outage{ofWrites: isWrite}) {
		h.current.Store(&outage{isWrite, h.Warnings.Warn(h.subject+" is failing", "cause", cause)})
	}
}

// startProbe calls open in the background until that succeeds or ctx ends, and logs each new cause. Further calls
// do nothing until stopProbe.
func (h *Health) startProbe(ctx context.Context, open func(context.Context) error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.cancelProbe == nil {
		ctx, h.cancelProbe = context.WithCancel(ctx)
		bug.Go(func() { h.probe(ctx, open) }, nil)
	}
}

// stopProbe ends the attempts to open a store that is no longer granted.
func (h *Health) stopProbe() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.cancelProbe != nil {
		h.cancelProbe()
		h.cancelProbe = nil
	}
}

func (h *Health) probe(ctx context.Context, open func(context.Context) error) {
	for lastCause := ""; ctx.Err() == nil; time.Sleep(probeInterval) {
		err := open(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			h.Worked(true)
			h.hasOpened.Store(true)
			return
		case err.Error() != lastCause:
			lastCause = err.Error()
			h.Warnings.Warn(h.subject+" cannot be opened; trying again", "cause", err)
		}
		h.current.Store(&outage{ofWrites: true, logged: true})
	}
}

// HasOpened reports whether the probe has succeeded.
func (h *Health) HasOpened() bool { return h.hasOpened.Load() }

// IsUp reports whether the store has opened and worked at its last use.
func (h *Health) IsUp() bool { return h.HasOpened() && h.current.Load() == nil }

// Failures counts the calls that have failed.
func (h *Health) Failures() int64 { return h.failures.Load() }
