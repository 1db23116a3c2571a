package aot

import (
	"errors"
	"os"
	"strings"

	"github.com/runner/runner/cache"
)

// A releaseAwareStore wraps a cache that other releases and architectures may use too. An entry has its usual name,
// unless another release's entry has that name. Then it is stored under releaseKey, so that both stay hits during a
// rollout. It uses only the methods of a Store, so it works through any wrapper around a [cache.Disk].
type releaseAwareStore struct{ cache.Store }

// A folder is the part of a [cache.Disk] that a loader uses besides its Store.
type folder interface {
	Dir() string
	Path(cache.Key) string
	List() ([]cache.Info, error)
	Names(hash string) []string
	AddName(cache.Hash, string)
	KeepAhead(entry, part cache.Key)
}

// folderOf unwraps a store until it finds one on disk. It returns nil if there is none.
func folderOf(store cache.Store) folder {
	switch store := store.(type) {
	case folder:
		return store
	case interface{ Unwrap() cache.Store }:
		return folderOf(store.Unwrap())
	}
	return nil
}

// An otherRelease is the miss on an entry that is intact but was made by another release.
type otherRelease struct{ error }

func (e otherRelease) Unwrap() error { return e.error }

// releaseKey returns key with a variant that is named after the release in its fingerprint.
func releaseKey(key cache.Key) cache.Key {
	release := cache.Sum([]byte(releaseOf(key.Fingerprint))).Short()[:8]
	key.Variant = strings.TrimPrefix(key.Variant+"-r"+release, "-")
	return key
}

// locate returns the key under which an entry is found on disk.
func (l *Loader) locate(key cache.Key) cache.Key {
	if l.disk != nil {
		if _, err := os.Lstat(l.disk.Path(releaseKey(key))); err == nil {
			return releaseKey(key)
		}
	}
	return key
}

// look checks an entry as Get does, without keeping it open.
func (s releaseAwareStore) look(key cache.Key) error {
	entry, err := s.Store.Get(key)
	if err != nil {
		return err
	}
	return entry.Close()
}

// isTaken reports whether a Get has failed because a sound entry of another release has the key's name.
func (s releaseAwareStore) isTaken(key cache.Key, failure error) bool {
	invalid, ok := errors.AsType[*cache.InvalidError](failure)
	if !ok {
		return false
	}
	stored, err := cache.Info{Path: invalid.Path}.Key()
	if err != nil || stored.Source != key.Source || releaseOf(stored.Fingerprint) == releaseOf(key.Fingerprint) {
		return false
	}
	key.Fingerprint = stored.Fingerprint
	return s.look(key) == nil // Damage can look like another fingerprint.
}

func (s releaseAwareStore) Get(key cache.Key) (*cache.Entry, error) {
	if entry, err := s.Store.Get(releaseKey(key)); !errors.Is(err, cache.ErrNotFound) {
		return entry, err
	}
	entry, err := s.Store.Get(key)
	if s.isTaken(key, err) {
		return nil, otherRelease{err}
	}
	return entry, err
}

// usesReleaseKey reports whether there is an entry, sound or not, under this release's own name for key.
func (s releaseAwareStore) usesReleaseKey(key cache.Key) bool {
	return !errors.Is(s.look(releaseKey(key)), cache.ErrNotFound)
}

func (s releaseAwareStore) Put(key cache.Key, artifact []byte) error {
	if s.usesReleaseKey(key) || s.isTaken(key, s.look(key)) {
		key = releaseKey(key)
	}
	return s.Store.Put(key, artifact)
}

func (s releaseAwareStore) Remove(key cache.Key) error {
	if s.usesReleaseKey(key) {
		key = releaseKey(key)
	}
	return s.Store.Remove(key)
}
