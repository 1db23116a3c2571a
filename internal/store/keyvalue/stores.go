package keyvalue

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/store/sqlite"
)

// Stores are the stores of one server, plugin or command. It is safe for concurrent use.
type Stores struct {
	// Env is where the passwords of Redis stores are looked up. It must not change after the first Open.
	Env setting.Environment

	folder  string
	maxSize int64
	log     *slog.Logger
	// supplied take the place of the embedded stores with their names.
	supplied map[string]supplied
	all      *lifecycle.Set[location, *Checked]
}

// NewStores returns a set of stores, and opens none yet. A zero argument means the default, and a negative maxSize no limit.
func NewStores(folder string, maxSize int64, log *slog.Logger) *Stores {
	s := &Stores{Env: os.LookupEnv, folder: cmp.Or(folder, sqlite.DefaultFolder), maxSize: cmp.Or(maxSize, DefaultMaxSize), log: log}
	s.all = lifecycle.NewSet(s.newStore)
	return s
}

// Open returns the store that a grant leads to. It cannot fail, because a store is reached only when it is used.
func (s *Stores) Open(grant Grant) *Checked { return s.all.Get(grant.location) }

// Keep opens the granted stores and closes the others, as [lifecycle.Set.Keep] does. A store in memory keeps its content.
func (s *Stores) Keep(ctx context.Context, granted []Grant) []*lifecycle.Health {
	locations := make([]location, len(granted))
	for i, grant := range granted {
		locations[i] = grant.location
	}
	return s.all.Keep(ctx, locations)
}

// Close closes the stores that have been opened.
func (s *Stores) Close() error { return s.all.Close() }

func (s *Stores) newStore(at location) *Checked {
	log := s.log.With("store", at.name)
	store := &Checked{health: lifecycle.NewHealth("keyvalue", at.name, "the key-value store", log), ReadsAtOnce: true}
	supplied, isSupplied := s.supplied[at.name]
	switch {
	case at.kind == inFile && isSupplied:
		store.store, store.ReadsAtOnce = supplied, false
	case at.kind == inFile:
		store.open = func() {
			store.file = newFile(filepath.Join(s.folder, at.name+".db"), log)
			store.store = local{store.file, s.maxSize}
		}
	case at.kind == inMemory:
		store.store = local{&memory{values: map[string][]byte{}}, s.maxSize}
	default:
		store.open = func() { store.store = openRedis(at.kind, at.password(s.Env), at.name) }
		store.ReadsAtOnce = false
	}
	if store.open != nil {
		store.open()
	}
	return store
}
