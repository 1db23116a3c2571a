// Package sqldb keeps guests' SQL databases, each a plain SQLite file in WAL mode.
package sqldb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/ext/fts5"
	"github.com/ncruces/go-sqlite3/ext/rtree"

	"github.com/runner/runner/internal/outage"
	"github.com/runner/runner/internal/sqlite"
)

const (
	// DefaultName is what the empty name means.
	DefaultName = "default"
	// DefaultMaxSize bounds a database's file.
	DefaultMaxSize = 1 << 30

	maxIdleMemory = 8 << 20
)

var (
	errClosed   = errors.New("the database has been closed")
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
	folder  string
	maxSize int64
	log     *slog.Logger

	mu   sync.Mutex
	open map[Name]*Database
}

// NewDatabases touches nothing yet. A zero argument means the default, and a negative maxSize no limit.
func NewDatabases(folder string, maxSize int64, log *slog.Logger) *Databases {
	return &Databases{folder: folder, maxSize: cmp.Or(maxSize, DefaultMaxSize), log: log, open: map[Name]*Database{}}
}

// Open cannot fail: a database is made when it is first used.
func (all *Databases) Open(name Name) *Database {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.open[name] == nil {
		health := outage.NewTracker("sqlite", string(name), "the database", all.log.With("database", name))
		all.open[name] = &Database{Health: health, path: name.In(all.folder), maxSize: all.maxSize}
	}
	return all.open[name]
}

// Close closes the idle connections. The others close when their guests end.
func (all *Databases) Close() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, d := range all.open {
		d.close()
	}
}

// A Database lends connections to guests, and keeps some between requests.
type Database struct {
	Health  *outage.Tracker
	path    string
	maxSize int64

	mu sync.Mutex
	// file and log are those that the connections have open.
	file, log sqlite.Stamp
	idle      []*guestConn
	isClosed  bool
}

// Probe opens the database. If there is none, it checks that the first use could make one.
func (d *Database) Probe(ctx context.Context) error {
	if stamp, err := sqlite.StampOf(d.path); err == nil && !stamp.Exists() {
		return d.named(sqlite.CheckCreatable(d.path))
	}
	conn, err := d.borrow(ctx)
	if err == nil {
		d.giveBack(conn)
	}
	return d.named(err)
}

func (d *Database) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", d.path, err)
}

func (d *Database) borrow(ctx context.Context) (*guestConn, error) {
	conn, err := d.takeIdle()
	if conn != nil || err != nil {
		return conn, err
	}
	if conn, err = openForGuests(ctx, d.path, d.maxSize); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.file = conn.file
	d.log, _ = sqlite.StampOf(conn.path + sqlite.LogSuffix)
	return conn, nil
}

// takeIdle returns nil if there is no idle connection to the file that is at the path now.
func (d *Database) takeIdle() (conn *guestConn, _ error) {
	now, err := sqlite.StampOf(d.path)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch last := len(d.idle) - 1; {
	case d.isClosed:
		return nil, errClosed
	case err == nil && d.file.Exists() && !d.file.IsSameFile(now) && !d.file.IsAt(d.path):
		d.Health.Warnings.Warn("the database's file has been removed or replaced; going on with what is there now", "file", d.path)
		if target := sqlite.Resolve(d.path); d.log.IsAt(target + sqlite.LogSuffix) {
			err = sqlite.SetLogAside(target)
		}
		for _, old := range d.idle {
			old.Close()
		}
		if d.idle = nil; err == nil {
			d.file = sqlite.Stamp{}
		}
	case err == nil && last >= 0:
		conn, d.idle = d.idle[last], d.idle[:last]
	}
	return conn, err
}

// giveBack rolls back, and keeps the connection unless the next guest could tell that it has been used.
func (d *Database) giveBack(conn *guestConn) {
	conn.Rollback()
	d.mu.Lock()
	isLikeNew := !conn.IsBroken() && !conn.isPersonal && conn.MemorySize() <= maxIdleMemory
	keep := isLikeNew && !d.isClosed && conn.file.IsSameFile(d.file) && len(d.idle) < 4*runtime.GOMAXPROCS(0)
	if keep {
		d.idle = append(d.idle, conn)
	}
	d.mu.Unlock()
	if !keep {
		conn.CloseAndCheckpoint()
	}
}

func (d *Database) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, conn := range d.idle {
		conn.CloseAndCheckpoint()
	}
	d.isClosed, d.idle = true, nil
}

// open makes the file if need be, and puts it in WAL mode.
func open(ctx context.Context, path string, maxMemory int64) (*sqlite.Conn, error) {
	file, err := sqlite.Create(path, path)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(file.Close(), sqlite.CreateIndex(path)); err != nil {
		return nil, err
	}
	conn, err := sqlite.Open(path, sqlite.Options{MaxMemory: maxMemory})
	if err != nil {
		return nil, err
	}
	err = conn.Do(ctx, func() error {
		// SQLite does not wait for another connection that is making the same switch.
		err := conn.Exec("PRAGMA journal_mode=WAL")
		for start := time.Now(); errors.Is(err, sqlite3.BUSY) && time.Since(start) < sqlite.BusyTime; {
			time.Sleep(time.Millisecond)
			err = conn.Exec("PRAGMA journal_mode=WAL")
		}
		if err != nil {
			return err
		}
		return errors.Join(fts5.Register(conn.Conn), rtree.Register(conn.Conn), conn.Exec("SELECT count(*) FROM sqlite_schema"))
	})
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}
