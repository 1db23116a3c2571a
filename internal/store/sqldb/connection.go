package sqldb

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/store/sqlite"
)

var (
	// errNotItsTurn says that a statement has not been run, because it writes and other writers are ahead of it.
	errNotItsTurn = errors.New("the statement must wait for its turn to write")
	errDiskFull   = fmt.Errorf("%w, because its disk has no space left", ErrFull)
)

// A Connection is what a guest opens. It borrows one of the database's for each statement, and keeps that only while it has a
// transaction or settings of its own. So it costs nothing to open, and may outlive its request in an instance that is used again.
type Connection struct {
	database           *Database
	lastRowID, changes atomic.Int64

	// mu is held during a statement, and guards the rest.
	mu           sync.Mutex
	totalChanges int64
	// session is the one in which it has a slot, or nil. It has a slot whenever it has borrowed, or has the turn.
	session  *Session
	borrowed *guestConn
	// hasTurn says that it is at the head of the database's queue of writers.
	hasTurn bool
}

// An outcome is what running a statement has given, and the state that it has left the borrowed connection in.
type outcome struct {
	Result
	// isWrite says that SQLite expected the statement to write, and hasWritten that it did write to the log.
	// The two differ: a COMMIT and pragma_optimize pass for reads, and an UPDATE may find no row.
	isWrite, hasWritten bool
	// keepsState says that the guest's next statement needs the same connection.
	keepsState, holdsWriteLock bool
}

// Connect returns a guest's connection. It opens no file until its first statement.
func (d *Database) Connect() *Connection { return &Connection{database: d} }

// LastRowID returns the id of the last row that the connection has inserted.
func (c *Connection) LastRowID() int64 { return c.lastRowID.Load() }

// Changes returns how many rows the last INSERT, UPDATE or DELETE has changed.
func (c *Connection) Changes() int64 { return c.changes.Load() }

// Reset rolls back an open transaction, and forgets settings and temporary tables. It waits for a statement under way.
func (c *Connection) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.release()
}

// release gives up all that the connection has. The turn ends after the borrowed connection is idle, for the next writer to use.
func (c *Connection) release() {
	c.giveBack()
	c.endTurn()
	if c.session != nil {
		c.session.setHolding(c, false)
		<-c.session.slots
		c.session = nil
	}
}

func (c *Connection) giveBack() {
	if c.borrowed != nil {
		c.database.giveBack(c.borrowed)
		c.borrowed = nil
	}
}

func (c *Connection) endTurn() {
	if c.hasTurn {
		c.hasTurn = false
		c.database.writers.endTurn()
	}
}

