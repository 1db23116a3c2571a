package sandboxfs

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	maxSymlinks = 8 // as in os.Root
	// maxOpenPath bounds the path of an open file, with the paths by which the folders above it were opened. Package os
	// keeps that whole text as the file's name, however many "./" it has.
	maxOpenPath = 16 << 10
)

// OpenOptions say how to open a file.
type OpenOptions struct {
	Follow, Create, Folder, Exclusive, Truncate, Read, Write, Sync bool
}

func (o OpenOptions) flags() int {
	// Without O_NONBLOCK a named pipe would hang the open.
	flags := os.O_RDONLY | syscall.O_NONBLOCK | syscall.O_NOCTTY
	if o.Write && !o.Read {
		flags |= os.O_WRONLY
	} else if o.Write || o.Truncate {
		flags |= os.O_RDWR
	}
	if o.Create {
		flags |= os.O_CREATE
	}
	if o.Create && o.Exclusive {
		flags |= os.O_EXCL
	}
	if o.Truncate {
		flags |= os.O_TRUNC
	}
	if o.Sync {
		flags |= os.O_SYNC
	}
	return flags
}

// Open opens a regular file or folder below f.
func (f *File) Open(path string, o OpenOptions) (*File, error) {
	if f.pathLength+len(path) > maxOpenPath {
		return nil, syscall.ENAMETOOLONG
	}
	opened, err := f.open(path, o)
	if err == nil {
		opened.pathLength = f.pathLength + len(path)
	}
	return opened, err
}

func (f *File) open(path string, o OpenOptions) (*File, error) {
	changes := o.Write || o.Create || o.Truncate
	switch {
	case o.Folder && (o.Create || o.Exclusive || o.Truncate):
		return nil, syscall.EINVAL
	case changes && !f.Mutable:
		return nil, syscall.EROFS
	}
	stat, err := f.StatAt(path, o.Follow && (!o.Create || !o.Exclusive))
	switch {
	case err != nil && (!o.Create || !errors.Is(err, fs.ErrNotExist)):
		return nil, err
	case err == nil && o.Create && o.Exclusive:
		return nil, syscall.EEXIST
	case stat.Type == fs.ModeSymlink:
		return nil, syscall.ELOOP
	case stat.Type == fs.ModeDir && changes:
		return nil, syscall.EISDIR
	case stat.Type == fs.ModeDir && f.tree != nil:
		folder, _ := f.tree.find(path) // StatAt has found it.
		if folder.children == nil {    // The host's file has been replaced by a folder.
			return nil, syscall.EPERM
		}
		return f.session.openTree(folder)
	case stat.Type == fs.ModeDir:
		return f.session.openFolder(func() (*os.Root, error) { return f.root.OpenRoot(path) }, f.Mutable)
	case o.Folder:
		return nil, syscall.ENOTDIR
	case f.session.isFull():
		return nil, syscall.EMFILE
	}
	file, err := f.openFile(path, o)
	if err != nil {
		return nil, err
	}
	// Reading a pipe or a device could block where no timeout reaches.
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() && !f.session.Alone {
		_ = file.Close()
		return nil, syscall.EPERM
	}
	return f.session.add(&File{file: file, Mutable: f.Mutable, Read: o.Read || !o.Write, Write: o.Write}), nil
}

func (f *File) openFile(path string, o OpenOptions) (*os.File, error) {
	if f.tree == nil {
		return f.root.OpenFile(path, o.flags(), 0o666)
	}
	file, err := f.tree.find(path)
	if err != nil {
		return nil, err
	}
	return file.open()
}

func split(path string) (folder, name string) {
	path = strings.TrimRight(path, "/")
	at := strings.LastIndexByte(path, '/') + 1
	if path[at:] == ".." {
		return path + "/", "."
	}
	return path[:at], path[at:]
}

