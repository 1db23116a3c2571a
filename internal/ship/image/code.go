package image

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/native/artifact"
)

// Code is the native code of an app for one architecture, as a build has left it in a cache.
type Code struct {
	Cache *cache.Disk
	// Hashes has the hash of each module's source.
	Hashes map[*app.Module]cache.Hash
	// parts and own have the entries of each shared part and of each source, at all CPU levels.
	parts, own map[cache.Hash][]entry
}

// An entry is one file of the cache.
type entry struct {
	// key is its key in the build's cache. usualKey is the one that it has in an image, where no other release has taken its name.
	key, usualKey cache.Key
}

// NewCode returns code without any module.
func NewCode(disk *cache.Disk) *Code {
	return &Code{Cache: disk, Hashes: map[*app.Module]cache.Hash{}, parts: map[cache.Hash][]entry{}, own: map[cache.Hash][]entry{}}
}

// Add notes a module that has been loaded from the entry with this key. Calls must not overlap.
func (c *Code) Add(m *app.Module, key cache.Key, loaded *artifact.Loaded) error {
	if earlier, isKnown := c.Hashes[m]; isKnown && earlier != key.Source {
		return fmt.Errorf("%s: has changed while the image was being built; build it again", m.Source)
	}
	add := func(to map[cache.Hash][]entry, e entry) {
		if !slices.Contains(to[e.key.Source], e) {
			to[e.key.Source] = append(to[e.key.Source], e)
		}
	}
	c.Hashes[m] = key.Source
	add(c.own, entry{key, loaded.UsualKey})
	for _, part := range loaded.PartsUsed {
		add(c.parts, entry{part.Key, part.UsualKey})
	}
	return nil
}

// nameOf returns an entry's path below the root of an image's cache.
func (c *Code) nameOf(e entry) string {
	name, _ := filepath.Rel(c.Cache.Dir(), c.Cache.Path(e.usualKey)) // Both are absolute.
	return filepath.ToSlash(name)
}

// layers returns one for each part and one for each source, in an order that depends only on their hashes.
func (c *Code) layers() (layers []*layer) {
	for _, kind := range []struct {
		about   string
		entries map[cache.Hash][]entry
	}{{"shared code", c.parts}, {"code", c.own}} {
		for _, hash := range slices.SortedFunc(maps.Keys(kind.entries), func(a, b cache.Hash) int { return cmp.Compare(a.String(), b.String()) }) {
			l := &layer{about: fmt.Sprintf("%s %.12s", kind.about, hash)}
			for _, e := range kind.entries[hash] {
				l.files = append(l.files, file{path: path.Join(cacheFolder, c.nameOf(e)), open: func() (io.ReadCloser, int64, error) { return c.open(e) }})
				l.weight += sizeOf(c.Cache.Path(e.key))
			}
			layers = append(layers, l)
		}
	}
	return layers
}

// open returns an entry's whole file, with its trailer, once the cache has verified it.
func (c *Code) open(e entry) (io.ReadCloser, int64, error) {
	verified, err := c.Cache.Get(e.key)
	if err != nil {
		return nil, 0, fmt.Errorf("the entry %s: %w", e.key.Source.Short(), err)
	}
	info, err := verified.File().Stat()
	if err != nil {
		_ = verified.Close()
		return nil, 0, err
	}
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(verified.File(), 0, info.Size()), verified}, info.Size(), nil
}

// sizeOf returns 0 for a file that cannot be found, which reading it then reports.
func sizeOf(path string) int64 {
	if info, err := os.Stat(path); err == nil {
		return info.Size()
	}
	return 0
}

// Export copies the code to two folders that are each a part of a cache: dir/shared has the parts, and dir/own has the rest
// with the app's downloads. A Dockerfile copies them in two steps, so that an edit leaves the layer of the first as it is.
func (c *Code) Export(dir string) error {
	var shared, own fileset.Copy
	for to, entries := range map[*fileset.Copy]map[cache.Hash][]entry{&shared: c.parts, &own: c.own} {
		for _, e := range slices.Concat(slices.Collect(maps.Values(entries))...) {
			to.AddFileAs(c.nameOf(e), c.Cache.Path(e.key))
		}
	}
	for m := range c.Hashes {
		if name, err := filepath.Rel(c.Cache.Dir(), m.Path); err == nil && m.Download != nil {
			own.AddFileAs(name, m.Path)
		}
	}
	if err := shared.Write(filepath.Join(dir, "shared")); err != nil {
		return err
	}
	if err := own.Write(filepath.Join(dir, "own")); err != nil {
		return errors.Join(err, os.RemoveAll(filepath.Join(dir, "shared")))
	}
	return nil
}
