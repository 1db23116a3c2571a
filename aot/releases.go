package aot

import (
	"errors"
	"os"
	"strings"

	"github.com/runner/runner/cache"
)

// besideOtherReleases is a cache that other releases and architectures may use too.
// An entry has its
// usual name, unless another release's entry has that. Then it steps aside to a
// variant that is named after this release, so that both stay hits in a rollout.
type besideOtherReleases struct{ *cache.Disk }

// An otherRelease is a miss on an entry that is sound, and not for this release.
type otherRelease struct{ error }

func (e otherRelease) Unwrap() error { return e.error }

func aside(key cache.Key) cache.Key {
	release := cache.Sum([]byte(releaseOf(key.Fingerprint))).Short()[:8]
	key.Variant = strings.TrimPrefix(key.Variant+"-r"+release, "-")
	return key
}

// locate returns the key under which an entry is found.
func (s besideOtherReleases) locate(key cache.Key) cache.Key {
	if _, err := os.Lstat(s.Path(aside(key))); err == nil {
		return aside(key)
	}
	return key
}

func (l *Loader) locate(key cache.Key) cache.Key {
	if l.disk == nil {
		return key
	}
	return besideOtherReleases{l.disk}.locate(key)
}

func (s besideOtherReleases) isTaken(key cache.Key) bool {
	info := cache.Info{Path: s.Path(key), Hash: key.Source.Short()}
	if stored, err := info.Key(); err != nil || stored.Source != key.Source || releaseOf(stored.Fingerprint) == releaseOf(key.Fingerprint) {
		return false
	}
	entry, err := s.Verify(info) // Damage can look like another fingerprint.
	return err == nil && entry.Close() == nil
}

func (s besideOtherReleases) Get(key cache.Key) (*cache.Entry, error) {
	if entry, err := s.Disk.Get(aside(key)); !errors.Is(err, cache.ErrNotFound) {
		return entry, err
	}
	entry, err := s.Disk.Get(key)
	if _, invalid := errors.AsType[*cache.InvalidError](err); invalid && s.isTaken(key) {
		return nil, otherRelease{err}
	}
	return entry, err
}

func (s besideOtherReleases) Put(key cache.Key, artifact []byte) error {
	if s.isTaken(key) {
		return s.Disk.Put(aside(key), artifact)
	}
	return s.Disk.Put(s.locate(key), artifact)
}

func (s besideOtherReleases) Remove(key cache.Key) error { return s.Disk.Remove(s.locate(key)) }