// at calls op with the folder that holds path, resolved by os.Root, and a name
// that has no slash and is not "..". op must not follow a link with that name.
func (f *File) at(path string, op func(folder int, name string) error) error {
	switch {
	case !f.IsFolder():
		return syscall.ENOTDIR
	case strings.HasPrefix(path, "/"):
		return syscall.EPERM
	}
	folder, name := split(path)
	if folder == "" {
		return op(int(f.file.Fd()), name)
	}
	parent, err := f.root.OpenFile(folder+".", os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer parent.Close()
	return op(int(parent.Fd()), name)
}

// atTarget is at for what path leads to when links are followed.
func (f *File) atTarget(path string, follow bool, op func(folder int, name string) error) error {
	if strings.HasSuffix(path, "/") {
		return f.at(path+".", op)
	}
	for links := 0; follow; links++ {
		target, err := f.Readlink(path)
		switch {
		case errors.Is(err, syscall.EINVAL): // not a link
			return f.at(path, op)
		case err != nil:
			return err
		case links == maxSymlinks:
			return syscall.ELOOP
		}
		folder, _ := split(path)
		path = folder + target
	}
	return f.at(path, op)
}

func (f *File) change(path string, op func(folder int, name string) error) error {
	if f.IsFolder() && !f.Mutable {
		return syscall.EROFS
	}
	return f.at(path, op)
}

// Readlink returns a link's target, which must be relative.
func (f *File) Readlink(path string) (target string, err error) {
	if f.tree != nil {
		_, err = f.tree.find(path)
		return "", cmp.Or(err, error(syscall.EINVAL)) // A tree has no links.
	}
	err = f.at(path, func(folder int, name string) error {
		buffer := make([]byte, unix.PathMax)
		n, err := unix.Readlinkat(folder, name, buffer)
		target = string(buffer[:max(n, 0)])
		return err
	})
	if strings.HasPrefix(target, "/") {
		return "", syscall.EPERM
	}
	return target, err
}

// Mkdir makes a folder.
func (f *File) Mkdir(path string) error {
	return f.change(path, func(folder int, name string) error { return unix.Mkdirat(folder, name, 0o777) })
}

// Rmdir removes an empty folder.
func (f *File) Rmdir(path string) error {
	if strings.HasSuffix(path, "/") { // That follows a link, which may lead out.
		if _, err := f.StatAt(path, true); err != nil {
			return err
		}
	}
	return f.change(path, func(folder int, name string) error { return unix.Unlinkat(folder, name, unix.AT_REMOVEDIR) })
}

// Unlink removes a file or link.
func (f *File) Unlink(path string) error {
	if strings.HasSuffix(path, "/") {
		path += "."
	}
	return f.change(path, func(folder int, name string) error { return unix.Unlinkat(folder, name, 0) })
}

// Symlink makes a link to a relative target.
func (f *File) Symlink(target, path string) error {
	if strings.HasPrefix(target, "/") {
		return syscall.EPERM
	}
	if strings.HasSuffix(path, "/") {
		path += "."
	}
	return f.change(path, func(folder int, name string) error { return unix.Symlinkat(target, folder, name) })
}

// Rename moves a file to a path below another folder.
func (f *File) Rename(path string, to *File, newPath string) error {
	return f.changeBoth(path, to, newPath, unix.Renameat)
}

// Link makes a hard link below another folder. Both must be mutable, or the
// new name would be a way to write to a read-only file.
func (f *File) Link(path string, follow bool, to *File, newPath string) error {
	if follow {
		return syscall.EINVAL
	}
	if strings.HasSuffix(newPath, "/") {
		newPath += "."
	}
	return f.changeBoth(path, to, newPath, func(folder int, name string, newFolder int, newName string) error {
		return unix.Linkat(folder, name, newFolder, newName, 0)
	})
}

func (f *File) changeBoth(path string, to *File, newPath string, op func(int, string, int, string) error) error {
	return f.change(path, func(folder int, name string) error {
		return to.change(newPath, func(newFolder int, newName string) error { return op(folder, name, newFolder, newName) })
	})
}
