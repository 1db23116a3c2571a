package keyvalue

import (
	"cmp"
	"errors"
	"log/slog"
	"path/filepath"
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
		store.file = newFile(filepath.Join(s.folder, at.name+".db"), log)
		store.store = local{store.file, s.maxSize}
	case inMemory:
		store.store = local{&memory{values: map[string][]byte{}}, s.maxSize}
	default:
		store.store, store.ReadsAtOnce = openRedis(at.kind, at.password(), at.name), false
	}
	s.open[at] = store
	return store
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
