package keyvalue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/store/sqlite"
)

const (
	// maxReopens bounds how often one call opens a file that keeps being replaced.
	maxReopens = 3
	// An attempt to open that fails after slowAttempt is not made again for retryPause, unless the file changes.
	slowAttempt, retryPause = 100 * time.Millisecond, 2 * time.Second
	// maxDirtied ends a transaction that writers share, because all of its changes stay in memory.
	maxDirtied = 16 << 20
)

// A file is a database in SQLite, which several processes may share. It is opened at its first use, made at its
// first write, and opened again when an operator has put another in its place.
type file struct {
	path string
	log  *slog.Logger
	// ctx ends with Close.
	ctx     context.Context
	cancel  context.CancelCauseFunc
	current atomic.Pointer[session]

	// opening is a lock whose wait can be cancelled. It guards changes to current, and failure.
	opening chan struct{}
	failure struct {
		err   error
		stamp sqlite.Stamp
		until time.Time
	}

	mu sync.Mutex
	// queue has the changes that will share the next transaction, and its syncs.
	queue      []*change
	committing bool
}

type change struct {
	ctx   context.Context
	apply func(table) error
	err   error
	done  chan struct{}
}

func newFile(path string, log *slog.Logger) *file {
	f := &file{path: path, log: log, opening: make(chan struct{}, 1)}
	f.ctx, f.cancel = context.WithCancelCause(context.Background())
	return f
}

// open returns a session other than stale, or nil if the file does not exist and create is false. A migration or a
// check of the whole file goes on when ctx ends.
func (f *file) open(ctx context.Context, stale *session, create bool) (*session, error) {
	s := f.current.Load()
	if s != nil && s != stale {
		return s, nil
	}
	if s == nil && !create && f.isAbsent() {
		return nil, nil
	}
	select {
	case f.opening <- struct{}{}:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	var opened *session
	done := make(chan error, 1)
	finish := func(err error) {
		<-f.opening
		done <- err
	}
	bug.Go(func() {
		var err error
		opened, err = f.reopen(stale, create)
		finish(err)
	}, finish)
	select {
	case err := <-done:
		return opened, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (f *file) isAbsent() bool {
	stamp, err := sqlite.StampOf(f.path)
	return err == nil && !stamp.Exists()
}

// reopen replaces the current session with a new one. The caller holds f.opening.
func (f *file) reopen(stale *session, create bool) (*session, error) {
	if f.ctx.Err() != nil {
		return nil, errClosed
	}
	if s := f.current.Load(); s != nil && s != stale {
		return s, nil
	}
	if s := f.current.Swap(nil); s != nil {
		if s.whyReadOnly == nil { // A read-only session also ends when another process merely starts to write.
			f.log.Warn("the key-value store's file has been removed, replaced or disturbed; going on with what is there now", "file", f.path)
		}
		s.close()
	}
	stamp, err := sqlite.StampOf(f.path)
	switch {
	case err != nil || !create && !stamp.Exists():
		return nil, err
	case stamp == f.failure.stamp && time.Now().Before(f.failure.until):
		return nil, f.failure.err
	}
	start := time.Now()
	s, err := f.prepareSession()
	if err != nil && time.Since(start) > slowAttempt && stamp.Exists() {
		f.failure.err, f.failure.stamp, f.failure.until = err, stamp, time.Now().Add(retryPause)
	}
	f.current.Store(s)
	return s, err
}

func (f *file) prepareSession() (*session, error) {
	target := sqlite.Resolve(f.path)
	s, err := f.prepareForWriting(target)
	if sqlite.IsWriteDenied(err) && !f.isAbsent() {
		return newReadOnlySession(f.ctx, f.path, target, err)
	}
	return s, err
}

func (f *file) prepareForWriting(target string) (*session, error) {
	lock, err := lockFile(f.ctx, target)
	if err != nil {
		return nil, err
	}
	defer lock.unlock()
	if err := (preparation{f.ctx, target, lock, f.log}).run(); err != nil {
		return nil, err
	}
	return newSession(f.path, target)
}

func (f *file) named(err error) error {
	if err == nil || isRefusal(err) {
		return err
	}
	return fmt.Errorf("%s: %w", f.path, err)
}

// probe opens the file. If there is none, it checks that the first write could make one.
func (f *file) probe(ctx context.Context) error {
	s, err := f.open(ctx, nil, false)
	if err == nil && s == nil {
		err = sqlite.CheckCreatable(f.path)
	} else if err == nil && s.whyReadOnly != nil {
		f.log.Warn("the key-value store can be read but not written", "cause", s.whyReadOnly)
	}
	return f.named(err)
}

// view may call look again, if the file was replaced while it looked.
func (f *file) view(ctx context.Context, calls int, look func(table) error) error {
	var s *session
	err := errReplaced
	for tries := 0; tries <= maxReopens && errors.Is(err, errReplaced); tries++ {
		switch s, err = f.open(ctx, s, false); {
		case err != nil:
		case s == nil:
			err = look(&memory{})
		default:
			err = s.view(ctx, calls > 1, func(t *fileTable) error { return look(t) })
		}
	}
	return f.named(err)
}

func (f *file) update(ctx context.Context, apply func(table) error) error {
	c := &change{ctx: ctx, apply: apply, done: make(chan struct{})}
	f.mu.Lock()
	f.queue = append(f.queue, c)
	if !f.committing {
		f.committing = true
		bug.Go(f.commitAll, nil)
	}
	f.mu.Unlock()
	select {
	case <-c.done:
		return f.named(c.err)
	case <-ctx.Done():
		// Its values are no longer on its guest's budget, so they must not wait behind a slow commit.
		f.mu.Lock()
		defer f.mu.Unlock()
		f.queue = slices.DeleteFunc(f.queue, func(queued *change) bool { return queued == c })
		return context.Cause(ctx)
	}
}

// commitAll takes whatever has queued during the last commit, and waits for no more, which would slow a lone writer.
func (f *file) commitAll() {
	for {
		f.mu.Lock()
		waiting := f.queue
		f.queue, f.committing = nil, len(waiting) > 0
		f.mu.Unlock()
		if len(waiting) == 0 {
			return
		}
		for len(waiting) > 0 {
			taken, err := len(waiting), error(nil)
			bug.Run(func() { taken, err = f.commit(waiting) }, func(cause error) { err = cause })
			for _, c := range waiting[:taken] {
				if err != nil {
					c.err = err
				}
				close(c.done)
			}
			waiting = waiting[taken:]
		}
	}
}

// commit makes the first changes in one transaction, and returns how many its outcome is for. It applies none twice.
func (f *file) commit(changes []*change) (taken int, err error) {
	taken = len(changes)
	applyAll := func(t *fileTable) error {
		for i, c := range changes {
			if t.dirtied > maxDirtied {
				taken = i
				break
			}
			if c.err = context.Cause(c.ctx); c.err != nil {
				continue
			}
			if c.err = c.apply(t); c.err != nil && !isRefusal(c.err) {
				return c.err
			}
		}
		return nil
	}
	var s *session
	for tries, isStale := 0, true; tries <= maxReopens && isStale; tries++ {
		if s, err = f.open(f.ctx, s, true); err != nil {
			break
		}
		isStale, err = s.update(f.ctx, applyAll)
	}
	return taken, err
}

// Close waits for the transactions under way, and stops a migration.
func (f *file) Close() error {
	f.cancel(errClosed)
	f.opening <- struct{}{}
	defer func() { <-f.opening }()
	if s := f.current.Swap(nil); s != nil {
		s.close()
	}
	return nil
}
