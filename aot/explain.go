package aot

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/cache"
)

// Explain returns the key of the entry that loading path would use, or of the
// one that it would make. In that case miss says why nothing in the cache will do.
func (l *Loader) Explain(path string) (key cache.Key, miss, err error) {
	src, err := openSource(path, l.options.MaxSourceSize)
	if err != nil {
		return key, nil, fmt.Errorf("%s: %w", path, err)
	}
	defer src.file.Close()
	found, miss := l.eachEntry(src, func(key cache.Key, _ *cache.Entry) (result, error) { return result{key: key}, nil })
	if miss != nil {
		return l.engine.Key(src.hash), l.explainMiss(src, miss), nil
	}
	return found.key, nil, nil
}

func (l *Loader) explainMiss(src *source, missed error) error {
	disk, onDisk := l.store.(*cache.Disk)
	if !onDisk || !errors.Is(missed, cache.ErrNotFound) {
		return missed
	}
	entries, err := disk.List()
	if err != nil {
		return err
	}
	const advice = "run `runner precompile`"
	if len(entries) == 0 {
		return fmt.Errorf("the cache in %s is empty; check --cache-dir, or %s", disk.Dir(), advice)
	}
	var others []string
	for _, entry := range entries {
		if entry.Hash == src.hash.Short() {
			if key, err := entry.Key(); err == nil {
				others = append(others, differences(key.Fingerprint, l.engine.target.fingerprint))
			}
		}
	}
	if len(others) > 0 {
		return fmt.Errorf("it was compiled only with other settings (%s); %s with those of this machine", strings.Join(others, "; "), advice)
	}
	name, _ := filepath.Abs(src.path)
	for _, entry := range entries {
		if slices.Contains(disk.Names(entry.Hash), name) {
			return fmt.Errorf("the file has changed since it was compiled (its hash was %s and is %s); %s", entry.Hash, src.hash.Short(), advice)
		}
	}
	return fmt.Errorf("the cache in %s has no entry for its hash %s; %s", disk.Dir(), src.hash.Short(), advice)
}

// differences names the settings in which a stored fingerprint departs from ours.
func differences(stored, ours string) string {
	var found []string
	theirs := strings.Fields(stored)
	for _, setting := range strings.Fields(ours) {
		name, _, _ := strings.Cut(setting, "=")
		at := slices.IndexFunc(theirs, func(s string) bool { return strings.HasPrefix(s, name+"=") })
		if at >= 0 && theirs[at] != setting {
			found = append(found, fmt.Sprintf("%q where %q is needed", theirs[at], setting))
		}
	}
	if len(found) == 0 {
		return fmt.Sprintf("%q", stored)
	}
	return strings.Join(found, ", ")
}
