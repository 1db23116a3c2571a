package aot

import (
	"errors"
	"os"
	"strings"

	"github.com/runner/runner/cache"
)

// besideOtherReleases is a cache that other releases and architectures may use too. An entry has its
// usual name, unless another release's entry has that. Then it steps aside to a variant that is named
// after this release, so that both stay hits in a rollout.
//
// It uses only the methods of a Store, so it works through any wrapper around a [cache.Disk].
type besideOtherReleases struct{ cache.Store }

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

func aside(key cache.Key) cache.Key {
	release := cache.Sum([]byte(releaseOf(key.Fingerprint))).Short()[:8]
	key.Variant = strings.TrimPrefix(key.Variant+"-r"+release, "-")
	return key
}

// locate returns the key under which an entry is found on disk.
func (l *Loader) locate(key cache.Key) cache.Key {
	if l.disk != nil {
		if _, err := os.Lstat(l.disk.Path(aside(key))); err == nil {
			return aside(key)
		}
	}
	return key
}

// look checks an entry as Get does, without keeping it open.
func (s besideOtherReleases) look(key cache.Key) error {
	entry, err := s.Store.Get(key)
	if err != nil {
		return err
	}
	return entry.Close()
}

// isTaken reports whether a Get has failed because a sound entry of another release has the key's name.
func (s besideOtherReleases) isTaken(key cache.Key, failure error) bool {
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

func (s besideOtherReleases) Get(key cache.Key) (*cache.Entry, error) {
	if entry, err := s.Store.Get(aside(key)); !errors.Is(err, cache.ErrNotFound) {
		return entry, err
	}
	entry, err := s.Store.Get(key)
	if s.isTaken(key, err) {
		return nil, otherRelease{err}
	}
	return entry, err
}

func (s besideOtherReleases) hasSteppedAside(key cache.Key) bool {
	return !errors.Is(s.look(aside(key)), cache.ErrNotFound)
}

func (s besideOtherReleases) Put(key cache.Key, artifact []byte) error {
	if s.hasSteppedAside(key) || s.isTaken(key, s.look(key)) {
		key = aside(key)
	}
	return s.Store.Put(key, artifact)
}

func (s besideOtherReleases) Remove(key cache.Key) error {
	if s.hasSteppedAside(key) {
		key = aside(key)
	}
	return s.Store.Remove(key)
}
