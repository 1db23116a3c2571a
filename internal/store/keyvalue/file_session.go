package keyvalue

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/transient"
	"github.com/runner/runner/internal/store/sqlite"
)

const (
	// A read is about an eighth of the smallest request, so a few connections serve many cores.
	maxReaders = 4
	// A commit is in the file itself within checkpointInterval, so that a file at rest is the whole store.
	checkpointInterval = time.Second
	checkpointFrames   = 1000
)

var errReplaced = errors.New("the file was removed or replaced meanwhile")

// A session is the connections to one file, for as long as that is at the store's path. All
// are opened at once under the lock, so that none can pair one file with another's log.
type session struct {
	// path is the store's, and target is where that leads if it is a link.
	path, target         string
	logStamp, indexStamp sqlite.Stamp
	lastSeen             atomic.Pointer[sighting]
	readers              chan *fileTable
	closed               chan struct{}
	// whyReadOnly is nil unless this process may not write the file. The session then has no writer.
	whyReadOnly error

	// writing guards the rest.
	writing        sync.Mutex
	writer         *fileTable
	frames         int
	lastCheckpoint time.Time
	checkpointDue  *time.Timer
}

// A sighting is the file as it was when it last proved to be the session's.
type sighting struct {
	stamp sqlite.Stamp
	token int32
}

func sight(path string) (s sighting, err error) {
	if s.stamp, err = sqlite.StampOf(path); err != nil {
		return s, err
	}
	header, err := sqlite.ReadHeader(path)
	if err == nil {
		s.token, err = tokenOf(header)
	}
	return s, err
}

// newSession opens the connections to a file that has been prepared. The caller holds the store's lock.
func newSession(path, target string) (*session, error) {
	seen, err := sight(path)
	if err == nil {
		err = sqlite.CreateIndex(target)
	}
	if err != nil {
		return nil, err
	}
	tables, err := openTables(target, 1+readerCount(), sqlite.Options{})
	if err == nil {
		// If the library lacks a descriptor at the wrong moment, it opens the log's index only for reading, and for good.
		err = tables[0].transact(context.Background(), "BEGIN IMMEDIATE", func() error { return nil })
	}
	if err == nil {
		err = checkRecorded(target, seen.token)
	}
	if err != nil {
		closeTables(tables)
		return nil, err
	}
	s := &session{path: path, target: target, writer: tables[0], closed: make(chan struct{})}
	s.logStamp, _ = sqlite.StampOf(target + sqlite.LogSuffix)
	s.indexStamp, _ = sqlite.StampOf(target + sqlite.IndexSuffix)
	s.lastSeen.Store(&seen)
	s.setReaders(tables[1:])
	s.writer.WALHook(func(_ *sqlite3.Conn, _ string, frames int) error {
		s.frames = frames
		return nil
	})
	return s, nil
}

func readerCount() int { return min(runtime.GOMAXPROCS(0), maxReaders) }

// openTables opens all of count connections, or none.
func openTables(path string, count int, access sqlite.Options) (tables []*fileTable, _ error) {
	for range count {
		t, err := openTable(path, access)
		if err != nil {
			closeTables(tables)
			return nil, err
		}
		tables = append(tables, t)
	}
	return tables, nil
}

func closeTables(tables []*fileTable) {
	for _, t := range tables {
		t.Close()
	}
}

func (s *session) setReaders(tables []*fileTable) {
	s.readers = make(chan *fileTable, len(tables))
	for _, t := range tables {
		s.readers <- t
	}
}

// checkCurrent returns the token in the file's header, or [errReplaced] if the file or its log is no longer the session's.
// Any other error means that it could not look, as when descriptors have run out. That says nothing against the session.
func (s *session) checkCurrent() (inHeader int32, _ error) {
	now, err := sight(s.path)
	if transient.Is(err) {
		return 0, err
	}
	if err != nil || !now.stamp.IsSameFile(s.lastSeen.Load().stamp) || !s.hasItsLog() {
		return 0, errReplaced
	}
	if now.token != s.lastSeen.Load().token {
		if err := checkRecorded(s.target, now.token); err != nil {
			return 0, err
		}
	}
	s.lastSeen.Store(&now)
	return now.token, nil
}

// hasItsLog also looks at the index. Two processes with an index each would overwrite each other's commits.
func (s *session) hasItsLog() bool {
	return s.logStamp.IsAt(s.target+sqlite.LogSuffix) && s.hasItsIndex()
}

func (s *session) hasItsIndex() bool { return s.indexStamp.IsAt(s.target + sqlite.IndexSuffix) }

