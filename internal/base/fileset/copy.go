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

// An origin is a listed file's folder and its name there. A file that the operator has named has only its path, as its name.
type origin struct{ dir, name string }

// AddFile adds a file that the operator has named. It may be a link to anywhere, and it must not vanish.
func (c *Copy) AddFile(path string) { c.AddFileAs(path, path) }

// AddFileAs is [Copy.AddFile] for a file that gets another path in the copy.
func (c *Copy) AddFileAs(to, path string) { c.add(filepath.Clean(to), origin{name: path}) }

// AddFolder adds a folder with the files that [List] has found in it.
func (c *Copy) AddFolder(dir string, names []string) { c.AddFolderAs(dir, dir, names) }

// AddFolderAs is [Copy.AddFolder] for a folder that gets another path in the copy.
func (c *Copy) AddFolderAs(to, dir string, names []string) {
	c.folders = append(c.folders, filepath.Clean(to))
	for _, name := range names {
		c.add(filepath.Join(to, name), origin{dir, name})
	}
}

// Folders returns the paths in the copy of the folders that were added.
func (c *Copy) Folders() []string { return c.folders }

// Files returns the path in the copy of each file, in order.
func (c *Copy) Files() []string { return slices.Sorted(maps.Keys(c.files)) }

// Origin returns where a file of the copy comes from.
func (c *Copy) Origin(path string) string {
	return filepath.Join(c.files[path].dir, c.files[path].name)
}

// Open opens the regular file that has this path in the copy. It returns nil for a listed file that has vanished since.
func (c *Copy) Open(path string) (file *os.File, info os.FileInfo, err error) {
	if from := c.files[path]; from.dir == "" {
		file, err = os.OpenFile(from.name, openFlags, 0)
	} else if file, err = Open(from.dir, from.name); IsAbsent(err) {
		return nil, nil, nil
	}
	if err != nil {
		return nil, nil, about(c.Origin(path), err)
	}
	if info, err = file.Stat(); err == nil && !info.Mode().IsRegular() {
		err = errNotAFile
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, about(c.Origin(path), err)
	}
	return file, info, nil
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
	paths := c.Files()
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
		if err := c.copyFile(filepath.Join(to, path), path); err != nil {
			return err
		}
	}
	return os.Chmod(to, 0o755) // The umask may have taken some of it away.
}

func (c *Copy) copyFile(to, path string) error {
	source, info, err := c.Open(path)
	if source == nil {
		return err
	}
	defer source.Close()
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
