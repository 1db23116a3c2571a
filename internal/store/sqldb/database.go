package sqldb

import (
	"context"
	"fmt"
	"runtime"
	"sync"

	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/store/sqlite"
)

// maxIdleMemory is the most that a connection may have grown and still be kept, since its memory never shrinks.
const maxIdleMemory = 8 << 20

// A Database lends connections to guests, and keeps some between requests.
type Database struct {
	health             *lifecycle.Health
	path               string
	maxSize, maxMemory int64
	writers            *writerQueue
	// opening is a lock whose wait can be cancelled. It is held while a connection is opened.
	opening chan struct{}

	mu sync.Mutex
	// file and log are those that the connections have open.
	file, log sqlite.Stamp
	idle      []*guestConn
	// A database that is revoked still lends connections, but keeps none. One that is closed lends none.
	isRevoked, isClosed bool
}

// Probe opens the database. If there is none, it checks that the first use could make one.
func (d *Database) Probe(ctx context.Context) error {
	if stamp, err := sqlite.StampOf(d.path); err == nil && !stamp.Exists() {
		return d.named(sqlite.CheckCreatable(d.path))
	}
	conn, err := d.borrow(ctx)
	if err != nil {
		return d.named(err)
	}
	if conn.whyReadOnly != nil {
		d.health.Warnings.Warn("the database can be read but not written", "cause", conn.whyReadOnly)
	}
	// A file that was copied into the data folder has not been through the checks of a restore.
	if err := conn.Do(ctx, func() error { return checkModules(conn.Conn) }); err != nil && ctx.Err() == nil {
		d.health.Warnings.Warn("a part of the database cannot be used", "cause", d.named(err))
	}
	d.giveBack(conn)
	return nil
}

func (d *Database) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", d.path, err)
}

// borrow returns an idle connection, or else a new one. Connections are opened one at a time, because opening takes
// longer than most statements: in a burst of requests, most of those that wait here then find one idle.
func (d *Database) borrow(ctx context.Context) (*guestConn, error) {
	if conn, err := d.takeIdle(); conn != nil || err != nil {
		return conn, err
	}
	select {
	case d.opening <- struct{}{}:
		defer func() { <-d.opening }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if conn, err := d.takeIdle(); conn != nil || err != nil {
		return conn, err
	}
	conn, err := d.openForGuests(ctx)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.file, d.log = conn.file, sqlite.Stamp{}
	if conn.whyReadOnly == nil { // Otherwise the log is not this process's to set aside.
		d.log, _ = sqlite.StampOf(conn.path + sqlite.LogSuffix)
	}
	return conn, nil
}

func (d *Database) openForGuests(ctx context.Context) (*guestConn, error) {
	before, err := sqlite.StampOf(d.path)
	if err != nil {
		return nil, err
	}
	c := &guestConn{}
	if c.fileConn, err = open(ctx, d.path, d.maxMemory); err != nil {
		return nil, err
	}
	err = c.Do(ctx, func() error { return c.confine(d.maxSize) })
	if c.file, _ = sqlite.StampOf(d.path); err == nil && before.Exists() && !before.IsSameFile(c.file) {
		err = errReplaced
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// takeIdle returns nil if there is no idle connection to the file that is at the path now.
func (d *Database) takeIdle() (*guestConn, error) {
	now, err := sqlite.StampOf(d.path)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.isClosed:
		return nil, errClosed
	case err != nil:
		return nil, err
	case d.file.Exists() && !d.file.IsSameFile(now) && !d.file.IsAt(d.path):
		return nil, d.leaveReplacedFile()
	}
	for len(d.idle) > 0 {
		last := len(d.idle) - 1
		conn := d.idle[last]
		if d.idle = d.idle[:last]; !conn.needsReopening() {
			return conn, nil
		}
		conn.Close()
	}
	return nil, nil
}

// leaveReplacedFile keeps SQLite from mixing the old file's log into the file that has taken its place. The caller holds d.mu.
func (d *Database) leaveReplacedFile() (err error) {
	d.health.Warnings.Warn("the database's file has been removed or replaced; going on with what is there now", "file", d.path)
	if target := sqlite.Resolve(d.path); d.log.IsAt(target + sqlite.LogSuffix) {
		err = sqlite.SetLogAside(target)
	}
	for _, old := range d.idle {
		old.Close()
	}
	if d.idle = nil; err == nil {
		d.file = sqlite.Stamp{}
	}
	return err
}

// giveBack rolls back, and keeps the connection unless the next guest could tell that it has been used.
func (d *Database) giveBack(conn *guestConn) {
	conn.Rollback()
	isLikeNew := !conn.IsBroken() && !conn.isPersonal && conn.MemorySize() <= maxIdleMemory
	d.mu.Lock()
	hasRoom := !d.isClosed && !d.isRevoked && len(d.idle) < 4*runtime.GOMAXPROCS(0)
	keep := isLikeNew && hasRoom && conn.file.IsSameFile(d.file)
	if keep {
		d.idle = append(d.idle, conn)
	}
	d.mu.Unlock()
	if !keep {
		conn.CloseAndCheckpoint()
		d.mu.Lock()
		defer d.mu.Unlock()
		d.forgetRemovedLog()
	}
}

// forgetRemovedLog must follow the closing of connections. The last one removes the log, and the file system may
// give its inode to a later log, which must not be taken for this one. The caller holds d.mu.
func (d *Database) forgetRemovedLog() {
	if !d.log.IsAt(sqlite.Resolve(d.path) + sqlite.LogSuffix) {
		d.log = sqlite.Stamp{}
	}
}

// Health implements [lifecycle.Store].
func (d *Database) Health() *lifecycle.Health { return d.health }

// SetGranted implements [lifecycle.Store]. A database that is revoked closes each connection as soon as it is given back.
func (d *Database) SetGranted(isGranted bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.isRevoked = !isGranted; d.isRevoked {
		d.closeIdle()
	}
}

// Close closes the idle connections. The others close when their guests end.
func (d *Database) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.isClosed = true
	d.closeIdle()
	return nil
}

// closeIdle is called with d.mu held.
func (d *Database) closeIdle() {
	for _, conn := range d.idle {
		conn.CloseAndCheckpoint()
	}
	d.idle = nil
	d.forgetRemovedLog()
}
