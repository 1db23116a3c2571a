package sqlite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// WriteBackup has fill write a new database, which then takes the place of an earlier backup at path, but of nothing else.
func WriteBackup(path string, isBackup func(header []byte) bool, fill func(Draft) error) error {
	if err := checkReplaceable(path, isBackup); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	draft, err := NewPrivateDraft(path)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	defer draft.Discard()
	if err := fill(draft); err != nil {
		return err
	}
	// The copy may have taken long, so the check is made again. A reader may have left an empty log and its index.
	if err = cmp.Or(draft.Sync(), checkReplaceable(path, isBackup)); err == nil {
		err = RemoveLog(path)
	}
	if err == nil {
		err = draft.Publish(path)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func checkReplaceable(path string, isBackup func(header []byte) bool) error {
	old, err := StampOf(path)
	if err != nil {
		return err
	}
	folder := filepath.Dir(path)
	if err := unix.Access(folder, unix.W_OK|unix.X_OK); err == unix.ENOENT {
		return errors.New("no such folder")
	} else if err != nil {
		return fmt.Errorf("user %d cannot write in the folder %s: %w", os.Getuid(), folder, err)
	}
	target := Resolve(path)
	if log, _ := StampOf(target + LogSuffix); log.Exists() && isLocked(target) {
		return errors.New("it is a database in use; name another file")
	}
	if HasPendingWrites(target) {
		return errors.New("it has a log or a journal with writes in it, so it is a database in use; name another file")
	}
	if old.Size == 0 {
		return nil
	}
	header, err := ReadHeader(path)
	if err == nil && !isBackup(header) {
		err = errors.New("it exists and is not an earlier backup; name another file")
	}
	return err
}

// HasPendingWrites reports whether the file at path is not the whole database, because of its log or its rollback journal.
func HasPendingWrites(path string) bool {
	log, _ := StampOf(path + LogSuffix)
	journal, _ := ReadHeader(path + JournalSuffix)
	return log.Size > 0 || len(journal) > 0 && journal[0] != 0 // A journal that is kept for reuse starts with zeroes.
}

// wholeFile is a range that includes the bytes on which SQLite takes its locks.
func wholeFile() *unix.Flock_t { return &unix.Flock_t{Type: unix.F_WRLCK} }

// isLocked reports whether any connection has a lock on a file. One in WAL mode has a lock for as long as it is open.
func isLocked(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	defer file.Close()
	lock := wholeFile()
	return unix.FcntlFlock(file.Fd(), unix.F_GETLK, lock) != nil || lock.Type != unix.F_UNLCK
}

// ReplaceDatabase puts a draft in the place of a database that other processes may be using, and sets aside the old one's
// log. The draft stays locked until that is done, so that no connection can pair the new file with the old log.
func (d Draft) ReplaceDatabase(path string) error {
	file, err := os.OpenFile(d.Path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	// This kind of lock ends when the process closes any descriptor of the file, so nothing below may open it.
	if err := cmp.Or(file.Sync(), unix.FcntlFlock(file.Fd(), unix.F_SETLK, wholeFile())); err != nil {
		return err
	}
	// The log goes first in case this process is killed, and again in case another has made a new one for the old file.
	if err := SetLogAside(path); err != nil {
		return err
	}
	if err := os.Remove(path + JournalSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := d.Publish(path); err != nil {
		return err
	}
	return SetLogAside(path)
}

// CopyTo replaces the content of the database at path with this connection's as it is at one moment, in one transaction.
// It stops when ctx ends. A database in WAL mode accepts only a copy with its own page size.
func (c *Conn) CopyTo(ctx context.Context, path string) error {
	const pagesAtOnce = 256
	defer c.Rollback()
	return c.Do(ctx, func() error {
		// Without a transaction that spans all steps, each write by another connection would start the copy over.
		if err := c.Exec("BEGIN; SELECT count(*) FROM sqlite_schema"); err != nil {
			return err
		}
		settings := fmt.Sprintf("mode=rw&_pragma=busy_timeout(%d)&_pragma=synchronous(FULL)", BusyTime.Milliseconds())
		backup, err := c.BackupInit("main", URI(path, settings))
		for isDone := false; err == nil && !isDone; {
			isDone, err = backup.Step(pagesAtOnce)
		}
		return cmp.Or(err, backup.Close())
	})
}
