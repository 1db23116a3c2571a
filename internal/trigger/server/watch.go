package server

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/app"
)

const (
	// quietTime lets a burst of writes end before the files are looked at.
	quietTime = 40 * time.Millisecond
	// pollInterval covers file systems that send no events, such as some mounts in containers.
	pollInterval = time.Second
)

// fileIdentityOf returns text that changes whenever the source does, or "" for a file
// so fresh that another write could leave its time as it is.
func fileIdentityOf(source app.Source) string {
	identity := fmt.Sprint(source.Path, source.Integrity, source.Err)
	var stat unix.Stat_t
	if unix.Stat(source.Path, &stat) != nil {
		return identity
	}
	if time.Since(time.Unix(stat.Ctim.Unix())).Abs() < quietTime/2 {
		return ""
	}
	return fmt.Sprint(identity, stat.Ino, stat.Size, stat.Mtim, stat.Ctim)
}

// watch reloads the app whenever its files change. It does not interpret events. Any of them leads to a new look at the
// files, which is right for renames and for folders that come and go alike.
func (s *Server) watch() {
	var events <-chan fsnotify.Event
	var overflows <-chan error
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		s.log.Warn("file events are not available; looking for changes once a second", "cause", err)
	} else {
		defer func() { _ = watcher.Close() }()
		events, overflows = watcher.Events, watcher.Errors
	}
	timer := time.NewTimer(0)
	defer timer.Stop()
	lastLook, lastProblem, lastMissing := time.Now(), "", ""
	for {
		select {
		case <-s.ctx.Done():
			return
		case err := <-overflows:
			s.log.Debug("file events were lost", "cause", err)
			timer.Reset(quietTime)
		case event := <-events:
			// Endless events must not put the next look off for ever.
			if s.mayMatter(event) && time.Since(lastLook) < 2*pollInterval {
				timer.Reset(quietTime)
			}
		case <-timer.C:
			_, err := s.reload(app.ToWatch, changedModules)
			watched := s.live.Load().app
			pageFolders := s.pages.lookAtFiles(watched)
			timer.Reset(pollInterval)
			if watcher != nil && addWatches(watcher, watched, pageFolders) {
				timer.Reset(quietTime) // A file may have come before its folder was watched.
			}
			if problem := fmt.Sprint(err); problem != lastProblem {
				lastProblem = problem
				if err != nil && s.ctx.Err() == nil {
					s.log.Error("not reloaded", "error", err)
				}
			}
			if missing := fmt.Sprint(watched.Missing); missing != lastMissing {
				lastMissing = missing
				if watched.Missing != nil {
					s.log.Warn("waiting for it to appear", "cause", watched.Missing)
				}
			}
			lastLook = time.Now()
		}
	}
}

// mayMatter passes over writes to other files, such as a log beside the modules, unless an open page may show any file.
func (s *Server) mayMatter(event fsnotify.Event) bool {
	isSettings := func(file string) bool { return filepath.Base(file) == filepath.Base(event.Name) }
	return s.pages != nil || event.Has(fsnotify.Create|fsnotify.Remove|fsnotify.Rename) || app.IsModuleName(event.Name) ||
		slices.ContainsFunc(s.live.Load().app.Files, isSettings)
}

// addWatches watches every folder in which a change could matter to the app, and reports whether any of them is new.
func addWatches(watcher *fsnotify.Watcher, watched *app.App, more []string) (added bool) {
	folders := slices.Concat(watched.Folders, more)
	for _, path := range slices.Concat(watched.Paths, watched.Files) {
		folders = append(folders, nearestFolderAbove(path))
	}
	for _, m := range watched.Modules {
		if target, err := filepath.EvalSymlinks(m.Path); err == nil {
			folders = append(folders, filepath.Dir(target))
		}
	}
	before := len(watcher.WatchList())
	slices.Sort(folders)
	for _, folder := range slices.Compact(folders) {
		_ = watcher.Add(folder) // Polling covers what cannot be watched.
	}
	return len(watcher.WatchList()) > before
}

// nearestFolderAbove passes over the folders that a first build has yet to make.
func nearestFolderAbove(path string) string {
	folder := filepath.Dir(filepath.Clean(path))
	if _, err := os.Stat(folder); err != nil && folder != filepath.Dir(folder) {
		return nearestFolderAbove(folder)
	}
	return folder
}
