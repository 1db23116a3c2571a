package sqlite

import (
	"errors"
	"io/fs"
	"net/url"
	"path/filepath"
	"syscall"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/vfs"
	"golang.org/x/sys/unix"
)

// IsWriteDenied reports whether an error comes from a file or a folder that this process may not write.
// [Options.ReadOnly] may then still open the database.
func IsWriteDenied(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, sqlite3.READONLY_DIRECTORY)
}

// IsWritable reports whether this process may write a file, those of the files beside it that exist, and their folder.
func IsWritable(path string, suffixes ...string) bool {
	for _, suffix := range append([]string{"", LogSuffix, IndexSuffix}, suffixes...) {
		if IsWriteDenied(unix.Access(path+suffix, unix.W_OK)) {
			return false
		}
	}
	return unix.Access(filepath.Dir(path), unix.W_OK) == nil
}

// A snapshot is a database that is read without locks, as it was when the connection opened.
type snapshot struct {
	path      string
	file, log Stamp
}

func snapshotOf(path string) *snapshot {
	s := &snapshot{path: path}
	s.file, _ = StampOf(path)
	s.log, _ = StampOf(path + LogSuffix)
	return s
}

// chooseReadOnlyAccess fills in the URI's query for a connection that writes to no file and makes none.
//
// In WAL mode, readers and writers meet in the log's index. If that exists the connection takes part as usual. If not, no
// process has the database open, and it is read as a snapshot, which is returned.
func chooseReadOnlyAccess(path string, query url.Values) *snapshot {
	query.Set("mode", "ro")
	seen := snapshotOf(path)
	index, _ := StampOf(path + IndexSuffix)
	header, _ := ReadHeader(path)
	switch {
	case seen.log.Exists() && index.Exists(), !seen.log.Exists() && !isInWALMode(header):
		return nil
	case seen.log.Size == 0:
		query.Set("immutable", "1")
	default: // In this locking mode, SQLite builds an index of the log in its own memory.
		query.Set("_pragma", "locking_mode(EXCLUSIVE)")
		query.Set(unlockedParameter, "1")
	}
	return seen
}

// IsOutdated reports whether the connection reads without locks, and the database has been written since it opened.
// What it has read may then be wrong, so its user must ask after each read.
func (c *Conn) IsOutdated() bool {
	return c.snapshot != nil && *c.snapshot != *snapshotOf(c.snapshot.path)
}

// An unlockedFile grants every lock without taking it. A file that is open only for reading cannot be locked exclusively.
type unlockedFile struct{ mainFile }

func (unlockedFile) Lock(vfs.LockLevel) error   { return nil }
func (unlockedFile) Unlock(vfs.LockLevel) error { return nil }
