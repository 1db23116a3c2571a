package cache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/runner/runner/internal/base/lazy"
)

// Format names the on-disk layout and is the first folder under the root.
const Format = "v1"

// A Key identifies one artifact.
type Key struct {
	// Source is the hash of the bytes that were compiled.
	Source Hash
	// Wasmtime is the engine's major version.
	Wasmtime int
	// Variant lets several artifacts of one source coexist. It is empty for
	// default settings, else lower-case letters, digits and hyphens.
	Variant string
	// Fingerprint describes everything but the source that shaped the artifact.
	Fingerprint string
}

var variantPattern = lazy.Regexp(`^[a-z0-9-]*$`)

func (k Key) validate() error {
	switch {
	case k.Wasmtime <= 0:
		return fmt.Errorf("cache key: wasmtime version %d is not positive", k.Wasmtime)
	case !variantPattern().MatchString(k.Variant):
		return fmt.Errorf("cache key: variant %q may hold only a-z, 0-9 and -", k.Variant)
	case len(k.Fingerprint) > maxFingerprint:
		return fmt.Errorf("cache key: fingerprint is longer than %d bytes", maxFingerprint)
	}
	return nil
}

// A Store keeps artifacts. Its methods are safe for concurrent use, and those
// of a [Disk] are safe across processes too.
//
// An implementation must file an entry under all of its Key, or answer a Get for another
// fingerprint with an [*InvalidError]. One that wraps another should embed the [*Disk], or have a
// method Unwrap() Store. A loader can then also note names and keep parts from being evicted first.
type Store interface {
	// Get returns a verified entry, which the caller must close. It takes no
	// lock. An absent entry is [ErrNotFound]; one that is damaged or was made
	// from something else is an [*InvalidError].
	Get(Key) (*Entry, error)
	// Put publishes an artifact in one step, replacing any entry in its place.
	// Entries that are already open keep their old content.
	Put(Key, []byte) error
	// Remove deletes an entry. Removing an absent one is not an error.
	Remove(Key) error
	// Lock excludes other holders of the key's lock until unlock is called or
	// the holder dies. It saves repeated work; Put is safe without it.
	Lock(context.Context, Key) (unlock func(), err error)
}

// ErrNotFound reports that nothing is stored under a key.
var ErrNotFound = errors.New("not in the cache")

// An InvalidError reports an entry that exists and must not be used.
type InvalidError struct {
	Path  string
	Cause string
}

func (e *InvalidError) Error() string { return e.Path + ": " + e.Cause }

// IsMiss reports whether storing the artifact again would cure err.
func IsMiss(err error) bool {
	var invalid *InvalidError
	return errors.Is(err, ErrNotFound) || errors.As(err, &invalid)
}

// An Entry is a verified artifact. It stays readable after it is replaced,
// removed or evicted.
type Entry struct {
	artifact *io.SectionReader
	file     *os.File
}

// NewEntry returns an entry for an artifact in memory, which must not be changed afterwards. It
// is for other implementations of [Store], which must have checked the bytes first: they are run as native code.
func NewEntry(artifact []byte) *Entry {
	return &Entry{artifact: io.NewSectionReader(bytes.NewReader(artifact), 0, int64(len(artifact)))}
}

// Size returns the artifact's length in bytes.
func (e *Entry) Size() int64 { return e.artifact.Size() }

// ReadAt reads part of the artifact.
func (e *Entry) ReadAt(p []byte, off int64) (int, error) { return e.artifact.ReadAt(p, off) }

// Bytes returns a copy of the artifact.
func (e *Entry) Bytes() ([]byte, error) {
	data := make([]byte, e.Size())
	if _, err := io.ReadFull(io.NewSectionReader(e, 0, e.Size()), data); err != nil {
		return nil, err
	}
	return data, nil
}

// File returns the open file that was verified, for mapping, or nil if the
// entry is not on disk. The artifact starts at offset 0; a trailer follows it.
func (e *Entry) File() *os.File { return e.file }

// Close releases the entry.
func (e *Entry) Close() error {
	if e.file == nil {
		return nil
	}
	return e.file.Close()
}

// GetOrBuild returns the entry for key, calling build and storing its result
// on a miss. Of all callers that miss together, one builds and the rest wait.
// An error from build is returned as it is and never stored.
func GetOrBuild(ctx context.Context, store Store, key Key, build func() ([]byte, error)) (*Entry, error) {
	if entry, err := store.Get(key); !IsMiss(err) {
		return entry, err
	}
	unlock, err := store.Lock(ctx, key)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if entry, err := store.Get(key); !IsMiss(err) {
		return entry, err
	}
	artifact, err := build()
	if err != nil {
		return nil, err
	}
	if err := store.Put(key, artifact); err != nil {
		return nil, err
	}
	entry, err := store.Get(key)
	if IsMiss(err) { // Someone removed or replaced it already.
		return NewEntry(artifact), nil
	}
	return entry, err
}
