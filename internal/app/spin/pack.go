package spin

import (
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/pelletier/go-toml/v2"

	"github.com/runner/runner/internal/base/fileset"
)

// IsSecret reports whether the manifest declares a variable as secret.
func (m *Manifest) IsSecret(name string) bool { return m.variables[name].secret }

// Title returns the app's name and its version, which may be empty.
func (m *Manifest) Title() (name, version string) { return m.info.Name, m.info.Version }

// Pack returns the manifest as an image has it, and changes m to that. It says the same as before, with three differences:
//
//   - Each component's source is at the path that sourceOf returns.
//   - Its files are those that were chosen for it, in files, copied to a folder of its own. They are added to to.
//   - It has no build commands, no comments, and no default for a secret variable. The notices name those variables.
func (m *Manifest) Pack(sourceOf func(name string) string, files map[string][]Source, to *fileset.Copy) (text []byte, notices []string, err error) {
	application, _ := m.document["application"].(map[string]any)
	delete(application, "tool")
	for name, c := range m.defined {
		for _, key := range []string{"build", "tool", "profile", "exclude_files"} {
			delete(c.table, key)
		}
		if c.table["source"] = sourceOf(name); c.files.mounts != nil {
			c.table["files"] = packFiles(path.Join("files", name), files[name], to)
		}
	}
	variables, _ := m.document["variables"].(map[string]any)
	for _, name := range slices.Sorted(maps.Keys(m.variables)) {
		if v := m.variables[name]; v.secret && v.fallback != "" {
			variables[name] = map[string]any{"required": true, "secret": true}
			notices = append(notices, fmt.Sprintf("%s: the default of the secret variable %s stays out of the image; set it where the image runs", v.position, name))
		}
	}
	text, err = toml.Marshal(m.document)
	return text, notices, err
}

// packFiles adds a component's files below a folder, and returns the list that gives them to it again.
func packFiles(folder string, sources []Source, to *fileset.Copy) (mounts []any) {
	mount := func(source, destination string) {
		mounts = append(mounts, map[string]string{"source": source, "destination": path.Join("/", destination)})
	}
	// A component that names files has a root folder, even if no pattern has matched anything.
	to.AddFolderAs(path.Join(folder, "root"), ".", nil)
	mount(path.Join(folder, "root"), "/")
	for i, source := range sources {
		copied := path.Join(folder, fmt.Sprint(i))
		if !source.IsFolder {
			to.AddFileAs(copied, source.Path)
			mount(copied, source.destination)
			continue
		}
		if source.isPattern && len(source.Names) == 0 {
			continue
		}
		to.AddFolderAs(copied, source.Path, source.Names)
		mount(copied, source.destination)
		for _, name := range source.Names {
			if !fileset.IsVisible(name) { // A folder does not give a hidden file, which a pattern has asked for.
				mount(path.Join(copied, name), path.Join(source.destination, name))
			}
		}
	}
	return mounts
}
