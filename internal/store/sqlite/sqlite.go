// Package sqlite opens SQLite files for the key-value store and for guests' databases.
//
// The SQLite here was built to WebAssembly and translated to Go. Each connection has a
// memory of its own with a limit, and whatever goes wrong inside it is a panic in Go,
// which this package turns into an error.
package sqlite

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/ncruces/go-sqlite3"
)

const (
	// BusyTime is how long a statement waits for another connection's lock.
	BusyTime = 5 * time.Second
	// KeptLogSize is what a write-ahead log is cut back to once it has been checkpointed.
	KeptLogSize = 16 << 20

	maxStatements, maxKeptText = 64, 4 << 10
)

var (
	// ErrOutOfMemory says that a connection has reached [Options.MaxMemory].
	ErrOutOfMemory = errors.New("the statement needs more memory than a connection may have")
	// ErrSeveralStatements refuses text that goes on after its first statement.
	ErrSeveralStatements = errors.New("only one statement can be executed at a time")
	// ErrCrashed says that SQLite could not go on, as when a statement nests deeper than its stack.
	ErrCrashed = errors.New("SQLite gave up; the statement may nest too deeply")
)

// Options say how to open a file, which must exist.
type Options struct {
	MaxMemory int64
	// Checksummed is for a file whose pages have checksums. It adds the checks of [verifiedPages].
	Checksummed bool
	// Alone reads the file as it is, without locks and without its write-ahead log.
	Alone bool
	// ReadOnly reads the file with its log, and needs no right to write. See also [Conn.IsOutdated].
	ReadOnly bool
	// InMemory opens a new, empty database, and no file.
	InMemory bool
}

// A Conn is for one goroutine at a time, and may be used only inside [Conn.Do].
type Conn struct {
	*sqlite3.Conn
	// ModuleCalls counts the calls of our own virtual tables that are under way. An authorizer tells their SQL by it.
	ModuleCalls int

	statements map[string]*sqlite3.Stmt
	isBroken   bool
	memory     *memory
	// addressSpace is all that the memory can grow into.
	addressSpace []byte
	// snapshot is nil unless the connection reads without locks.
	snapshot *snapshot
}

// Open returns a connection that syncs each commit. It leaves the write-ahead log alone when it
// closes, since the file may have been replaced by then; see [Conn.CloseAndCheckpoint].
func Open(path string, options Options) (*Conn, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	c := &Conn{statements: map[string]*sqlite3.Stmt{}}
	query := url.Values{"vfs": {registerFileSystem()}}
	switch {
	case options.InMemory:
		query.Set("mode", "memory")
	case options.Alone:
		query.Set("mode", "ro")
		query.Set("immutable", "1")
		if options.ReadOnly {
			c.snapshot = snapshotOf(Resolve(path))
		}
	case options.ReadOnly:
		c.snapshot = chooseReadOnlyAccess(Resolve(path), query)
	default:
		query.Set("mode", "rw")
		query.Set("modeof", path)
	}
	if options.Checksummed {
		query.Set(checksummedParameter, "1")
	}
	err = c.guard(func() (err error) {
		limited := sqlite3.WithMaxMemory(context.Background(), options.MaxMemory)
		if c.Conn, err = sqlite3.OpenContext(limited, URI(path, query.Encode())); err != nil {
			return err
		}
		if c.memory, err = memoryOf(c.Conn); err != nil {
			return err
		}
		if c.addressSpace, err = abortableSpace(*c.memory.used, options.MaxMemory); err != nil {
			return err
		}
		_, err = c.Config(sqlite3.DBCONFIG_NO_CKPT_ON_CLOSE, true)
		return errors.Join(err, c.BusyTimeout(BusyTime), c.Exec(fmt.Sprint("PRAGMA synchronous=FULL; PRAGMA journal_size_limit=", KeptLogSize)))
	})
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// URI names a file so that SQLite takes no part of its path for an option.
func URI(path, query string) string {
	absolute, _ := filepath.Abs(path)
	return (&url.URL{Scheme: "file", Path: absolute, RawQuery: strings.ReplaceAll(query, "+", "%20")}).String() // SQLite takes no plus for a space.
}

// Do runs use, whose statements are interrupted when ctx ends.
func (c *Conn) Do(ctx context.Context, use func() error) error {
	defer c.SetInterrupt(c.SetInterrupt(ctx))
	err := c.guard(use)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (c *Conn) guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true)) // The index of the write-ahead log is a mapped file.
	defer func() {
		if r := recover(); r != nil {
			c.isBroken, err = true, ErrCrashed
			if strings.HasSuffix(fmt.Sprint(r), "out of memory") {
				err = ErrOutOfMemory
			}
		}
	}()
	return use()
}

// IsBroken reports whether the connection is good for nothing but Close.
func (c *Conn) IsBroken() bool { return c.isBroken }

