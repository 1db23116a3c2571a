package aot_test

import (
	"context"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
)

// A mapStore is written as a program would, with only what package cache exports.
type mapStore struct{ artifacts sync.Map }

func (m *mapStore) Get(key cache.Key) (*cache.Entry, error) {
	if artifact, found := m.artifacts.Load(key); found {
		return cache.NewEntry(artifact.([]byte)), nil
	}
	return nil, cache.ErrNotFound
}

func (m *mapStore) Put(key cache.Key, artifact []byte) error {
	m.artifacts.Store(key, artifact)
	return nil
}

func (m *mapStore) Remove(key cache.Key) error {
	m.artifacts.Delete(key)
	return nil
}

func (*mapStore) Lock(context.Context, cache.Key) (func(), error) { return func() {}, nil }

func wantOrigins(t *testing.T, engine *aot.Engine, store cache.Store, origins ...aot.Origin) {
	t.Helper()
	for _, want := range origins {
		module := get(aot.NewLoader(engine, store).Load(t.Context(), hello))
		if module.Close(); module.Origin() != want {
			t.Errorf("the module was %s, want %s", module.Origin(), want)
		}
	}
}

func TestAStoreCanBeWrittenOutsideItsPackage(t *testing.T) {
	wantOrigins(t, newEngine(aot.Config{}), &mapStore{}, aot.Compiled, aot.Cached)
}

type (
	opaque    struct{ cache.Store }
	embedding struct{ *cache.Disk }
	unwraps   struct{ cache.Store }
)

func (u unwraps) Unwrap() cache.Store { return u.Store }

func TestReleasesShareADiskThroughAnyWrapper(t *testing.T) {
	engine := newEngine(aot.Config{})
	for name, wrap := range map[string]func(*cache.Disk) cache.Store{
		"opaque":    func(d *cache.Disk) cache.Store { return opaque{d} },
		"embedding": func(d *cache.Disk) cache.Store { return embedding{d} },
		"unwraps":   func(d *cache.Disk) cache.Store { return unwraps{embedding{d}} },
	} {
		disk, theirs := get(cache.Open(t.TempDir()+"/cache")), engine.Key(cache.Sum(get(os.ReadFile(hello))))
		theirs.Fingerprint = strings.Replace(theirs.Fingerprint, "manifest=", "manifest=9", 1)
		get(0, disk.Put(theirs, []byte("of another release")))

		wantOrigins(t, engine, wrap(disk), aot.Compiled, aot.Cached)
		wantOrigins(t, engine, disk, aot.Cached)
		if entry, err := disk.Get(theirs); err != nil || entry.Close() != nil {
			t.Errorf("%s: the other release has lost its entry: %v", name, err)
		}
	}
}

func TestAWrapperThatShowsItsDiskKeepsTheNames(t *testing.T) {
	disk := get(cache.Open(t.TempDir() + "/cache"))
	wantOrigins(t, newEngine(aot.Config{}), unwraps{embedding{disk}}, aot.Compiled)
	if names := disk.Names(get(disk.List())[0].Hash); len(names) != 1 || !strings.HasSuffix(names[0], "/hello.wasm") {
		t.Errorf("the entry's names are %q", names)
	}
}
