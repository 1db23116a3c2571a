// Package download gives an app's remote modules a file on this machine. The app says only where each one comes from and
// what its content must be. Nothing is fetched until a module is loaded and its file turns out to be missing or wrong.
package download

import (
	"cmp"
	"context"
	"io"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/ship/remote"
)

// A Store is where downloads are kept. It is safe for concurrent use.
type Store struct {
	// Sources is the folder in the cache. Its Dir is empty if the cache is not to be used.
	Sources remote.Sources
	// MayUseScratch lets downloads go to a temporary folder when the cache will not take them.
	MayUseScratch bool

	mu      sync.Mutex
	scratch string
}

// Attach sets the Path and Fetch of each module that is a download. The app must not be in use yet.
func (s *Store) Attach(a *app.App) {
	for _, m := range a.Modules {
		if m.Download == nil {
			continue
		}
		pin, sources := *m.Download, s.Sources
		if pin.Digest == "" { // A manifest pins the content and not the size.
			pin.Size = cmp.Or(pin.Size, sources.Client.MaxSize)
		}
		if s.MayUseScratch && !s.cacheWillDo(pin) {
			var err error
			sources.Dir, err = s.scratchFolder()
			m.Err = cmp.Or(m.Err, err)
		}
		m.Path = sources.Path(pin)
		m.Fetch = func(ctx context.Context) error {
			return sources.Fetch(ctx, pin, func() io.Writer { return io.Discard })
		}
	}
}

func (s *Store) cacheWillDo(pin lockfile.Pin) bool {
	dir := s.Sources.Dir
	if dir == "" {
		return false
	}
	if s.Sources.Client.Offline || unix.Access(dir, unix.W_OK) == nil {
		return true
	}
	// A folder that cannot be written is of use only if it already has the right content.
	return s.Sources.Has(pin) || s.Sources.MakeFolder() == nil && unix.Access(dir, unix.W_OK) == nil
}

func (s *Store) scratchFolder() (_ string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scratch == "" {
		s.scratch, err = os.MkdirTemp("", "runner-sources-")
	}
	return s.scratch, err
}

// Close removes the temporary folder, if there is one.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scratch != "" {
		_ = os.RemoveAll(s.scratch)
	}
}
