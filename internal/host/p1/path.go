package p1

import (
	"encoding/binary"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/wasi"
)

// maxPath is more than any file system takes, and keeps the copy of a path small.
const maxPath = 8192

func pathFuncs() []preview1Func {
	return []preview1Func{
		{"path_create_directory", "iii", withFile(0, func(c call, f *openFile) error { return f.file.Mkdir(c.path(1)) })},
		{"path_remove_directory", "iii", withFile(0, func(c call, f *openFile) error { return f.file.Rmdir(c.path(1)) })},
		{"path_unlink_file", "iii", withFile(0, func(c call, f *openFile) error { return f.file.Unlink(c.path(1)) })},
		{"path_symlink", "iiiii", withFile(2, func(c call, f *openFile) error { return f.file.Symlink(c.path(0), c.path(3)) })},
		{"path_filestat_get", "iiiii", withFile(0, func(c call, f *openFile) error {
			return c.putStat(4)(f.file.StatAt(c.path(2), c.follows()))
		})},
		{"path_filestat_set_times", "iiiiIIi", withFile(0, func(c call, f *openFile) error {
			return c.setTimes(4, func(accessed, modified time.Time) error {
				return f.file.SetTimesAt(c.path(2), c.follows(), accessed, modified)
			})
		})},
		{"path_link", "iiiiiii", withFile(0, func(c call, f *openFile) error {
			to, err := c.fileAt(4)
			if err != nil {
				return err
			}
			return f.file.Link(c.path(2), c.follows(), to.file, c.path(5))
		})},
		{"path_rename", "iiiiii", withFile(0, func(c call, f *openFile) error {
			to, err := c.fileAt(3)
			if err != nil {
				return err
			}
			return f.file.Rename(c.path(1), to.file, c.path(4))
		})},
		{"path_readlink", "iiiiii", withFile(0, func(c call, f *openFile) error {
			target, err := f.file.Readlink(c.path(1))
			c.setU32(5, copy(c.bytes(3), target))
			return err
		})},
		{"path_open", "iiiiiIIii", withFile(0, call.open)},
	}
}

func (c call) path(arg int) string {
	path := c.bytes(arg)
	if len(path) > maxPath {
		return strings.Repeat("x", maxPath) // This fails as too long, like the real path would.
	}
	return string(path)
}

// follows reads the lookup flags, which come after the descriptor.
func (c call) follows() bool { return c.u32(1)&1 != 0 }

// setTimes reads two timestamps and the flags that say which of them count.
func (c call) setTimes(arg int, set func(accessed, modified time.Time) error) error {
	const given, now = 1, 2
	pick := func(flags uint32, value uint64) time.Time {
		switch {
		case flags&now != 0:
			return time.Now()
		case flags&given != 0:
			return time.Unix(0, int64(value))
		}
		return time.Time{}
	}
	flags := c.u32(arg + 2)
	if flags&(given|now) == given|now || flags>>2&(given|now) == given|now {
		return syscall.EINVAL
	}
	return set(pick(flags, c.args[arg]), pick(flags>>2, c.args[arg+1]))
}

func (c call) open(folder *openFile) error {
	const create, directory, exclusive, truncate = 1, 2, 4, 8
	how, rights := c.u32(4), c.args[5]
	file, err := folder.file.Open(c.path(2), sandboxfs.OpenOptions{
		Follow: c.follows(), Sync: c.u32(7)&flagsSync != 0,
		Create: how&create != 0, Folder: how&directory != 0, Exclusive: how&exclusive != 0, Truncate: how&truncate != 0,
		Read: rights&rightRead != 0, Write: rights&rightWrite != 0,
	})
	if err != nil {
		return err
	}
	p := c.Script
	descriptor := slices.Index(p.files, nil)
	if descriptor < 0 {
		descriptor, p.files = len(p.files), append(p.files, nil)
	}
	p.files[descriptor] = &openFile{file: file, flags: uint16(c.u32(7))}
	c.setU32(8, descriptor)
	return nil
}

// A listing is the position of fd_readdir in a folder.
type listing struct {
	reader *sandboxfs.File
	next   uint64 // the cookie of the entry after last
	last   []byte // kept because a guest asks again for an entry that did not fit
}

func (l *listing) close() {
	if l.reader != nil {
		l.reader.Close()
	}
	*l = listing{}
}

// entry returns the encoded entry at a cookie, or nil past the end.
func (l *listing) entry(folder *sandboxfs.File, cookie uint64) (_ []byte, err error) {
	if l.reader == nil || cookie == 0 || cookie+1 < l.next {
		l.close()
		if l.reader, err = folder.Open(".", sandboxfs.OpenOptions{Folder: true}); err != nil {
			return nil, err
		}
	}
	for l.next <= cookie {
		name, statName := [...]string{".", "..", ""}[min(l.next, 2)], "."
		if name == "" {
			entry, err := l.reader.NextEntry()
			if entry == nil {
				return nil, err
			}
			name, statName = entry.Name(), entry.Name()
		}
		stat, _ := folder.StatAt(statName, false) // One that has just gone is listed all the same.
		_, kind := wasi.FileTypeOf(stat.Type)
		l.next++
		l.last = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(l.last[:0], l.next), stat.Inode)
		l.last = append(append(binary.LittleEndian.AppendUint32(l.last, uint32(len(name))), kind, 0, 0, 0), name...)
	}
	return l.last, nil
}

func (c call) readdir(f *openFile) error {
	out, used := c.bytes(1), 0
	for cookie := c.args[3]; used < len(out); cookie++ {
		entry, err := f.listing.entry(f.file, cookie)
		if err != nil {
			return err
		}
		if entry == nil {
			break
		}
		used += copy(out[used:], entry)
	}
	c.setU32(4, used)
	return nil
}
