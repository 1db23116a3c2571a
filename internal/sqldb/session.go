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

	"github.com/runner/runner/internal/sqlite"
)

const (
	// MaxInUse bounds the connections that one request holds.
	MaxInUse = 4
	// ValueCost stands for what the host keeps for a value besides its bytes.
	ValueCost = 64
)

// A Refusal is an error that the guest caused. Its text has no path, so the guest may see it.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// ErrFull says that the database has reached its limit, or the disk its end.
var ErrFull = errors.New("the database is full")

var (
	// Guests that were written for Spin know this case by its first words.
	errLargeResult = Refusal(fmt.Sprintf("query result exceeds limit of %d MiB; read it in parts with LIMIT", MaxResult>>20))
	errManyInUse   = Refusal(fmt.Sprintf("the request has %d connections with a transaction, a pragma or a temporary table; close one first", MaxInUse))
)

// A Result has values of the types that [sqlite.Bind] takes.
type Result struct {
	Columns []string
	Rows    [][]any
	// Size is what it counts for against [MaxResult].
	Size int
}

// A Session is one request's use of databases. It is safe for concurrent use.
type Session struct {
	ctx    context.Context
	cancel context.CancelFunc
	// slots has a token for each connection that is borrowed.
	slots chan struct{}

	mu sync.Mutex
	// holders are the connections that keep theirs between statements.
	holders map[*Connection]bool
}

// NewSession returns a session that ends with ctx or Close.
func NewSession(ctx context.Context) *Session {
	s := &Session{slots: make(chan struct{}, MaxInUse), holders: map[*Connection]bool{}}
	s.ctx, s.cancel = context.WithCancel(ctx)
	return s
}

// Close interrupts the session's statements, and rolls back its transactions.
func (s *Session) Close() {
	s.cancel()
	s.mu.Lock()
	holders := s.holders
	s.holders = nil
	s.mu.Unlock()
	for c := range holders {
		c.Reset()
	}
}

