package aot

import (
	"errors"
	"fmt"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/transient"
)

// A unit is what one entry holds: the artifact of a source or of a part.
type unit struct {
	hash cache.Hash
	// variants are those that will do, best first.
	variants []variant
	open     func(variant, content) error
}

// A recipe says how to compile a unit's artifact. If compiling is forbidden, whyMissing explains why the cache has
// none.
type recipe struct {
	target     variant
	build      func() ([]byte, error)
	whyMissing func(missed error) error
}

// A settled error comes from an entry that is intact. Another entry or a new compile would fail in the same way.
type settled struct{ error }

// obtain opens a unit from the cache, the remote cache or the compiler.
func (j *job) obtain(u unit, r recipe) (Origin, error) {
	missed := j.lookUp(u)
	if final, ok := errors.AsType[settled](missed); ok {
		return "", final.error
	}
	if missed == nil {
		return Cached, nil
	}
	if j.missed.Store(true); j.src.isAbsent() {
		return "", j.explainMissWithoutSource(u.hash, missed)
	}
	if err := j.checkSource(); err != nil {
		return "", err
	}
	j.willWait()
	store := j.store
	if !cache.IsMiss(missed) && !j.options.RequireCached {
		if err := j.storeFailed(missed); err != nil {
			return "", err
		}
		store = nil
	}
	found, fetched, outage := j.fetch(u)
	if fetched != nil {
		origin, err := j.fill(store, u, found, Fetched, func() ([]byte, error) { return fetched, nil })
		if _, refused := errors.AsType[unloadable](err); !refused {
			return origin, err
		}
		j.options.Logger.Warn("remote artifact refused", "path", j.src.name, "cause", err)
	}
	if j.options.RequireCached && outage != nil {
		return "", fmt.Errorf("not compiled, because of %s, and the remote cache failed: %w", mention.Setting("require-cached"), outage)
	}
	if j.options.RequireCached {
		return "", fmt.Errorf("not compiled, because of %s: %w", mention.Setting("require-cached"), r.whyMissing(missed))
	}
	origin, err := j.fill(store, u, r.target, Compiled, func() ([]byte, error) {
		j.compiled.Store(true)
		return r.build()
	})
	if refused, ok := errors.AsType[unloadable](err); ok {
		err = refused.error // The entry that needs this unit must not be taken for unloadable too.
	}
	return origin, err
}

// lookUp opens the best of the unit's variants that the store has. If there is none, it returns the most informative
// reason.
func (j *job) lookUp(u unit) error {
	missed := cache.ErrNotFound
	if j.store == nil {
		return missed
	}
	for _, v := range u.variants {
		entry, err := j.store.Get(v.key(u.hash))
		if err == nil {
			err = j.openEntry(u, v, entry)
			if _, refused := errors.AsType[unloadable](err); err != nil && !refused {
				return settled{err}
			}
		}
		_, isFromOtherRelease := errors.AsType[otherRelease](err)
		switch {
		case !cache.IsMiss(err):
			return err
		case errors.Is(err, cache.ErrNotFound):
			continue
		case !isFromOtherRelease:
			j.count(func(s *Stats) { s.Damaged++ })
			j.options.Logger.Warn("cache entry refused", "path", j.src.name, "cause", err)
		}
		missed = err
	}
	return missed
}

// openEntry loads an entry's code and closes the entry. If wasmtime refuses the code, the entry is removed and
// counts as a miss.
func (j *job) openEntry(u unit, v variant, entry *cache.Entry) error {
	defer entry.Close()
	err := u.open(v, entry)
	if _, refused := errors.AsType[unloadable](err); !refused {
		return err
	}
	if !j.options.RequireCached && !j.src.isAbsent() {
		_ = j.store.Remove(v.key(u.hash)) // Otherwise the rebuild would find it again.
	}
	return unloadable{&cache.InvalidError{Path: "entry " + u.hash.Short(), Cause: "wasmtime refuses it: " + err.Error()}}
}

// fetch asks the remote cache for the unit. It returns an error only for an outage. Other failures are logged and
// count as a miss.
func (j *job) fetch(u unit) (_ variant, _ []byte, outage error) {
	if j.options.Remote == nil {
		return variant{}, nil, nil
	}
	for _, v := range u.variants {
		fetched, err := j.options.Remote(j.ctx, v.key(u.hash))
		if err == nil {
			return v, fetched, nil
		}
		if !errors.Is(err, cache.ErrNotFound) {
			j.options.Logger.Warn("remote artifact refused", "path", j.src.name, "cause", err)
			if transient.Is(err) {
				outage = err
			}
			return variant{}, nil, outage
		}
	}
	j.options.Logger.Info("not in the remote cache", "path", j.src.name, "hash", u.hash.Short())
	return variant{}, nil, nil
}

// fill builds an artifact under its entry's lock, publishes it and opens it.
func (j *job) fill(store cache.Store, u unit, v variant, origin Origin, build func() ([]byte, error)) (Origin, error) {
	var built []byte
	var buildErr error
	if store != nil {
		entry, err := cache.GetOrBuild(j.ctx, store, v.key(u.hash), func() ([]byte, error) {
			built, buildErr = build()
			return built, buildErr
		})
		switch {
		case err == nil && built == nil: // Another process did the work while we waited.
			return Cached, j.openEntry(u, v, entry)
		case err == nil:
			return origin, j.openEntry(u, v, entry)
		case buildErr != nil || j.ctx.Err() != nil:
			return "", err
		}
		if err := j.storeFailed(err); err != nil {
			return "", err
		}
	}
	if built == nil {
		if built, buildErr = build(); buildErr != nil {
			return "", buildErr
		}
	}
	return origin, u.open(v, contentOf(built))
}

// storeFailed handles a store that cannot be used. It returns an error if one is required, and otherwise warns once and
// returns nil.
func (l *Loader) storeFailed(err error) error {
	if l.options.RequireStore {
		return fmt.Errorf("the cache cannot be used: %w", err)
	}
	if !l.storeHasFailed.Swap(true) {
		l.options.Logger.Warn("the cache cannot be used; going on without it", "cause", err)
	}
	return nil
}
