package fileset

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
)

// maxFolderLinks bounds a listing. A few folders that all link to each other hold billions of paths.
const maxFolderLinks = 10_000

// A Filter narrows a listing. Its functions get a path below the folder, and each may be nil.
type Filter struct {
	// Enter reports whether a folder may hold files that are wanted.
	Enter func(name string) bool
	// Keep reports whether a file is wanted.
	Keep func(name string) bool
	// Unhide reports whether the operator has asked for a hidden file or folder by its leading dot.
	Unhide func(name string) bool
}

// A Listing is what [List] has found.
type Listing struct {
	// Names are the files' paths below the folder.
	Names []string
	// LeftOut names each link that was wanted and is not followed, with the reason.
	LeftOut []error
}

// List returns the files below a folder that the package's rule and the filter allow. It fails if the folder is
// missing, or if a part of it cannot be read.
func List(dir string, filter Filter) (Listing, error) {
	top, err := realPath(dir)
	if err != nil {
		return Listing{}, about(dir, err)
	}
	l := &lister{Filter: filter, dir: dir, top: top}
	err = l.enter(".", []string{top})
	return l.Listing, err
}

type lister struct {
	Filter
	Listing
	// dir is the folder as it was named, and top its real path.
	dir, top    string
	folderLinks int
}

// enter lists the folder with this name. trail has the real path of each folder on the way to it, and its own last.
func (l *lister) enter(name string, trail []string) error {
	entries, err := os.ReadDir(trail[len(trail)-1])
	if err != nil && (name == "." || !IsAbsent(err)) {
		return about(filepath.Join(l.dir, name), err)
	}
	for _, entry := range entries {
		child := path.Join(name, entry.Name())
		if !IsVisible(entry.Name()) && (l.Unhide == nil || !l.Unhide(child)) {
			continue
		}
		if err := l.visit(child, entry.Type(), trail); err != nil {
			return err
		}
	}
	return nil
}

// visit lists a file, enters a folder, or follows a link to either.
func (l *lister) visit(name string, kind fs.FileMode, trail []string) error {
	target, isLink := filepath.Join(trail[len(trail)-1], path.Base(name)), kind == fs.ModeSymlink
	if isLink {
		var info fs.FileInfo
		var err error
		if target, info, err = follow(l.top, target); err != nil {
			return l.leaveOut(name, err)
		}
		kind = info.Mode().Type()
	}
	switch {
	case kind.IsRegular() && allows(l.Keep, name):
		l.Names = append(l.Names, name)
	case !kind.IsDir() || !allows(l.Enter, name):
	case slices.Contains(trail, target):
		return l.leaveOut(name, errCircle)
	case isLink && l.folderLinks == maxFolderLinks:
		return fmt.Errorf("%s: leads through more than %d links to folders; remove the links that lead back and forth", l.dir, maxFolderLinks)
	default:
		if isLink {
			l.folderLinks++
		}
		return l.enter(name, append(trail, target))
	}
	return nil
}

// leaveOut notes a link that is not followed, and passes over one that has vanished. It returns any other error.
func (l *lister) leaveOut(name string, cause error) error {
	path := filepath.Join(l.dir, name)
	if _, isRefused := errors.AsType[LinkError](cause); !isRefused && !IsAbsent(cause) {
		return about(path, cause)
	} else if !isRefused {
		return nil
	}
	wanted := l.Keep
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		wanted = l.Enter
	}
	if allows(wanted, name) {
		l.LeftOut = append(l.LeftOut, about(path, cause))
	}
	return nil
}

func allows(filter func(string) bool, name string) bool { return filter == nil || filter(name) }

// about returns err prefixed with the path as the operator knows it, in place of the real path that err may name.
func about(path string, err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}