func (s *Session) takeSlot(ctx context.Context) error {
	s.mu.Lock()
	held := len(s.holders)
	s.mu.Unlock()
	if held == MaxInUse {
		return errManyInUse
	}
	select {
	case s.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// setHolding reports whether the session is still open.
func (s *Session) setHolding(c *Connection, holds bool) (isOpen bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if holds && s.holders != nil {
		s.holders[c] = true
	} else {
		delete(s.holders, c)
	}
	return s.holders != nil
}

// A Connection is what a guest opens. It borrows one of the database's for each statement, and keeps that only while it has a
// transaction or settings of its own. So it costs nothing to open, and may outlive its request in an instance that is used again.
type Connection struct {
	database           *Database
	lastRowID, changes atomic.Int64

	// mu is held during a statement, and guards the rest.
	mu           sync.Mutex
	totalChanges int64
	// mayAssign says that the statement could give a pragma a value. The authorizer cannot tell an empty value from none.
	mayAssign bool
	borrowed  *guestConn
	session   *Session // the session through which it was borrowed
}

// Connect touches nothing yet.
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

func (c *Connection) release() {
	if c.borrowed != nil {
		c.borrowed.user = nil
		c.database.giveBack(c.borrowed)
		c.session.setHolding(c, false)
		<-c.session.slots
		c.borrowed, c.session = nil, nil
	}
}

// Execute runs one statement, until ctx or the session ends.
// The error is a [Refusal], [ErrFull], the cause of ctx, or else not for the guest to see.
func (c *Connection) Execute(ctx context.Context, s *Session, sql string, parameters []any) (result Result, err error) {
	if ctx != s.ctx {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(s.ctx, cancel)()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.borrowed == nil {
		if err := s.takeSlot(ctx); err != nil {
			return result, err
		}
		if c.borrowed, err = c.database.borrow(ctx); err != nil {
			<-s.slots
			return result, c.database.failed(ctx, false, err)
		}
		c.session, c.borrowed.user = s, c
	}
	conn, isWrite, keepsState := c.borrowed, false, false
	err = conn.DoUntrusted(ctx, func() (err error) {
		result, isWrite, err = c.run(sql, parameters)
		keepsState = conn.isPersonal || !conn.GetAutocommit()
		return err
	})
	// COMMIT counts as a read, and has no columns.
	if err == nil && (isWrite || len(result.Columns) == 0) && !conn.file.IsAt(c.database.path) {
		err, keepsState = errReplaced, false
	}
	if !keepsState || conn.IsBroken() || !c.session.setHolding(c, true) {
		c.release()
	}
	if err != nil {
		return Result{}, c.database.failed(ctx, isWrite, err)
	}
	c.database.Health.Worked(isWrite)
	return result, nil
}

// Context ends with the session.
func (s *Session) Context() context.Context { return s.ctx }

func (c *Connection) run(sql string, parameters []any) (result Result, isWrite bool, _ error) {
	conn := c.borrowed
	if len(sql) > MaxStatement {
		return result, false, sqlite3.TOOBIG
	}
	c.mayAssign = strings.ContainsAny(sql, "=(") && strings.Contains(strings.ToLower(sql), "pragma")
	statement, err := conn.Statement(sql)
	if statement == nil {
		return result, false, err
	}
	before := conn.TotalChanges()
	conn.SetLastInsertRowID(c.lastRowID.Load())
	if isWrite = !statement.ReadOnly(); isWrite {
		err = conn.boundLog(c.database.maxSize)
	}
	if err == nil {
		err = sqlite.Bind(statement, parameters)
	}
	for err == nil && statement.Step() {
		err = result.add(statement)
	}
	for i := range statement.ColumnCount() { // After the steps, which prepare it again if the schema has changed.
		result.Columns = append(result.Columns, statement.ColumnName(i))
		result.Size += len(result.Columns[i])
	}
	if finished := conn.Finish(statement); err == nil {
		err = finished
	}
	c.lastRowID.Store(conn.LastInsertRowID())
	if changed := conn.TotalChanges() - before; changed > 0 {
		c.totalChanges += changed
		c.changes.Store(conn.Changes())
	} else if isWrite && conn.Changes() == 0 {
		c.changes.Store(0)
	}
	return result, isWrite, err
}

func (r *Result) add(row *sqlite3.Stmt) error {
	values := make([]any, row.ColumnCount())
	for i := range values {
		if kind := row.ColumnType(i); kind == sqlite3.TEXT || kind == sqlite3.BLOB {
			r.Size += len(row.ColumnRawBlob(i))
		}
		if r.Size += ValueCost; r.Size > MaxResult {
			return errLargeResult
		}
		values[i] = sqlite.Value(row, i)
	}
	r.Rows = append(r.Rows, values)
	return nil
}

// boundLog refuses to start a write while the write-ahead log is larger than the database may be.
// Readers that overlap without end keep SQLite from ever starting the log over.
func (c *guestConn) boundLog(maxSize int64) error {
	if maxSize < 0 || c.TxnState("main") == sqlite3.TXN_WRITE {
		return nil
	}
	if log, _ := sqlite.StampOf(c.path + sqlite.LogSuffix); log.Size <= max(maxSize, sqlite.KeptLogSize) {
		return nil
	}
	if _, _, err := c.WALCheckpoint("main", sqlite3.CHECKPOINT_TRUNCATE); err != nil {
		return sqlite3.FULL
	}
	return nil
}

// failed sorts an error into the guest's and the operator's, and logs the second kind.
func (d *Database) failed(ctx context.Context, isWrite bool, err error) error {
	is := func(codes ...error) bool {
		return slices.ContainsFunc(codes, func(code error) bool { return errors.Is(err, code) })
	}
	_, isRefusal := errors.AsType[Refusal](err)
	switch {
	case isRefusal || ctx.Err() != nil:
		return err
	case is(sqlite3.FULL):
		d.Health.Warnings.Warn("the database is full; raise --sqlite-max-size, or free space on its disk")
		return ErrFull
	case is(sqlite3.AUTH):
		return Refusal("not authorized: a guest cannot attach, vacuum, or use that pragma")
	case is(sqlite3.ERROR, sqlite3.CONSTRAINT, sqlite3.MISMATCH, sqlite3.RANGE, sqlite3.TOOBIG, sqlite3.BUSY, sqlite3.LOCKED, sqlite3.ABORT, sqlite3.SCHEMA,
		sqlite.ErrOutOfMemory, sqlite.ErrSeveralStatements, sqlite.ErrCrashed), is(sqlite3.READONLY) && !is(sqlite3.READONLY_DIRECTORY, sqlite3.READONLY_DBMOVED):
		message := strings.TrimPrefix(err.Error(), "sqlite3: ")
		return Refusal(message[:min(len(message), 1<<10)])
	}
	d.Health.Failed(isWrite, d.named(err))
	return err
}
