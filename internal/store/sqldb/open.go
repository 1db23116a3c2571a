package sqldb

import (
	"context"
	"errors"
	"time"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/ext/fts5"
	"github.com/ncruces/go-sqlite3/ext/rtree"

	"github.com/runner/runner/internal/store/fts4"
	"github.com/runner/runner/internal/store/sqlite"
)

// A fileConn is a connection to a database's file, for a guest or for the operator.
type fileConn struct {
	*sqlite.Conn
	// path is that of the file itself, not of a link to it.
	path string
	// whyReadOnly is nil unless the file could be opened only for reading.
	whyReadOnly error
}

// open makes the file if need be, and puts it in WAL mode. A file that this process may not write is opened for reading.
func open(ctx context.Context, path string, maxMemory int64) (*fileConn, error) {
	c := &fileConn{path: sqlite.Resolve(path)}
	var err error
	c.Conn, err = openForWriting(ctx, c.path, maxMemory)
	if file, _ := sqlite.StampOf(path); file.Exists() && sqlite.IsWriteDenied(err) {
		c.whyReadOnly = err
		c.Conn, err = connect(ctx, c.path, sqlite.Options{MaxMemory: maxMemory, ReadOnly: true})
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

func openForWriting(ctx context.Context, path string, maxMemory int64) (*sqlite.Conn, error) {
	file, err := sqlite.Create(path, path)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(file.Close(), sqlite.CreateIndex(path)); err != nil {
		return nil, err
	}
	return connect(ctx, path, sqlite.Options{MaxMemory: maxMemory})
}

// connect opens a file that exists, and reads its schema.
func connect(ctx context.Context, path string, options sqlite.Options) (*sqlite.Conn, error) {
	conn, err := sqlite.Open(path, options)
	if err != nil {
		return nil, err
	}
	err = conn.Do(ctx, func() error {
		if err := useStockDialect(conn); err != nil {
			return err
		}
		if !options.ReadOnly && !options.Alone {
			if err := switchToWAL(conn); err != nil {
				return err
			}
		}
		return conn.Exec("SELECT count(*) FROM sqlite_schema")
	})
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// useStockDialect makes a connection accept what SQLite accepts by default, and so in Spin. The library is stricter.
//
// Trusting the schema lets views and triggers use any function or virtual table. That is safe because none
// of those reaches outside the database, and because a guest's authorizer sees the pragmas that they run.
func useStockDialect(conn *sqlite.Conn) error {
	for _, option := range []sqlite3.DBConfig{sqlite3.DBCONFIG_DQS_DDL, sqlite3.DBCONFIG_DQS_DML, sqlite3.DBCONFIG_TRUSTED_SCHEMA} {
		if _, err := conn.Config(option, true); err != nil {
			return err
		}
	}
	return errors.Join(fts5.Register(conn.Conn), rtree.Register(conn.Conn), fts4.Register(conn))
}

// switchToWAL tries again by itself, because SQLite does not wait for another connection that is making the same switch.
func switchToWAL(conn *sqlite.Conn) error {
	err := conn.Exec("PRAGMA journal_mode=WAL")
	for start := time.Now(); errors.Is(err, sqlite3.BUSY) && time.Since(start) < sqlite.BusyTime; {
		time.Sleep(time.Millisecond)
		err = conn.Exec("PRAGMA journal_mode=WAL")
	}
	return err
}

// needsReopening reports whether a connection that is read-only has fallen behind the file, or could now write to it.
func (c *fileConn) needsReopening() bool {
	return c.whyReadOnly != nil && (c.IsOutdated() || sqlite.IsWritable(c.path))
}
