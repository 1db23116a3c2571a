package sandboxfs

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/runner/runner/internal/base/fileset"
)

// A Tree is a read-only folder that exists only for guests, made of files that were chosen
// one by one. Which files it has is fixed, and their content is read from the host's.
type Tree struct {
	// A folder has children. A file is Name below the host's folder Root, and is opened by the rule of package fileset.
	children   map[string]*Tree
	Root, Name string
	// number stands for a folder's inode, and counts its entries at the top.
	number, count uint64
}

// NewTree returns an empty one.
func NewTree() *Tree { return &Tree{children: map[string]*Tree{}, number: 1, count: 1} }

// Add puts a file at a clean, relative path. It takes the place of an earlier file there.
func (t *Tree) Add(path, root, name string) error {
	above, base := split(path)
	folder, err := t.AddFolder(above)
	if err != nil {
		return err
	}
	if old := folder.children[base]; old != nil && old.children != nil {
		return bothKinds(path)
	}
	folder.children[base] = &Tree{Root: root, Name: name}
	return nil
}

// AddFolder returns the folder at a clean, relative path, and makes it and those above it if they are missing.
func (t *Tree) AddFolder(path string) (*Tree, error) {
	folder, names := t, strings.FieldsFunc(path, func(char rune) bool { return char == '/' })
	for i, name := range names {
		if folder.children[name] == nil {
			t.count++
			folder.children[name] = &Tree{children: map[string]*Tree{}, number: t.count}
		}
		if folder = folder.children[name]; folder.children == nil {
			return nil, bothKinds(strings.Join(names[:i+1], "/"))
		}
	}
	return folder, nil
}

func bothKinds(path string) error { return fmt.Errorf("/%s would be both a file and a folder", path) }

// Files returns all files in and below the tree.
func (t *Tree) Files() (files []*Tree) {
	if t.children == nil {
		return []*Tree{t}
	}
	for _, child := range t.children {
		files = append(files, child.Files()...)
	}
	return files
}

// find resolves a path as [os.Root] would, so that it cannot rise above t.
func (t *Tree) find(path string) (*Tree, error) {
	if strings.HasPrefix(path, "/") {
		return nil, syscall.EPERM
	}
	above := []*Tree{t}
	for name := range strings.SplitSeq(path, "/") {
		switch here := above[len(above)-1]; {
		case here.children == nil:
			return nil, syscall.ENOTDIR
		case name == ".." && len(above) == 1:
			return nil, syscall.EPERM
		case name == "..":
			above = above[:len(above)-1]
		case name == "." || name == "" && path != "":
		case here.children[name] == nil:
			return nil, syscall.ENOENT
		default:
			above = append(above, here.children[name])
		}
	}
	return above[len(above)-1], nil
}

func (t *Tree) stat() (Stat, error) {
	if t.children != nil {
		return Stat{Type: fs.ModeDir, Inode: t.number, Links: 1, Accessed: epoch, Modified: epoch, Changed: epoch}, nil
	}
	file, err := t.open()
	if err != nil {
		return Stat{}, err
	}
	defer file.Close()
	return (&File{file: file}).Stat()
}

var epoch = time.Unix(0, 0)

func (t *Tree) open() (*os.File, error) { return fileset.Open(t.Root, t.Name) }

// openTree opens a folder of a tree, which holds no descriptor of the host's.
func (s *Session) openTree(t *Tree) (*File, error) {
	if s.isFull() {
		return nil, syscall.EMFILE
	}
	return s.add(&File{tree: t, Read: true}), nil
}

func (f *File) nextInTree() fs.DirEntry {
	if f.unlisted == nil {
		f.unlisted = append([]string{}, slices.Sorted(maps.Keys(f.tree.children))...)
	}
	if len(f.unlisted) == 0 {
		return nil
	}
	name := f.unlisted[0]
	f.unlisted = f.unlisted[1:]
	return treeEntry{name, f.tree.children[name].children != nil}
}

type treeEntry struct {
	name     string
	isFolder bool
}

func (e treeEntry) Name() string             { return e.name }
func (e treeEntry) IsDir() bool              { return e.isFolder }
func (treeEntry) Info() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }

func (e treeEntry) Type() fs.FileMode {
	if e.isFolder {
		return fs.ModeDir
	}
	return 0
}
