//go:build !portable

package fileset

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// openWithoutLinks fails if there is a symbolic link below the folder. Its usual case takes one system call.
func openWithoutLinks(dir, name string) (*os.File, error) {
	path := dir + "/" + name
	how := &unix.OpenHow{Flags: uint64(openFlags | unix.O_CLOEXEC), Resolve: unix.RESOLVE_NO_SYMLINKS}
	descriptor, err := unix.Openat2(unix.AT_FDCWD, path, how)
	if err == unix.ELOOP { // The link may be in the folder's own path, where it is allowed.
		var folder int
		if folder, err = unix.Open(dir, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err == nil {
			descriptor, err = unix.Openat2(folder, name, how)
			_ = unix.Close(folder)
		}
	}
	switch err {
	case nil:
		return os.NewFile(uintptr(descriptor), path), nil
	case unix.ENOSYS, unix.EPERM: // Linux before 5.6 lacks the call, and some containers forbid it.
		return nil, errors.ErrUnsupported
	}
	return nil, err
}
