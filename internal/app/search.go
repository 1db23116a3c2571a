package app

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// findings are the modules in some paths, and the folders that were entered to find them.
type findings struct {
	sources []Source
	folders []string
}

// search lists the modules in paths. An expected file that a path leads to counts even if it is not there, unless another
// has its module's name. The error names each other path that is missing; what the rest hold is returned with it.
func search(paths []string, expected map[string]string) (findings, error) {
	var found findings
	var failures error
	seen := map[string]bool{}
	for _, root := range paths {
		root = filepath.Clean(root)
		if seen[root] {
			continue
		}
		seen[root] = true
		named := Source{Name: withoutExtension(filepath.Base(root)), Path: root}
		if len(paths) == 1 {
			named.Route = "/"
		}
		switch info, err := os.Stat(root); {
		case err == nil && info.IsDir():
			first := len(found.sources)
			found.walk(root, "", []fs.FileInfo{info})
			if found.addExpected(root, expected); len(expected) > 0 {
				// Modules are built in this order, so it must not depend on which of them have been built before.
				slices.SortStableFunc(found.sources[first:], func(a, b Source) int { return strings.Compare(a.Name, b.Name) })
			}
		case err == nil, errors.Is(err, fs.ErrNotExist) && isSamePath(expected[named.Name], root):
			found.sources = append(found.sources, named)
		case !errors.Is(err, fs.ErrNotExist):
			failures = errors.Join(failures, fmt.Errorf("%s: %w", root, errors.Unwrap(err)))
		case !found.addExpected(root, expected):
			failures = errors.Join(failures, fmt.Errorf("%s: no such file or folder", root))
		}
	}
	return found, failures
}

// addExpected adds the expected files that belong in a folder and that were not found, and reports whether there are any.
func (f *findings) addExpected(folder string, expected map[string]string) (added bool) {
	for _, name := range slices.Sorted(maps.Keys(expected)) {
		path := filepath.Join(folder, name+filepath.Ext(expected[name]))
		if isSamePath(path, expected[name]) && !slices.ContainsFunc(f.sources, func(s Source) bool { return s.Name == name }) {
			f.sources, added = append(f.sources, Source{Name: name, Path: path}), true
		}
	}
	return added
}

// isSamePath compares two paths that need not exist.
func isSamePath(first, second string) bool {
	a, errA := filepath.Abs(first)
	b, errB := filepath.Abs(second)
	return errA == nil && errB == nil && a == b
}

// walk adds the modules below a folder. prefix starts their names, and ancestors are the folders on the way to it. Hidden
// files and editors' leftovers are skipped.
func (f *findings) walk(dir, prefix string, ancestors []fs.FileInfo) {
	f.folders = append(f.folders, dir)
	entries, err := os.ReadDir(dir)
	if err != nil {
		f.addUnreadable(dir, prefix, err)
	}
	for _, entry := range entries {
		if strings.ContainsAny(entry.Name()[:1], ".#~") || entry.Name() == "lost+found" {
			continue
		}
		file, name := filepath.Join(dir, entry.Name()), path.Join(prefix, entry.Name())
		if !entry.Type().IsRegular() {
			switch info, err := os.Stat(file); {
			case err != nil && entry.IsDir():
				f.addUnreadable(file, name, err)
				continue
			case err == nil && info.IsDir():
				// A link back to a folder above would never end.
				if !slices.ContainsFunc(ancestors, func(above fs.FileInfo) bool { return os.SameFile(above, info) }) {
					f.walk(file, name, append(ancestors, info))
				}
				continue
			}
		}
		if IsModuleName(name) {
			f.sources = append(f.sources, Source{Name: withoutExtension(name), Path: file})
		}
	}
}

// addUnreadable lists a folder that cannot be read as a module that fails, unless the folder has only just gone.
func (f *findings) addUnreadable(dir, name string, err error) {
	if !errors.Is(err, fs.ErrNotExist) {
		f.sources = append(f.sources, Source{Name: name, Path: dir, Err: fmt.Errorf("%s: %w", dir, errors.Unwrap(err))})
	}
}

// IsModuleName reports whether a file is taken for a module.
func IsModuleName(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return extension == ".wasm" || extension == ".wat"
}

func withoutExtension(name string) string {
	if IsModuleName(name) {
		return strings.TrimSuffix(name, filepath.Ext(name))
	}
	return name
}
