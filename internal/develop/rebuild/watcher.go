package rebuild

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// pollInterval covers file systems that send no events, and folders that cannot be watched.
	pollInterval = time.Second
	// restFactor keeps looks at a large tree to a small share of one core.
	restFactor = 4
)

// A watcher says when to look at the sources.
type watcher struct {
	log *slog.Logger
	// events is nil if the system gives none.
	events *fsnotify.Watcher
	// news says that something may have changed since the last look began, and wake gets a signal when it is set.
	news atomic.Bool
	wake chan struct{}

	// hasWarned belongs to whoever calls watch.
	hasWarned bool
}

func newWatcher(log *slog.Logger) *watcher {
	w := &watcher{log: log, wake: make(chan struct{}, 1)}
	var err error
	if w.events, err = fsnotify.NewWatcher(); err != nil {
		w.warn(err)
	}
	return w
}

func (w *watcher) warn(cause error) {
	if !w.hasWarned {
		w.hasWarned = true
		w.log.Warn("some sources cannot be watched; looking at them once a second", "cause", cause)
	}
}

func (w *watcher) hasNews() bool { return w.news.Load() }
func (w *watcher) forgetNews()   { w.news.Store(false) }

func (w *watcher) announce() {
	w.news.Store(true)
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// watch makes these the folders that are watched.
func (w *watcher) watch(folders []string) {
	if w.events == nil {
		return
	}
	wanted := map[string]bool{}
	for _, folder := range folders {
		wanted[folder] = true
	}
	for _, folder := range w.events.WatchList() {
		if !wanted[folder] {
			_ = w.events.Remove(folder) // It may have gone by itself.
		}
		delete(wanted, folder)
	}
	for folder := range wanted {
		switch err := w.events.Add(folder); {
		case err == nil:
			w.announce() // A file may have come between the listing and the watch.
		case !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fsnotify.ErrClosed):
			w.warn(err)
		}
	}
}

// run calls look after each event and now and then, until ctx ends. look returns how long it took.
func (w *watcher) run(ctx context.Context, look func() time.Duration) {
	if w.events != nil {
		defer func() { _ = w.events.Close() }()
		bug.Go(w.forwardEvents, nil)
	}
	for took := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-w.wake:
		case <-time.After(max(pollInterval, 10*restFactor*took)):
		}
		took = look()
		time.Sleep(max(restFactor*took, time.Millisecond))
	}
}

// forwardEvents ends when the events are closed. An error means that some were lost.
func (w *watcher) forwardEvents() {
	for isOpen := true; isOpen; w.announce() {
		select {
		case _, isOpen = <-w.events.Events:
		case _, isOpen = <-w.events.Errors:
		}
	}
}
