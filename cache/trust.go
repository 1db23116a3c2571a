package cache

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/runner/runner/internal/base/mention"
)

const groupWrite, othersWrite fs.FileMode = 0o020, 0o002

// checkFolders checks the root, the format folder and dir, outermost first.
// Folders above the root need no check: someone who replaces the root becomes the owner of the replacement, which
// then fails the check.
func (d *Disk) checkFolders(dir string) error {
	for _, folder := range []string{d.root, filepath.Join(d.root, Format), dir} {
		info, err := os.Stat(folder)
		if err != nil {
			return err
		}
		if !info.IsDir() {
			return fmt.Errorf("%s is not a folder", folder)
		}
		if err := d.checkTrusted(folder, info); err != nil {
			return err
		}
	}
	return nil
}

// checkTrusted refuses what anyone but this user or root could have written,
// because an artifact is native code and the checksum stops only accidents.
func (d *Disk) checkTrusted(path string, info fs.FileInfo) error {
	const refusal = "so it is not trusted with native code; use a cache folder of your own"
	untrusted := info.Mode() & (groupWrite | othersWrite)
	if d.trustGroup {
		untrusted &^= groupWrite
	}
	switch stat, _ := info.Sys().(*syscall.Stat_t); {
	case untrusted == groupWrite:
		return fmt.Errorf("%s can be written by other users in its group, %s, pass %s, or run `chmod go-w %s` and then `runner cache clear`",
			path, refusal, mention.Setting("cache-trust-group"), path)
	case untrusted != 0 && info.Mode()&fs.ModeSticky != 0: // such as /tmp, which must stay as it is
		return fmt.Errorf("%s is shared with other users, %s, such as %s", path, refusal, filepath.Join(path, "runner"))
	case untrusted != 0:
		return fmt.Errorf("%s can be written by other users, %s, or run `chmod go-w %s` and then `runner cache clear`", path, refusal, path)
	case stat != nil && stat.Uid != 0 && int(stat.Uid) != os.Geteuid() && !d.trustsMembersOf(int(stat.Gid)):
		return fmt.Errorf("%s belongs to user %d, %s, or run as that user", path, stat.Uid, refusal)
	}
	return nil
}

// trustsMembersOf reports whether [TrustGroup] is set and this process is in the group.
func (d *Disk) trustsMembersOf(group int) bool {
	others, _ := os.Getgroups()
	return d.trustGroup && (group == os.Getegid() || slices.Contains(others, group))
}

// groupBits returns the mode bits that a new folder inherits from its parent, so that a trusted group can write it
// too.
func (d *Disk) groupBits(dir string) fs.FileMode {
	if !d.trustGroup {
		return 0
	}
	info, err := os.Stat(dir)
	if err != nil {
		return 0
	}
	return info.Mode() & (groupWrite | fs.ModeSetgid)
}

// shareWithGroup lets a trusted group write a file that is changed in place, such as a lock file.
func (d *Disk) shareWithGroup(path string) {
	if d.groupBits(filepath.Dir(path))&groupWrite != 0 {
		_ = os.Chmod(path, fileMode|groupWrite) // This fails on another user's file, whose owner has already done it.
	}
}