// MarkBroken says that the connection must not be used again, for a reason that SQLite does not know of.
func (c *Conn) MarkBroken() { c.isBroken = true }

// Statement prepares one statement, or finds it from an earlier call. It returns nil for text that has
// none. The statement is valid until it is passed to [Conn.Finish], or until this is called 64 times more.
func (c *Conn) Statement(sql string) (*sqlite3.Stmt, error) {
	if kept := c.statements[sql]; kept != nil {
		return kept, nil
	}
	if strings.Contains(sql, "\x00") {
		return nil, ErrSeveralStatements // SQLite would drop the rest in silence.
	}
	statement, rest, err := c.Prepare(sql)
	if err != nil || statement == nil {
		return nil, err
	}
	if next, _, err := c.Prepare(rest); next != nil || err != nil {
		_, _ = next.Close(), statement.Close()
		return nil, ErrSeveralStatements
	}
	if len(c.statements) == maxStatements {
		for text, old := range c.statements {
			_ = old.Close()
			delete(c.statements, text)
		}
	}
	if len(sql) <= maxKeptText {
		c.statements[sql] = statement
	}
	return statement, nil
}

// Discard frees a statement from [Conn.Statement] that is not to be run, now or later.
func (c *Conn) Discard(statement *sqlite3.Stmt) {
	delete(c.statements, statement.SQL())
	_ = statement.Close()
}

// Finish ends a statement, which commits it outside of a transaction, and returns its error if it had one.
func (c *Conn) Finish(statement *sqlite3.Stmt) error {
	stepped := statement.Err()
	reset := statement.Reset()
	if c.statements[statement.SQL()] == statement {
		_ = statement.ClearBindings()
	} else {
		_ = statement.Close()
	}
	if stepped != nil {
		return stepped
	}
	return reset
}

// Query runs a statement and calls row, which may be nil, at each of its rows.
func (c *Conn) Query(sql string, row func(*sqlite3.Stmt) error, parameters ...any) error {
	statement, err := c.Statement(sql)
	if err != nil {
		return err
	}
	err = Bind(statement, parameters)
	for err == nil && statement.Step() {
		if row != nil {
			err = row(statement)
		}
	}
	if finished := c.Finish(statement); err == nil {
		err = finished
	}
	return err
}

// Bind gives a statement all of its parameters. Each is an int64, a float64, a string, a []byte or nil.
func Bind(statement *sqlite3.Stmt, parameters []any) (err error) {
	if wanted := statement.BindCount(); wanted != len(parameters) {
		return fmt.Errorf("%w: the statement has %d parameters, and %d were given", sqlite3.RANGE, wanted, len(parameters))
	}
	for i := 0; i < len(parameters) && err == nil; i++ {
		switch value := parameters[i].(type) {
		case int64:
			err = statement.BindInt64(i+1, value)
		case float64:
			err = statement.BindFloat(i+1, value)
		case string:
			err = statement.BindText(i+1, value)
		case []byte:
			if len(value) == 0 {
				value = []byte{} // nil would be NULL.
			}
			err = statement.BindBlob(i+1, value)
		default:
			err = statement.BindNull(i + 1)
		}
	}
	return err
}

// Value copies a column of the current row, as one of the types that [Bind] takes.
func Value(row *sqlite3.Stmt, column int) any {
	switch row.ColumnType(column) {
	case sqlite3.INTEGER:
		return row.ColumnInt64(column)
	case sqlite3.FLOAT:
		return row.ColumnFloat(column)
	case sqlite3.TEXT:
		return row.ColumnText(column)
	case sqlite3.BLOB:
		return row.ColumnBlob(column, []byte{})
	}
	return nil
}

// Rollback ends a transaction, if one is open. If it cannot, the connection counts as broken.
func (c *Conn) Rollback() {
	if c.isBroken {
		return
	}
	_ = c.guard(func() error {
		if !c.GetAutocommit() {
			_ = c.Query("ROLLBACK", nil)
		}
		c.isBroken = !c.GetAutocommit()
		return nil
	})
}

// CloseAndCheckpoint is Close, but the last connection to a file also moves the write-ahead log into it and removes that.
func (c *Conn) CloseAndCheckpoint() {
	if !c.isBroken {
		_ = c.guard(func() error {
			_, err := c.Config(sqlite3.DBCONFIG_NO_CKPT_ON_CLOSE, false)
			return err
		})
	}
	c.Close()
}

// Close rolls back and frees the connection, whatever state it is in.
func (c *Conn) Close() {
	// After a panic in mid-statement the library frees the connection without running any more of SQLite.
	if c.Conn == nil || c.isBroken && c.guard(c.Conn.Close) == nil {
		return
	}
	_ = c.guard(func() error {
		for _, statement := range slices.Collect(c.Stmts()) {
			_ = statement.Close()
		}
		return nil
	})
	if c.guard(c.Conn.Close) != nil {
		_ = c.guard(c.Conn.Close)
	}
}
