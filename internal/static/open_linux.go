package static

import (
	"os"

	"golang.org/x/sys/unix"
)

// openWithoutLinks fails if the path has any symbolic link, and before Linux 5.6. It takes one system call where [os.Root] takes four.
func openWithoutLinks(path string) (*os.File, error) {
	descriptor, err := unix.Openat2(unix.AT_FDCWD, path, &unix.OpenHow{Flags: uint64(openFlags | unix.O_CLOEXEC), Resolve: unix.RESOLVE_NO_SYMLINKS})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(descriptor), path), nil
}
