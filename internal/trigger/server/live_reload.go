package server

import (
	"context"
	_ "embed"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/develop/sources"
)

const (
	// A page loads the script, which asks changesPath until that answers 200.
	scriptPath, changesPath = app.ReservedPrefix + "/live-reload.js", app.ReservedPrefix + "/changes"
	// longestPoll is after how long that answers 204, so that no proxy takes the connection for a dead one.
	longestPoll = 20 * time.Second
)

//go:embed live_reload.js
var liveReloadScript string

// openPages knows when each thing that a page may be made of has last changed. A nil one, without --live-reload, does nothing.
//
// Times are in nanoseconds since 1970. So a page from before a restart is older than all that the new server has.
type openPages struct {
	// ctx ends when the server begins to shut down.
	ctx    context.Context
	cancel context.CancelFunc

	mu sync.Mutex
	// latest is the time of the last change of any kind, or of the start.
	latest, ofFiles int64
	ofModules       map[string]int64
	// changed is closed and replaced at each change.
	changed chan struct{}

	// files belongs to the goroutine that watches.
	files map[string]sources.Stamp
}

func newOpenPages(ctx context.Context) *openPages {
	now := time.Now().UnixNano()
	p := &openPages{latest: now, ofFiles: now, ofModules: map[string]int64{}, changed: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(ctx)
	return p
}

// note records a change by calling set with its time.
func (p *openPages) note(set func(now int64)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.latest = max(time.Now().UnixNano(), p.latest+1)
	set(p.latest)
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *openPages) moduleChanged(name string) {
	if p != nil {
		p.note(func(now int64) { p.ofModules[name] = now })
	}
}

// lookAtFiles notes a change to the app's static files or to those that its modules are given, and returns their folders.
func (p *openPages) lookAtFiles(a *app.App) (folders []string) {
	if p == nil {
		return nil
	}
	for _, mount := range a.StaticFolders() {
		folders = append(folders, mount.Dir)
	}
	listing := sources.ListAll(folders)
	for _, m := range a.Modules {
		for _, path := range m.FilePaths() {
			if info, err := os.Stat(path); err == nil {
				listing.Files[path], listing.Folders = sources.StampOf(info), append(listing.Folders, filepath.Dir(path))
			}
		}
	}
	if p.files != nil && !maps.Equal(p.files, listing.Files) {
		p.note(func(now int64) { p.ofFiles = now })
	}
	p.files = listing.Files
	return listing.Folders
}

// lastChange returns when a page of a module has last been outdated. A page that no module has made may call any.
func (p *openPages) lastChange(module string) (at int64, changed <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if module == "" {
		return p.latest, p.changed
	}
	return max(p.ofFiles, p.ofModules[module]), p.changed
}

func (p *openPages) end() {
	if p != nil {
		p.cancel()
	}
}

// serveLiveReload answers the two paths that an open page asks for.
func (q *request) serveLiveReload() {
	pages := q.server.pages
	q.w.Header().Set("Cache-Control", "no-store")
	if q.r.URL.Path == scriptPath {
		q.w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		_, _ = io.WriteString(q.Direct(longestPoll), liveReloadScript)
		return
	}
	query := q.r.URL.Query()
	seen, _ := strconv.ParseInt(query.Get("seen"), 10, 64)
	ctx, cancel := context.WithTimeout(q.r.Context(), longestPoll)
	defer cancel()
	for ctx.Err() == nil && pages.ctx.Err() == nil {
		at, changed := pages.lastChange(query.Get("module"))
		if at > seen {
			q.Reply(http.StatusOK, "changed")
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
		case <-pages.ctx.Done():
		}
	}
	q.Direct(longestPoll).WriteHeader(http.StatusNoContent)
}
