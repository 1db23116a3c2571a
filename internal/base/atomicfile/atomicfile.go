// Package atomicfile writes a file so that readers see all of it or none, by renaming a temporary file into place.
// What it creates is readable by everyone whatever the umask, because one user often builds what another runs.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Write has fill write a temporary file in dir, syncs it, and renames it to the name that fill returns. It makes dir if
// that is missing. If fill fails, the temporary file is removed.
func Write(dir string, fill func(*os.File) (name string, err error)) error {
	if err := MakeFolders(dir, false); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, ".runner-*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	name, err := fill(temp)
	if err == nil {
		err = errors.Join(temp.Chmod(0o644), temp.Sync())
	}
	if err = errors.Join(err, temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), filepath.Join(dir, name))
}

// MakeFolders is os.MkdirAll with mode 0755 whatever the umask. With forGroup, a new folder inherits group write
// permission and the setgid bit from its parent.
func MakeFolders(dir string, forGroup bool) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := MakeFolders(filepath.Dir(dir), forGroup); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	mode := fs.FileMode(0o755)
	if above, err := os.Stat(filepath.Dir(dir)); err == nil && forGroup {
		mode |= above.Mode() & (0o020 | fs.ModeSetgid)
	}
	return os.Chmod(dir, mode)
}
