package sqlite

import (
	"errors"
	"math"
	"sync"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/vfs"
)

// These parameters of a file's URI tell [fileSystem] what to add to it.
const (
	checksummedParameter = "runner_checksummed"
	unlockedParameter    = "runner_unlocked"
)

// A fileSystem is what SQLite calls a VFS. It opens the files of every [Conn], and wraps them as their URI asks.
type fileSystem struct{ vfs.VFSFilename }

var registerFileSystem = sync.OnceValue(func() (name string) {
	name = "runner"
	vfs.Register(name, fileSystem{vfs.Find("os").(vfs.VFSFilename)})
	return name
})

// A mainFile has the optional methods that a database in WAL mode needs.
type mainFile interface {
	vfs.FileSharedMemory
	vfs.FileHasMoved
	vfs.FileSizeHint
}

func (v fileSystem) OpenFilename(name *vfs.Filename, flags vfs.OpenFlag) (vfs.File, vfs.OpenFlag, error) {
	isMain, isLog := flags&vfs.OPEN_MAIN_DB != 0, flags&vfs.OPEN_WAL != 0
	if isLog && name.URIParameter("mode") == "ro" { // SQLite asks to write the log even of a database that it only reads.
		flags = flags&^(vfs.OPEN_READWRITE|vfs.OPEN_CREATE) | vfs.OPEN_READONLY
	}
	file, granted, err := v.VFSFilename.OpenFilename(name, flags)
	if err != nil {
		return nil, granted, err
	}
	if isMain && name.URIBoolean(unlockedParameter, false) {
		file = unlockedFile{file.(mainFile)}
	}
	switch isChecksummed := name.URIBoolean(checksummedParameter, false); {
	case isMain && isChecksummed:
		file = verifiedPages{file.(mainFile)}
	case isLog && isChecksummed:
		file = &verifiedFrames{File: file}
	case isLog:
		file = &Log{File: file, Limit: math.MaxInt64}
	}
	return file, granted, nil
}

// A Log is a connection's write-ahead log. Everything that the connection writes to its database passes through it,
// whatever SQLite says about the statement, so this is where a limit on the log's size cannot be got around.
type Log struct {
	vfs.File
	// Limit is the size past which a write fails with SQLITE_FULL.
	Limit int64
	// WasWritten says that the connection has tried to write, and DiskFailed that the file system has refused.
	// The connection's user clears them.
	WasWritten, DiskFailed bool
}

// WriteAt implements [vfs.File].
func (l *Log) WriteAt(p []byte, offset int64) (int, error) {
	l.WasWritten = true
	if offset+int64(len(p)) > l.Limit {
		return 0, sqlite3.FULL
	}
	n, err := l.File.WriteAt(p, offset)
	l.DiskFailed = l.DiskFailed || err != nil
	return n, err
}

// Log returns the log of a connection that has read from a database in WAL mode without checksums.
func (c *Conn) Log() (*Log, error) {
	file, err := c.FileControl("main", sqlite3.FCNTL_JOURNAL_POINTER)
	log, isOurs := file.(*Log)
	if err == nil && !isOurs {
		err = errors.New("it has no write-ahead log whose size could be limited")
	}
	return log, err
}