// Execute runs one statement, until ctx or the session ends.
// The error is a [Refusal], [ErrFull], the cause of ctx, or else not for the guest to see.
//
// It calls mayHold with the size that the result is about to have, before each value is copied. An error from that
// ends the statement as a [Refusal].
func (c *Connection) Execute(ctx context.Context, s *Session, sql string, parameters []any, mayHold func(bytes int) error) (Result, error) {
	if ctx != s.ctx {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer bug.AfterDone(s.ctx, cancel, nil)()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == nil {
		if err := s.takeSlot(ctx); err != nil {
			return Result{}, err
		}
		c.session = s
	}
	got, err := c.attempt(ctx, sql, parameters, mayHold)
	if err == errNotItsTurn {
		if !got.keepsState { // A writer that waits needs no memory and no descriptors.
			c.giveBack()
		}
		if err = c.database.writers.awaitTurn(ctx); err == nil {
			c.hasTurn = true
			got, err = c.attempt(ctx, sql, parameters, mayHold)
		}
	}
	if !got.keepsState || c.borrowed.IsBroken() || !c.session.setHolding(c, true) {
		c.release()
	} else if !got.holdsWriteLock {
		c.endTurn()
	}
	if err != nil {
		return Result{}, c.database.failed(ctx, got.isWrite || got.hasWritten, err)
	}
	c.database.health.Worked(got.hasWritten)
	return got.Result, nil
}

// attempt borrows a connection if need be, runs the statement on it, and checks that the outcome can be relied on.
func (c *Connection) attempt(ctx context.Context, sql string, parameters []any, mayHold func(int) error) (got outcome, err error) {
	if c.borrowed == nil {
		if c.borrowed, err = c.database.borrow(ctx); err != nil {
			return got, err
		}
	}
	conn := c.borrowed
	conn.log.WasWritten, conn.log.DiskFailed = false, false
	err = conn.DoUntrusted(ctx, func() error {
		err := c.run(sql, parameters, mayHold, &got)
		got.keepsState = conn.isPersonal || !conn.GetAutocommit()
		got.holdsWriteLock = conn.TxnState("main") == sqlite3.TXN_WRITE
		return err
	})
	got.hasWritten = conn.log.WasWritten
	switch isReadOnly := errors.Is(err, sqlite3.READONLY); {
	case conn.IsOutdated():
		err, got.keepsState = errOutdated, false
	case err == nil && (got.isWrite || got.hasWritten) && !conn.file.IsAt(c.database.path):
		err, got.keepsState = errReplaced, false
	case errors.Is(err, sqlite3.FULL) && conn.log.DiskFailed:
		err = errDiskFull
	case isReadOnly && conn.whyReadOnly != nil:
		c.database.health.Failed(true, c.database.named(conn.whyReadOnly))
	case isReadOnly:
		// Unless the guest has asked for it with query_only, the library has fallen back on a read-only index
		// of the log, as it may when descriptors run out. The next guest must not get this connection.
		conn.isPersonal = true
	}
	return got, err
}

// run is the part of an attempt that calls SQLite.
func (c *Connection) run(sql string, parameters []any, mayHold func(int) error, got *outcome) error {
	conn := c.borrowed
	statement, isWrite, err := conn.prepare(sql)
	if statement == nil {
		return err
	}
	if got.isWrite = isWrite; isWrite {
		err = c.beginWriting()
	}
	if err == nil {
		err = sqlite.Bind(statement, parameters)
	}
	if err == nil {
		err = conn.SetCounts(sqlite.Counts{LastRowID: c.lastRowID.Load(), Changes: c.changes.Load(), TotalChanges: c.totalChanges})
	}
	if err != nil {
		_ = conn.Finish(statement)
		return err
	}
	for err == nil && statement.Step() {
		err = got.add(statement, mayHold)
	}
	for i := range statement.ColumnCount() { // After the steps, which prepare it again if the schema has changed.
		got.Columns = append(got.Columns, statement.ColumnName(i))
		got.Size += len(got.Columns[i])
	}
	if finished := conn.Finish(statement); err == nil {
		err = finished
	}
	counts := conn.Counts()
	c.lastRowID.Store(counts.LastRowID)
	c.changes.Store(counts.Changes)
	c.totalChanges = counts.TotalChanges
	return err
}

// beginWriting takes the turn to write if that is free, and returns [errNotItsTurn] if the statement should wait for it.
//
// Two kinds of statement go ahead without the turn, and leave the decision to SQLite. One is in a transaction that has read,
// which would be out of date after a wait. The other may write only to temporary tables, for which it needs no lock.
func (c *Connection) beginWriting() error {
	conn := c.borrowed
	c.hasTurn = c.hasTurn || c.database.writers.tryTurn()
	if !c.hasTurn && !conn.usesTemp && conn.TxnState("main") == sqlite3.TXN_NONE {
		return errNotItsTurn
	}
	return conn.makeRoomInLog(c.database.maxSize)
}

func (r *Result) add(row *sqlite3.Stmt, mayHold func(int) error) error {
	values := make([]any, row.ColumnCount())
	for i := range values {
		switch row.ColumnType(i) {
		case sqlite3.TEXT: // Asking for a blob would give the size in the file's encoding, which may be UTF-16.
			r.Size += len(row.ColumnRawText(i))
		case sqlite3.BLOB:
			r.Size += len(row.ColumnRawBlob(i))
		}
		if r.Size += ValueCost; r.Size > MaxResult {
			return errLargeResult
		}
		if err := mayHold(r.Size); err != nil {
			return Refusal(err.Error())
		}
		values[i] = sqlite.Value(row, i)
	}
	r.Rows = append(r.Rows, values)
	return nil
}

func isOneOf(err error, kinds ...error) bool {
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

// isGuestsFault reports whether an error of SQLite's comes from the statement, and not from the file.
func isGuestsFault(err error) bool {
	if errors.Is(err, sqlite3.READONLY) {
		return !isOneOf(err, sqlite3.READONLY_DIRECTORY, sqlite3.READONLY_DBMOVED)
	}
	return isOneOf(err, sqlite3.ERROR, sqlite3.CONSTRAINT, sqlite3.MISMATCH, sqlite3.RANGE, sqlite3.TOOBIG, sqlite3.BUSY,
		sqlite3.LOCKED, sqlite3.ABORT, sqlite3.SCHEMA, sqlite.ErrSeveralStatements, sqlite.ErrCrashed)
}

// failed sorts an error into the guest's and the operator's, and logs the second kind.
func (d *Database) failed(ctx context.Context, isWrite bool, err error) error {
	_, isRefusal := errors.AsType[Refusal](err)
	switch {
	case isRefusal || ctx.Err() != nil:
		return err
	case errors.Is(err, sqlite3.FULL):
		d.health.Warnings.Warn("the database or its log is full; raise " + mention.Setting("sqlite-max-size"))
		return ErrFull
	case errors.Is(err, sqlite.ErrOutOfMemory):
		d.health.Warnings.Warn("a SQL statement has run out of memory; raise " + mention.Setting("sqlite-max-memory"))
		return Refusal(sqlite.ErrOutOfMemory.Error())
	case errors.Is(err, sqlite3.AUTH):
		return Refusal("not authorized: a guest cannot attach, vacuum, use that pragma, or change a full-text table's shadow tables")
	case isGuestsFault(err):
		message := messageOf(err)
		return Refusal(message[:min(len(message), 1<<10)])
	}
	d.health.Failed(isWrite, d.named(err))
	return err
}

// messageOf returns an error's text without the library's name.
func messageOf(err error) string { return strings.TrimPrefix(err.Error(), "sqlite3: ") }
