package aot

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/native/artifact"
)

// Explain returns the key of the entry that loading path would use, or of the one that it would make. If that entry or
// one of its parts is not in the cache, miss says why.
func (l *Loader) Explain(path string) (key cache.Key, miss, err error) {
	src, err := openSource(path, path, l.options.MaxSourceSize)
	if err != nil {
		return key, nil, fmt.Errorf("%s: %w", path, err)
	}
	defer src.close()
	j := &job{Loader: l, src: src}
	var manifest artifact.Manifest
	var found variant
	miss = j.lookUp(unit{src.hash, l.engine.runnable, func(v variant, entry content) error {
		found = v
		manifest, _ = artifact.Read(entry) // A missing manifest is reported when the entry is loaded.
		return nil
	}})
	if miss != nil {
		return l.engine.Key(src.hash), l.explainMiss(src, miss), nil
	}
	for _, needed := range manifest.Parts() {
		hash := cache.Hash(needed.Source)
		part := unit{hash, []variant{found.forParts(manifest.Winch)}, func(variant, content) error { return nil }}
		if miss := j.lookUp(part); miss != nil {
			return l.locate(found.key(src.hash)), explainMissingPart(hash, miss), nil
		}
	}
	return l.locate(found.key(src.hash)), nil, nil
}

const advice = "run `runner precompile`"

// explainMissWithoutSource is for code that is missing, damaged or for another CPU, and cannot be made again.
func (l *Loader) explainMissWithoutSource(hash cache.Hash, missed error) error {
	if l.disk != nil && errors.Is(missed, cache.ErrNotFound) {
		entries, _ := l.disk.List() // A cache that cannot be listed is reported as lacking the entry.
		if missed = fmt.Errorf("the cache in %s has no entry %s", l.disk.Dir(), hash.Short()); l.otherSettings(entries, hash) != "" {
			missed = fmt.Errorf("it was compiled only with other settings (%s)", l.otherSettings(entries, hash))
		}
	}
	return fmt.Errorf("%w, and there is no source to compile it from; pull the image again, or build it again with `runner image`", missed)
}

// otherSettings says how each entry of a source differs from what the engine can run. It is empty if there are none.
func (l *Loader) otherSettings(entries []cache.Info, hash cache.Hash) string {
	var others []string
	for _, entry := range entries {
		if entry.Hash == hash.Short() {
			if key, err := entry.Key(); err == nil {
				others = append(others, differences(key.Fingerprint, l.engine.target.fingerprint))
			}
		}
	}
	return strings.Join(others, "; ")
}

func explainMissingPart(hash cache.Hash, missed error) error {
	return fmt.Errorf("it needs the part %s: %w; %s", hash.Short(), missed, advice)
}

func (l *Loader) explainMiss(src *source, missed error) error {
	if _, ok := errors.AsType[otherRelease](missed); ok {
		return fmt.Errorf("it was compiled only by another release or for another machine (%w); %s with this release", missed, advice)
	}
	disk := l.disk
	if disk == nil || !errors.Is(missed, cache.ErrNotFound) {
		return missed
	}
	entries, err := disk.List()
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		return fmt.Errorf("the cache in %s is empty; check %s, or %s", disk.Dir(), mention.Setting("cache-dir"), advice)
	}
	if others := l.otherSettings(entries, src.hash); others != "" {
		return fmt.Errorf("it was compiled only with other settings (%s); %s with those of this machine", others, advice)
	}
	name := src.listedName()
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
	const debug = " debug-info=on"
	if strings.HasSuffix(stored, debug) != strings.HasSuffix(ours, debug) {
		found = append(found, "another "+mention.SettingOf("debug-info"))
	}
	if len(found) == 0 {
		return fmt.Sprintf("%q", stored)
	}
	return strings.Join(found, ", ")
}
