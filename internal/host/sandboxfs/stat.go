package sandboxfs

import (
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Stat describes a file.
type Stat struct {
	Type                        fs.FileMode
	Device, Inode, Links, Size  uint64
	Accessed, Modified, Changed time.Time
}

var fileTypes = map[uint32]fs.FileMode{
	unix.S_IFDIR: fs.ModeDir, unix.S_IFLNK: fs.ModeSymlink, unix.S_IFIFO: fs.ModeNamedPipe, unix.S_IFSOCK: fs.ModeSocket,
	unix.S_IFBLK: fs.ModeDevice, unix.S_IFCHR: fs.ModeDevice | fs.ModeCharDevice,
}

func statOf(st *unix.Stat_t) Stat {
	return Stat{
		Type:   fileTypes[uint32(st.Mode)&unix.S_IFMT],
		Device: uint64(st.Dev), Inode: st.Ino, Links: uint64(st.Nlink), Size: uint64(st.Size),
		Accessed: time.Unix(st.Atim.Unix()), Modified: time.Unix(st.Mtim.Unix()), Changed: time.Unix(st.Ctim.Unix()),
	}
}

// StatAt describes the file at path.
func (f *File) StatAt(path string, follow bool) (Stat, error) {
	if f.tree != nil {
		found, err := f.tree.find(path)
		if err != nil {
			return Stat{}, err
		}
		return found.stat()
	}
	var st unix.Stat_t
	err := f.atTarget(path, follow, func(folder int, name string) error {
		return unix.Fstatat(folder, name, &st, unix.AT_SYMLINK_NOFOLLOW)
	})
	return statOf(&st), err
}

// SetTimesAt sets the times of the file at path. A zero time changes nothing.
func (f *File) SetTimesAt(path string, follow bool, accessed, modified time.Time) error {
	if !f.Mutable {
		return syscall.EROFS
	}
	return f.atTarget(path, follow, func(folder int, name string) error {
		var st unix.Stat_t
		if err := unix.Fstatat(folder, name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
			return err
		}
		return unix.UtimesNanoAt(folder, name, newTimes(&st, accessed, modified), unix.AT_SYMLINK_NOFOLLOW)
	})
}

// SetTimes sets the file's times. A zero time changes nothing.
func (f *File) SetTimes(accessed, modified time.Time) error {
	if !f.Mutable {
		return syscall.EROFS
	}
	var st unix.Stat_t
	if err := unix.Fstat(int(f.file.Fd()), &st); err != nil {
		return err
	}
	// x/sys has no futimens, and futimes would round to microseconds.
	return unix.UtimesNano(fmt.Sprint("/dev/fd/", f.file.Fd()), newTimes(&st, accessed, modified))
}

func newTimes(old *unix.Stat_t, accessed, modified time.Time) []unix.Timespec {
	times := []unix.Timespec{old.Atim, old.Mtim}
	for i, t := range []time.Time{accessed, modified} {
		if !t.IsZero() {
			times[i] = unix.NsecToTimespec(t.UnixNano())
		}
	}
	return times
}
