package sqldb

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"

	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/store/sqlite"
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

// Databases are the databases of one server, plugin or command. It is safe for concurrent use.
type Databases struct {
	*lifecycle.Set[Name, *Database]
	maxMemory int64
}

// NewDatabases returns the databases of a folder, and opens none yet. A zero argument means the default, and a negative
// maxSize no limit.
func NewDatabases(folder string, maxSize int64, log *slog.Logger) *Databases {
	all := &Databases{maxMemory: DefaultMaxMemory}
	all.Set = lifecycle.NewSet(func(name Name) *Database {
		return &Database{
			health: lifecycle.NewHealth("sqlite", string(name), "the database", log.With("database", name)),
			path:   name.In(folder), maxSize: cmp.Or(maxSize, DefaultMaxSize), maxMemory: all.maxMemory,
			opening: make(chan struct{}, 1), writers: newWriterQueue(),
		}
	})
	return all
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

// Open returns the database of a name. It cannot fail, because a database is made when it is first used.
func (all *Databases) Open(name Name) *Database { return all.Get(name) }
