package cache

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// checkFolders checks the root, the format folder and dir, outermost first.
// Folders above the root need no check: whoever swaps the root owns the copy.
func (d *Disk) checkFolders(dir string) error {
	for _, folder := range []string{d.root, filepath.Join(d.root, Format), dir} {
		info, err := os.Stat(folder)
		if err != nil {
			return err
		}
		if !info.IsDir() {
			return fmt.Errorf("%s is not a folder", folder)
		}
		if err := checkTrusted(folder, info); err != nil {
			return err
		}
	}
	return nil
}

// checkTrusted refuses what anyone but this user or root could have written,
// because an artifact is native code and the checksum stops only accidents.
func checkTrusted(path string, info fs.FileInfo) error {
	const refusal = "so it is not trusted with native code; use a cache folder of your own"
	switch stat, _ := info.Sys().(*syscall.Stat_t); {
	case info.Mode().Perm()&0o022 != 0 && info.Mode()&fs.ModeSticky != 0: // such as /tmp, which must stay as it is
		return fmt.Errorf("%s is shared with other users, %s, such as %s", path, refusal, filepath.Join(path, "runner"))
	case info.Mode().Perm()&0o022 != 0:
		return fmt.Errorf("%s can be written by other users, %s, or run `chmod go-w %s` and then `runner cache clear`", path, refusal, path)
	case stat != nil && stat.Uid != 0 && int(stat.Uid) != os.Geteuid():
		return fmt.Errorf("%s belongs to user %d, %s, or run as that user", path, stat.Uid, refusal)
	}
	return nil
}
