package app

import (
	"errors"
	"fmt"
	"io/fs"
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

// search lists the modules in paths. The error names each path that is missing;
// what the others hold is returned with it.
func search(paths []string) (findings, error) {
	var found findings
	var failures error
	seen := map[string]bool{}
	for _, root := range paths {
		root = filepath.Clean(root)
		info, err := os.Stat(root)
		switch {
		case seen[root]:
		case errors.Is(err, fs.ErrNotExist):
			failures = errors.Join(failures, fmt.Errorf("%s: no such file or folder", root))
		case err != nil:
			failures = errors.Join(failures, fmt.Errorf("%s: %w", root, errors.Unwrap(err)))
		case info.IsDir():
			found.walk(root, "", []fs.FileInfo{info})
		default:
			source := Source{Name: withoutExtension(filepath.Base(root)), Path: root}
			if len(paths) == 1 {
				source.Route = "/"
			}
			found.sources = append(found.sources, source)
		}
		seen[root] = true
	}
	return found, failures
}

// walk adds the modules below a folder. prefix starts their names, and ancestors are the folders on the way to it. Hidden
// files and editors' leftovers are skipped.
func (f *findings) walk(dir, prefix string, ancestors []fs.FileInfo) {
	f.folders = append(f.folders, dir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		f.sources = append(f.sources, Source{Name: prefix, Path: dir, Err: fmt.Errorf("%s: %w", dir, errors.Unwrap(err))})
	}
	for _, entry := range entries {
		if strings.ContainsAny(entry.Name()[:1], ".#~") || entry.Name() == "lost+found" {
			continue
		}
		file, name := filepath.Join(dir, entry.Name()), path.Join(prefix, entry.Name())
		if !entry.Type().IsRegular() {
			if info, err := os.Stat(file); err == nil && info.IsDir() {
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
