package cache_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/runner/runner/cache"
)

func keyOf(source string) cache.Key {
	return cache.Key{Source: cache.Sum([]byte(source)), Wasmtime: 48, Fingerprint: "current"}
}

type fataler interface {
	Helper()
	Fatal(...any)
}

func must(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, options ...cache.Option) *cache.Disk {
	disk, err := cache.Open(t.TempDir()+"/cache", options...)
	must(t, err)
	return disk
}

func read(store cache.Store, key cache.Key) (string, error) {
	entry, err := store.Get(key)
	if err != nil {
		return "", err
	}
	defer entry.Close()
	data, err := entry.Bytes()
	return string(data), err
}

func wantContent(t *testing.T, store cache.Store, key cache.Key, want string) {
	t.Helper()
	if got, err := read(store, key); err != nil || got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestStores(t *testing.T) {
	stores := map[string]func(*testing.T) cache.Store{
		"disk":   func(t *testing.T) cache.Store { return open(t) },
		"memory": func(*testing.T) cache.Store { return cache.NewMemory() },
	}
	for kind, newStore := range stores {
		for name, test := range storeTests {
			t.Run(kind+"/"+name, func(t *testing.T) { test(t, newStore(t)) })
		}
	}
}

var storeTests = map[string]func(*testing.T, cache.Store){
	"put, get and remove": func(t *testing.T, store cache.Store) {
		key := keyOf("a")
		must(t, store.Remove(key))
		for _, content := range []string{"code", "", "other code"} {
			artifact := []byte(content)
			must(t, store.Put(key, artifact))
			clear(artifact)
			wantContent(t, store, key, content)
		}
		must(t, store.Remove(key))
		if _, err := store.Get(key); !errors.Is(err, cache.ErrNotFound) {
			t.Errorf("after Remove: %v", err)
		}
	},
	"variants and versions coexist": func(t *testing.T, store cache.Store) {
		keys := []cache.Key{keyOf("a"), keyOf("a"), keyOf("a"), keyOf("b")}
		keys[1].Variant, keys[2].Wasmtime = "x86-64-v2", 25
		for i, key := range keys {
			must(t, store.Put(key, fmt.Append(nil, i)))
		}
		for i, key := range keys {
			wantContent(t, store, key, fmt.Sprint(i))
		}
	},
	"another fingerprint or full hash is refused": func(t *testing.T, store cache.Store) {
		must(t, store.Put(keyOf("a"), []byte("code")))
		otherSettings, sameName := keyOf("a"), keyOf("a")
		otherSettings.Fingerprint = "other"
		sameName.Source[31]++
		for _, key := range []cache.Key{otherSettings, sameName} {
			if _, err := store.Get(key); !errors.As(err, new(*cache.InvalidError)) {
				t.Errorf("got %v", err)
			}
		}
	},
	"a key cannot name a path": func(t *testing.T, store cache.Store) {
		key := keyOf("a")
		key.Variant = "../../x"
		if store.Put(key, nil) == nil || store.Put(cache.Key{}, nil) == nil {
			t.Error("a malformed key was stored")
		}
	},
	"an open entry outlives its replacement": func(t *testing.T, store cache.Store) {
		must(t, store.Put(keyOf("a"), []byte("old")))
		entry, err := store.Get(keyOf("a"))
		must(t, err)
		defer entry.Close()
		must(t, store.Put(keyOf("a"), []byte("new")))
		must(t, store.Remove(keyOf("a")))
		if data, err := entry.Bytes(); !bytes.Equal(data, []byte("old")) {
			t.Errorf("got %q, %v", data, err)
		}
	},
	"a lock excludes, and a waiter can give up": func(t *testing.T, store cache.Store) {
		unlock, err := store.Lock(t.Context(), keyOf("a"))
		must(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
		defer cancel()
		if _, err := store.Lock(ctx, keyOf("a")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("second lock: %v", err)
		}
		unlockOther, err := store.Lock(t.Context(), keyOf("b"))
		must(t, err)
		unlockOther()
		unlock()
		unlock, err = store.Lock(t.Context(), keyOf("a"))
		must(t, err)
		unlock()
	},
	"one of many builds": func(t *testing.T, store cache.Store) {
		var builds atomic.Int32
		var callers sync.WaitGroup
		for range 16 {
			callers.Go(func() {
				entry, err := cache.GetOrBuild(t.Context(), store, keyOf("a"), func() ([]byte, error) {
					builds.Add(1)
					time.Sleep(10 * time.Millisecond)
					return []byte("code"), nil
				})
				if err != nil || entry.Size() != 4 || entry.Close() != nil {
					t.Errorf("got %v, %v", entry, err)
				}
			})
		}
		if callers.Wait(); builds.Load() != 1 {
			t.Errorf("%d builds", builds.Load())
		}
	},
	"an error is not stored": func(t *testing.T, store cache.Store) {
		failure := errors.New("no")
		if _, err := cache.GetOrBuild(t.Context(), store, keyOf("a"), func() ([]byte, error) { return nil, failure }); !errors.Is(err, failure) {
			t.Errorf("got %v", err)
		}
		if _, err := store.Get(keyOf("a")); !errors.Is(err, cache.ErrNotFound) {
			t.Errorf("got %v", err)
		}
	},
}
