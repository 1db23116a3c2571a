package app

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/setting"
)

// ReadCommand returns an app whose one module is the command in a file, without any route. It gets the grants and limits that
// serving would give to the module with this name, except that the command line wins over the module's table. If name is
// empty, it is the longest end of the path that has a table, so that modules/jobs/nightly.wasm takes [modules."jobs/nightly"].
func (in Inputs) ReadCommand(path, name string) (*App, error) {
	r, err := in.begin(ToServe)
	if err != nil {
		return nil, err
	}
	if _, hasTable := r.file.modules[name]; name != "" && !hasTable {
		return nil, fmt.Errorf("%s: has no table for a module %q", in.File, name)
	}
	if name == "" {
		name = r.nameOfFile(path)
	}
	table, err := r.tableOf(name)
	if err != nil {
		return nil, err
	}
	isInFile := func(value setting.Value) bool { return value.Origin.Source == setting.FromFile }
	settings := slices.Concat(r.common.Where(isInFile), table, r.common.Where(func(value setting.Value) bool { return !isInFile(value) }))
	r.app.Modules = []*Module{{Source: Source{Name: name, Path: path}, Key: keyByName(name), Settings: settings}}
	return r.app, nil
}

// nameOfFile returns the longest end of a path that names a table, or else the file's own name.
func (r *reading) nameOfFile(path string) string {
	name := filepath.ToSlash(withoutExtension(filepath.Clean(path)))
	for {
		_, shorter, hasFolder := strings.Cut(name, "/")
		if _, hasTable := r.file.modules[name]; hasTable || !hasFolder {
			return name
		}
		name = shorter
	}
}
