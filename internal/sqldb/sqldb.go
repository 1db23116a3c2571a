// Package sqldb keeps guests' SQL databases, each a plain SQLite file in WAL mode.
package sqldb

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/internal/outage"
	"github.com/runner/runner/internal/sqlite"
)

const (
	// DefaultName is what the empty name means.
	DefaultName = "default"
	// DefaultMaxSize bounds a database's file.
	DefaultMaxSize = 1 << 30
	// DefaultMaxMemory bounds the memory of a guest's connection, which holds its sorts and temporary tables.
	DefaultMaxMemory = 64 << 20

	// A connection needs leastMemory for its page cache and its schema. SQLite cannot allocate more than mostMemory.
	leastMemory, mostMemory = 4 << 20, 2 << 30
)

var (
	errClosed   = errors.New("the database has been closed")
	errOutdated = errors.New("another process wrote to the file while this one, which may not write there, was reading it")
	errReplaced = errors.New("the file was removed or replaced meanwhile")
)

// A Name is that of a database, and safe in a path.
type Name string

// ParseName reads a grant.
func ParseName(text string) (Name, error) {
	name := cmp.Or(strings.TrimSpace(text), DefaultName)
	if !sqlite.IsName(name) {
		return "", errors.New("a database's name has up to 64 letters, digits, _, - and inner dots; it is not a path or a URL")
	}
	return Name(name), nil
}

// In returns the database's file in a data folder. No key-value store has its ending.
func (n Name) In(folder string) string {
	return filepath.Join(cmp.Or(folder, sqlite.DefaultFolder), string(n)+".sqlite")
}

// Databases opens each database once for a process, whatever is reloaded. It is safe for concurrent use.
type Databases struct {
	folder    string
	maxSize   int64
	maxMemory int64
	log       *slog.Logger

	mu   sync.Mutex
	open map[Name]*Database
}

// NewDatabases touches nothing yet. A zero argument means the default, and a negative maxSize no limit.
func NewDatabases(folder string, maxSize int64, log *slog.Logger) *Databases {
	return &Databases{folder: folder, maxSize: cmp.Or(maxSize, DefaultMaxSize), maxMemory: DefaultMaxMemory, log: log, open: map[Name]*Database{}}
}

// CheckMaxMemory returns why a connection's memory cannot have that limit.
func CheckMaxMemory(limit int64) error {
	if limit < leastMemory || limit > mostMemory {
		return fmt.Errorf("the memory of a SQL connection must be from %d MiB to %d GiB", leastMemory>>20, mostMemory>>30)
	}
	return nil
}

// LimitMemory sets the memory that each connection may have. Zero means the default. It must come before any Open.
func (all *Databases) LimitMemory(limit int64) error {
	all.maxMemory = cmp.Or(limit, DefaultMaxMemory)
	return CheckMaxMemory(all.maxMemory)
}

// Open cannot fail: a database is made when it is first used.
func (all *Databases) Open(name Name) *Database {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.open[name] == nil {
		health := outage.NewTracker("sqlite", string(name), "the database", all.log.With("database", name))
		all.open[name] = &Database{
			Health: health, path: name.In(all.folder), maxSize: all.maxSize, maxMemory: all.maxMemory,
			opening: make(chan struct{}, 1), writers: newWriterQueue(),
		}
	}
	return all.open[name]
}

// CloseExcept closes the files of all databases but those that are still granted. A request that began
// earlier can go on using any of them, and its connections are closed as soon as it has done with them.
func (all *Databases) CloseExcept(granted []*Database) {
	all.mu.Lock()
	opened := slices.Collect(maps.Values(all.open))
	all.mu.Unlock() // Closing makes a checkpoint, and requests for other databases must not wait for that.
	for _, d := range opened {
		d.setGranted(slices.Contains(granted, d))
	}
}

// Close closes the idle connections. The others close when their guests end.
func (all *Databases) Close() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, d := range all.open {
		d.close()
	}
}