// view returns [errReplaced] unless what look has seen was the store. It checks afterwards, so that no change can slip in between.
func (s *session) view(ctx context.Context, inTransaction bool, look func(*fileTable) error) error {
	var t *fileTable
	select {
	case t = <-s.readers:
	default:
		select {
		case t = <-s.readers:
		case <-s.closed:
			return errReplaced
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	err := sqlite.ErrCrashed
	switch use := func() error { return look(t) }; {
	case t.IsBroken():
	case inTransaction:
		err = t.transact(ctx, "BEGIN", use)
	default:
		err = explain(t.Do(ctx, use))
	}
	isSpent := t.IsBroken() || t.IsOutdated()
	s.readers <- t
	if isSpent {
		return errReplaced
	}
	if now, _ := sqlite.StampOf(s.path); now != s.lastSeen.Load().stamp {
		_, notCurrent := s.checkCurrent()
		if notCurrent != nil { // Without the lock, a checkpoint may come between the looks at the header and at the record.
			_, notCurrent = s.checkCurrent()
		}
		return cmp.Or(notCurrent, err)
	}
	return err
}

// exclusively calls use with the writer and the lock, and with the token in the file's header.
func (s *session) exclusively(ctx context.Context, use func(lock *fileLock, inHeader int32) error) (isStale bool, _ error) {
	if s.whyReadOnly != nil {
		return s.refuseWrite()
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.writer == nil || s.writer.IsBroken() || !s.lastSeen.Load().stamp.IsAt(s.path) {
		return true, errReplaced
	}
	lock, err := lockFile(ctx, s.target)
	if err != nil {
		return false, err
	}
	defer lock.unlock()
	inHeader, err := s.checkCurrent()
	if err == nil {
		err = checkRecorded(s.target, inHeader)
	}
	if err != nil {
		return err == errReplaced, err
	}
	return false, use(lock, inHeader)
}

// update commits what change does. If the session is stale, change has not been called.
func (s *session) update(ctx context.Context, change func(*fileTable) error) (isStale bool, _ error) {
	return s.exclusively(ctx, func(lock *fileLock, inHeader int32) error {
		t := s.writer
		t.dirtied = 0
		err := t.transact(context.Background(), "BEGIN IMMEDIATE", func() error {
			if err := t.readAbout(); err != nil {
				return err
			}
			if err := change(t); err != nil || t.dirtied == 0 {
				return err
			}
			// After a checkpoint that was not complete, SQLite has not synced the header. A power cut must not bring back a token that the log has forgotten.
			if inHeader == t.about.token {
				if err := sqlite.Sync(s.path); err != nil {
					return err
				}
			}
			return t.writeAbout(inHeader)
		})
		if token, notCurrent := s.checkCurrent(); notCurrent != nil || token != inHeader || !lock.isHeld() {
			return cmp.Or(notCurrent, errReplaced)
		}
		switch {
		case err != nil:
			s.checkpoint(lock) // On a full disk, that lets the log start over in the space that it has.
		case t.dirtied == 0:
		case s.frames >= checkpointFrames || time.Since(s.lastCheckpoint) >= checkpointInterval:
			s.checkpoint(lock)
		default:
			t.about.previousToken = inHeader
			_ = lock.record(t.about) // The record may lag.
			s.checkpointSoon()
		}
		return err
	})
}

func (s *session) checkpointSoon() {
	if s.checkpointDue != nil {
		return
	}
	s.checkpointDue = bug.AfterFunc(checkpointInterval-time.Since(s.lastCheckpoint), func() {
		_, err := s.exclusively(context.Background(), func(lock *fileLock, _ int32) error {
			s.checkpoint(lock)
			return nil
		})
		if transient.Is(err) { // It is tried again, since there may be no later write to do it.
			s.writing.Lock()
			defer s.writing.Unlock()
			s.lastCheckpoint, s.checkpointDue = time.Now(), nil
			s.checkpointSoon()
		}
	}, nil)
}

// checkpoint moves as much of the log into the file as readers allow. If it fails, the commits stay in the log.
func (s *session) checkpoint(lock *fileLock) {
	if s.checkpointDue != nil {
		s.checkpointDue.Stop()
	}
	s.lastCheckpoint, s.checkpointDue = time.Now(), nil
	t := s.writer
	if t.IsBroken() {
		return
	}
	_ = t.Do(context.Background(), func() error {
		before, err := sight(s.path)
		if err = errors.Join(err, t.readAbout()); err != nil || !before.stamp.IsSameFile(s.lastSeen.Load().stamp) || !t.about.knows(before.token) {
			return err
		}
		// Readers take a token that is not on record for a replaced file.
		a := t.about
		a.previousToken = before.token
		if err := lock.record(a); err != nil {
			return err
		}
		frames, moved, err := t.WALCheckpoint("main", sqlite3.CHECKPOINT_PASSIVE)
		if err == nil && moved < frames {
			s.checkpointSoon()
		}
		if after, err := sight(s.path); err == nil && after.token == a.token {
			a.previousToken = a.token
		}
		return errors.Join(err, lock.record(a))
	})
}

// close waits for the transactions under way. It checkpoints even a log that has been removed, which saves the commits in that.
func (s *session) close() {
	close(s.closed)
	for range cap(s.readers) {
		(<-s.readers).Close()
	}
	if s.whyReadOnly != nil {
		return
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	closeWriter := s.writer.Close
	if s.lastSeen.Load().stamp.IsAt(s.path) {
		ctx, cancel := context.WithTimeout(context.Background(), checkpointInterval)
		defer cancel()
		if lock, err := lockFile(ctx, s.target); err == nil {
			defer lock.unlock()
			now, err := sight(s.path)
			log, _ := sqlite.StampOf(s.target + sqlite.LogSuffix)
			isOwnFile := err == nil && checkRecorded(s.target, now.token) == nil
			if isOwnFile && (s.hasItsLog() || !log.Exists() || log.Size == 0 && s.hasItsIndex()) {
				s.checkpoint(lock)
				if s.hasItsLog() {
					closeWriter = s.writer.CloseAndCheckpoint
				}
			}
		}
	}
	closeWriter()
	s.writer = nil
}
