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
	if info.Mode().Perm()&0o022 != 0 {
		return fmt.Errorf("%s can be written by other users, so it is not trusted with native code; "+
			"use a private folder, or delete its entries and run `chmod go-w %s`", path, path)
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Uid != 0 && int(stat.Uid) != os.Geteuid() {
		return fmt.Errorf("%s belongs to user %d, so it is not trusted with native code; "+
			"use a private folder, or if you trust that user run `chown -R %d %s`", path, stat.Uid, os.Geteuid(), path)
	}
	return nil
}
