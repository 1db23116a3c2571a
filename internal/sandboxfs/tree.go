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
)

// A Tree is a read-only folder that exists only for guests, made of files that were chosen
// one by one. Which files it has is fixed, and their content is read from the host's.
type Tree struct {
	// A folder has children. A file is Name below the host's folder Root, and no link leads out of that.
	children   map[string]*Tree
	Root, Name string
	// number stands for a folder's inode, and counts its entries at the top.
	number, count uint64
}

// NewTree returns an empty one.
func NewTree() *Tree { return &Tree{children: map[string]*Tree{}, number: 1, count: 1} }

// Add puts a file at a clean, relative path. It takes the place of an earlier file there.
func (t *Tree) Add(path, root, name string) error {
	folder, names := t, strings.Split(path, "/")
	for i, step := range names {
		child, isLast := folder.children[step], i == len(names)-1
		if child != nil && (child.children != nil) == isLast {
			return fmt.Errorf("/%s would be both a file and a folder", strings.Join(names[:i+1], "/"))
		}
		if isLast {
			child = &Tree{Root: root, Name: name}
		} else if child == nil {
			t.count++
			child = &Tree{children: map[string]*Tree{}, number: t.count}
		}
		folder.children[step], folder = child, child
	}
	return nil
}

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

func (t *Tree) open() (*os.File, error) {
	root, err := os.OpenRoot(t.Root)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return root.OpenFile(t.Name, OpenOptions{}.flags(), 0)
}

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
