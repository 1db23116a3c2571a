package fileset

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/runner/runner/internal/base/atomicfile"
)

var errNotAFile = errors.New("not a regular file")

// A Copy is a set of files and folders that are to be written to another folder under their relative paths.
// The zero value is an empty one.
//
// A link is copied as what it leads to. So the copy has no links: none can dangle, and nothing is written through one.
type Copy struct {
	folders []string
	files   map[string]origin // by path
}

// An origin is a listed file's folder and its name there. It is zero for a file that the operator has named.
type origin struct{ dir, name string }

// AddFile adds a file that the operator has named. It may be a link to anywhere, and it must not vanish.
func (c *Copy) AddFile(path string) { c.add(filepath.Clean(path), origin{}) }

// AddFolder adds a folder with the files that [List] has found in it.
func (c *Copy) AddFolder(dir string, names []string) {
	c.folders = append(c.folders, filepath.Clean(dir))
	for _, name := range names {
		c.add(filepath.Join(dir, name), origin{dir, name})
	}
}

func (c *Copy) add(path string, from origin) {
	if c.files == nil {
		c.files = map[string]origin{}
	}
	c.files[path] = from
}

// Write makes the folder to, which must not exist, and fills it. All that it writes is readable by everyone.
// If it fails, it removes the folder again.
func (c *Copy) Write(to string) (err error) {
	paths := slices.Sorted(maps.Keys(c.files))
	for _, path := range slices.Concat(c.folders, paths) {
		if !filepath.IsLocal(path) {
			return fmt.Errorf("%s: is not below the working folder, so an image cannot have it at that path", path)
		}
	}
	if err := atomicfile.MakeFolders(filepath.Dir(to), false); err != nil {
		return err
	}
	if err := os.Mkdir(to, 0o755); err != nil {
		return about(to, err)
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, os.RemoveAll(to))
		}
	}()
	for _, folder := range c.folders {
		if err := atomicfile.MakeFolders(filepath.Join(to, folder), false); err != nil {
			return err
		}
	}
	for _, path := range paths {
		if err := copyFile(filepath.Join(to, path), path, c.files[path]); err != nil {
			return err
		}
	}
	return os.Chmod(to, 0o755) // The umask may have taken some of it away.
}

func copyFile(to, path string, from origin) (err error) {
	var source *os.File
	if from == (origin{}) {
		source, err = os.OpenFile(path, openFlags, 0)
	} else if source, err = Open(from.dir, from.name); IsAbsent(err) {
		return nil // It has vanished since it was listed.
	}
	if err != nil {
		return about(path, err)
	}
	defer source.Close()
	info, err := source.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errNotAFile
	}
	if err != nil {
		return about(path, err)
	}
	if err := atomicfile.MakeFolders(filepath.Dir(to), false); err != nil {
		return err
	}
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Chmod(0o644), target.Close(), os.Chtimes(to, info.ModTime(), info.ModTime()))
}
