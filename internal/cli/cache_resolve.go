package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/base/lazy"
)

const minHashPrefix = 4

var hexPattern = lazy.Regexp(`^[0-9a-f]+$`)

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func (a *cacheAction) resolveAll() (entries []cache.Info, err error) {
	for _, name := range a.args {
		found, err := a.resolve(name)
		if err != nil {
			return nil, err
		}
		for _, entry := range found {
			if !slices.Contains(entries, entry) {
				entries = append(entries, entry)
			}
		}
	}
	return entries, nil
}

// resolve returns all variants of the one source that name stands for.
func (a *cacheAction) resolve(name string) ([]cache.Info, error) {
	matches, err := a.matcher(name)
	if err != nil {
		return nil, err
	}
	var found []cache.Info
	var hashes []string
	for _, entry := range a.entries {
		if matches(entry) {
			if found = append(found, entry); !slices.Contains(hashes, entry.Hash) {
				hashes = append(hashes, entry.Hash)
			}
		}
	}
	switch {
	case len(hashes) == 1:
		return found, nil
	case len(hashes) == 0 && len(name) < minHashPrefix && hexPattern().MatchString(name):
		return nil, fmt.Errorf("%s: no module has this name, and a hash prefix needs %d or more characters", name, minHashPrefix)
	case len(hashes) == 0:
		return nil, fmt.Errorf("%s: no such entry in %s; see `runner cache ls`", name, a.disk.Dir())
	}
	lines := []error{fmt.Errorf("%s: ambiguous; it matches", name)}
	for _, hash := range hashes {
		lines = append(lines, fmt.Errorf("  %s  %s", hash, strings.Join(a.disk.Names(hash), ", ")))
	}
	return nil, errors.Join(lines...)
}

// fileOf returns the download that the lock file pins under a name, or else the name.
func (a *cacheAction) fileOf(name string) string {
	pins, _ := lockfile.Read(app.LockFile.In(a.settings)) // Without a lock file, the names in the cache are still searched.
	at := slices.IndexFunc(pins, func(pin lockfile.Pin) bool { return pin.Name == name && pin.IsRemote() })
	if at < 0 || isFile(name) {
		return name
	}
	store, _ := a.sourceStore() // The cache is open, so its folder is known.
	return store.Path(pins[at])
}

func (a *cacheAction) matcher(name string) (func(cache.Info) bool, error) {
	absolute, _ := filepath.Abs(name)
	if at := slices.IndexFunc(a.entries, func(entry cache.Info) bool { return entry.Path == absolute }); at >= 0 {
		return func(entry cache.Info) bool { return entry.Path == absolute }, nil
	}
	if file := a.fileOf(name); isFile(file) {
		hash, err := hashFile(file)
		return func(entry cache.Info) bool { return entry.Hash == hash.Short() }, err
	}
	prefix := strings.ToLower(name)
	isPrefix := len(prefix) >= minHashPrefix && hexPattern().MatchString(prefix)
	return func(entry cache.Info) bool {
		if isPrefix && strings.HasPrefix(entry.Hash, prefix[:min(len(prefix), len(entry.Hash))]) {
			return true
		}
		return slices.ContainsFunc(a.disk.Names(entry.Hash), func(source string) bool {
			return source == absolute || source == name || strings.HasSuffix(source, "/"+name) ||
				strings.HasSuffix(strings.TrimSuffix(source, filepath.Ext(source)), "/"+name)
		})
	}, nil
}

func hashFile(path string) (cache.Hash, error) {
	file, err := os.Open(path)
	if err != nil {
		return cache.Hash{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return cache.Hash{}, err
	}
	return cache.SumFile(file, info.Size())
}
