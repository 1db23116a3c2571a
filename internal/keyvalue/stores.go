package keyvalue

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"github.com/runner/runner/internal/outage"
	"github.com/runner/runner/internal/sqlite"
)

// Stores opens each store once for a process, whatever is reloaded. It is safe for concurrent use.
type Stores struct {
	folder  string
	maxSize int64
	log     *slog.Logger

	mu   sync.Mutex
	open map[location]*Checked
}

// NewStores touches nothing yet. A zero argument means the default, and a negative maxSize no limit.
func NewStores(folder string, maxSize int64, log *slog.Logger) *Stores {
	return &Stores{folder: cmp.Or(folder, sqlite.DefaultFolder), maxSize: cmp.Or(maxSize, DefaultMaxSize), log: log, open: map[location]*Checked{}}
}

// Open cannot fail: a store is reached when it is used.
func (s *Stores) Open(grant Grant) *Checked {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := grant.location
	if store := s.open[at]; store != nil {
		return store
	}
	log := s.log.With("store", at.name)
	store := &Checked{Health: outage.NewTracker("keyvalue", at.name, "the key-value store", log), ReadsAtOnce: true}
	switch at.kind {
	case inFile:
		store.open = func() {
			store.file = newFile(filepath.Join(s.folder, at.name+".db"), log)
			store.store = local{store.file, s.maxSize}
		}
	case inMemory:
		store.store = local{&memory{values: map[string][]byte{}}, s.maxSize}
	default:
		store.open = func() { store.store = openRedis(at.kind, at.password(), at.name) }
		store.ReadsAtOnce = false
	}
	if store.open != nil {
		store.open()
	}
	s.open[at] = store
	return store
}

// CloseExcept closes the files and connections of all stores but those that are still granted. A request that began earlier
// can go on using any of them, and each of its calls then opens the store anew. A store in memory keeps its content.
func (s *Stores) CloseExcept(granted []*Checked) {
	s.mu.Lock()
	all := slices.Collect(maps.Values(s.open))
	s.mu.Unlock() // Closing can take a second, and requests for other stores must not wait for that.
	for _, store := range all {
		store.setGranted(slices.Contains(granted, store))
	}
}

// Close closes the stores that have been opened.
func (s *Stores) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, store := range s.open {
		err = errors.Join(err, store.Close())
	}
	return err
}
