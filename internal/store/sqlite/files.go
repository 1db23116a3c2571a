package sqlite

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
)

// DefaultFolder holds the embedded stores and the databases.
const DefaultFolder = "data"

// DataDir is the setting for that folder, which stores and databases share.
var DataDir = setting.Path(setting.Row{
	Name: "data-dir", Field: "DataDir", Places: setting.ForApp, Default: DefaultFolder,
	Help: "keep embedded stores and SQL databases in `DIR`",
})

// IsName reports whether a store or a database may be called so. It leaves out what could lead out of a folder or match another store's keys in Redis.
func IsName(name string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-."
	return name != "" && len(name) <= 64 && name[0] != '.' && strings.Trim(name, letters) == ""
}

// SQLite keeps a file's write-ahead log, and the index of that, beside it under these endings. A file that is not in
// WAL mode has a rollback journal instead.
const (
	LogSuffix     = "-wal"
	IndexSuffix   = "-shm"
	JournalSuffix = "-journal"
)

// A Stamp tells whether a path still leads to the same file, and whether that has changed. The zero Stamp is that of no file.
type Stamp struct {
	device, inode  uint64
	Size, modified int64
}

// StampOf returns the stamp of the file at path, following symbolic links. A file that is absent is no error.
func StampOf(path string) (Stamp, error) {
	var info unix.Stat_t
	switch err := unix.Stat(path, &info); {
	case err == unix.ENOENT:
		return Stamp{}, nil
	case err != nil:
		return Stamp{}, err
	case info.Mode&unix.S_IFMT != unix.S_IFREG:
		return Stamp{}, errors.New("not a regular file")
	}
	return Stamp{uint64(info.Dev), info.Ino, info.Size, info.Ctim.Nano()}, nil //nolint:unconvert // Dev is narrower on other systems.
}

// Exists reports whether there was a file.
func (s Stamp) Exists() bool { return s != Stamp{} }

// IsAt reports whether the file of this stamp is at path, changed or not.
func (s Stamp) IsAt(path string) bool {
	now, _ := StampOf(path)
	return s.IsSameFile(now)
}

// IsSameFile reports whether both stamps are of one file.
func (s Stamp) IsSameFile(other Stamp) bool {
	return s.Exists() && s.device == other.device && s.inode == other.inode
}

// Resolve follows a symbolic link as SQLite does, which keeps its other files beside the target.
func Resolve(path string) string {
	resolved, _ := filepath.EvalSymlinks(path)
	return cmp.Or(resolved, path)
}

// CheckCreatable returns why this user could not make a file at path, without making anything.
func CheckCreatable(path string) error {
	folder := filepath.Dir(path)
	switch err := unix.Access(folder, unix.W_OK|unix.X_OK); {
	case err == unix.ENOENT && folder != path:
		return CheckCreatable(folder)
	case err != nil:
		return fmt.Errorf("user %d cannot write in the folder %s: %w; give it that folder, or pass another %s", os.Getuid(), folder, err, mention.Setting(DataDir.Name))
	}
	return nil
}

func makeFolderFor(path string) error {
	return cmp.Or(CheckCreatable(path), os.MkdirAll(filepath.Dir(path), 0o770))
}

// Create opens a file that belongs with the database at model, and makes it and its folder if need be. A
// new file gets the owner of the database, or else of the folder, so that a command run by root locks no server out.
func Create(path, model string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	if err := makeFolderFor(path); err != nil {
		return nil, err
	}
	if file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o660); err != nil {
		return nil, err
	}
	like, err := os.Stat(model)
	if err == nil && model != path {
		_ = file.Chmod(like.Mode().Perm())
	} else {
		like, err = os.Stat(filepath.Dir(model))
	}
	if err == nil && os.Getuid() == 0 {
		owner := like.Sys().(*syscall.Stat_t)
		_ = file.Chown(int(owner.Uid), int(owner.Gid))
	}
	return file, nil
}

// CreateIndex makes the index of a write-ahead log with [Create], before SQLite makes it for this user alone.
func CreateIndex(path string) error {
	file, err := Create(path+IndexSuffix, path)
	if err != nil {
		return err
	}
	return file.Close()
}

// RemoveLog removes the write-ahead log beside path, and its index. Use it when the log was written for another file than
// the one now at path, because SQLite would mix the two.
func RemoveLog(path string) error {
	for _, suffix := range []string{LogSuffix, IndexSuffix} {
		if err := os.Remove(path + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// SetLogAside is [RemoveLog], but keeps the log under another name, for whoever has the file that it belongs to.
func SetLogAside(path string) error {
	if log, _ := StampOf(path + LogSuffix); log.Size > 0 {
		// A server that has noticed the new file may be doing the same.
		if err := os.Rename(path+LogSuffix, path+LogSuffix+".replaced"); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return RemoveLog(path)
}

// Sync makes a file or a folder durable.
func Sync(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// ReadHeader returns the first [HeaderSize] bytes of a file, or all of a shorter one.
func ReadHeader(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	header := make([]byte, HeaderSize)
	n, err := syscall.Pread(int(file.Fd()), header, 0)
	return header[:max(n, 0)], err
}
