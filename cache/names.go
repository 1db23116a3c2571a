package cache

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/runner/runner/internal/base/lazy"
)

// Names live beside the entries, not in them, so that an entry's bytes depend
// on its source alone. They are for people: no lookup rests on them.
const maxNames = 8

var namesPattern = lazy.Regexp(`^[0-9a-f]{32}$`)

func (d *Disk) namesDir() string { return filepath.Join(d.root, Format, "names") }

// AddName notes, if the store is writable, that source was found under name.
func (d *Disk) AddName(source Hash, name string) {
	if d.readOnly {
		return
	}
	names := d.Names(source.Short())
	if slices.Contains(names, name) || d.prepareFolder(d.namesDir()) != nil {
		return
	}
	names = append(names[max(0, len(names)-maxNames+1):], name)
	text, _ := json.Marshal(names)
	path := filepath.Join(d.namesDir(), source.Short())
	if file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, fileMode); err == nil {
		_, _ = file.Write(text)
		_ = file.Chmod(fileMode)
		_ = file.Close()
		d.shareWithGroup(path)
	}
}

// Names returns the latest names noted for the source with this [Hash.Short].
func (d *Disk) Names(hash string) []string {
	file, _, err := openEntryFile(filepath.Join(d.namesDir(), hash))
	if err != nil {
		return nil
	}
	defer file.Close()
	var names []string
	if json.NewDecoder(io.LimitReader(file, 1<<20)).Decode(&names) != nil {
		return nil
	}
	return names
}

func (d *Disk) forgetNamesExcept(hashes map[string]bool) {
	if info, err := os.Lstat(d.namesDir()); err != nil || !info.IsDir() {
		return // A symbolic link could lead to files that are not ours.
	}
	files, _ := os.ReadDir(d.namesDir())
	for _, file := range files {
		if file.Type().IsRegular() && namesPattern().MatchString(file.Name()) && !hashes[file.Name()] {
			_ = os.Remove(filepath.Join(d.namesDir(), file.Name()))
		}
	}
}
