// Package sandboxfs gives a guest files under the folders that it was granted
// and no others. Paths are resolved by [os.Root]. Every error is or wraps a
// [syscall.Errno], except that of a path that leads outside; see [Errno].
package sandboxfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// MaxOpen is how many files and folders one guest may have open.
const MaxOpen = 128

// Errno returns the system error that a guest should see for err.
func Errno(err error) syscall.Errno {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return syscall.EPERM
}

// A Session is one guest's open files. It is not safe for concurrent use.
type Session struct {
	// Alone is for a guest that has the process to itself. It may open devices, and
	// as many files as the system allows.
	Alone bool
	open  map[*File]struct{}
}

func (s *Session) isFull() bool { return !s.Alone && len(s.open) >= MaxOpen }

// A File is an open regular file or folder.
type File struct {
	session *Session
	file    *os.File
	root    *os.Root // set for a folder
	// A folder of a [Tree] has neither of those. unlisted is nil until it is listed.
	tree     *Tree
	unlisted []string
	users    int
	// pathLength adds up the paths that have led here from the grant.
	pathLength int
	// Mutable says that the grant allows changes; Read and Write, how it was opened.
	Mutable, Read, Write bool
}

// OpenGrant opens a granted folder.
func (s *Session) OpenGrant(grant Grant) (*File, error) {
	if grant.Tree != nil {
		return s.openTree(grant.Tree)
	}
	return s.openFolder(func() (*os.Root, error) { return os.OpenRoot(grant.Host) }, !grant.ReadOnly)
}

func (s *Session) openFolder(open func() (*os.Root, error), mutable bool) (*File, error) {
	if s.isFull() {
		return nil, syscall.EMFILE
	}
	root, err := open()
	if err != nil {
		return nil, err
	}
	file, err := root.Open(".")
	if err != nil {
		_ = root.Close()
		return nil, err
	}
	return s.add(&File{file: file, root: root, Mutable: mutable, Read: true}), nil
}

func (s *Session) add(f *File) *File {
	if s.open == nil {
		s.open = map[*File]struct{}{}
	}
	f.session, f.users = s, 1
	s.open[f] = struct{}{}
	return f
}

// Count returns how many files are open.
func (s *Session) Count() int { return len(s.open) }

// Close closes whatever is still open.
func (s *Session) Close() {
	for f := range s.open {
		f.users = 1
		f.Close()
	}
}

// Share returns f, which now needs one more Close.
func (f *File) Share() *File {
	f.users++
	return f
}

// Close gives up one use of the file.
func (f *File) Close() {
	if f.users--; f.users > 0 {
		return
	}
	delete(f.session.open, f)
	_ = f.file.Close()
	if f.root != nil {
		_ = f.root.Close()
	}
}

// IsFolder reports whether f is a folder.
func (f *File) IsFolder() bool { return f.root != nil || f.tree != nil }

// Can returns why the file's content cannot be read or written, if it cannot.
func (f *File) Can(write bool) error {
	switch {
	case f.IsFolder():
		return syscall.EISDIR
	case write && !f.Write, !write && !f.Read:
		return syscall.EBADF
	}
	return nil
}

// ReadAt reads up to len(p) bytes. It returns 0 and no error at the end.
func (f *File) ReadAt(p []byte, offset uint64) (int, error) {
	if err := errors.Join(f.Can(false), checkOffset(offset)); err != nil {
		return 0, err
	}
	n, err := f.file.ReadAt(p, int64(offset))
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// WriteAt writes all of p.
func (f *File) WriteAt(p []byte, offset uint64) error {
	if err := errors.Join(f.Can(true), checkOffset(offset)); err != nil {
		return err
	}
	_, err := f.file.WriteAt(p, int64(offset))
	return err
}

// Append writes p at the end in one step, even if other guests append too.
func (f *File) Append(p []byte) error {
	if err := f.Can(true); err != nil {
		return err
	}
	if _, err := unix.FcntlInt(f.file.Fd(), unix.F_SETFL, unix.O_APPEND); err != nil {
		return err
	}
	_, writeErr := f.file.Write(p)
	_, err := unix.FcntlInt(f.file.Fd(), unix.F_SETFL, 0)
	return errors.Join(writeErr, err)
}

// Truncate sets the file's size.
func (f *File) Truncate(size uint64) error {
	if err := errors.Join(f.Can(true), checkOffset(size)); err != nil {
		return err
	}
	return f.file.Truncate(int64(size))
}

// Sync writes the file through to storage.
func (f *File) Sync() error {
	if f.tree != nil {
		return nil
	}
	return f.file.Sync()
}

// Stat describes the file.
func (f *File) Stat() (Stat, error) {
	if f.tree != nil {
		return f.tree.stat()
	}
	var st unix.Stat_t
	err := unix.Fstat(int(f.file.Fd()), &st)
	return statOf(&st), err
}

// NextEntry returns a folder's next entry, or nil at the end. Listing moves a
// position, so each listing needs a File of its own.
func (f *File) NextEntry() (fs.DirEntry, error) {
	if f.tree != nil {
		return f.nextInTree(), nil
	}
	entries, err := f.file.ReadDir(1)
	if len(entries) == 1 {
		return entries[0], nil
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return nil, err
}

func checkOffset(offset uint64) error {
	if int64(offset) < 0 {
		return syscall.EINVAL
	}
	return nil
}
