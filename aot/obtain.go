package aot

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/runner/runner/cache"
)

// obtain gets a source's code from the cache, the remote cache or the compiler.
// It calls willWait before anything that may take long.
func (l *Loader) obtain(ctx context.Context, src *source, integrity string, willWait func()) (result, error) {
	found, missed := l.lookUp(src)
	if missed == nil {
		l.count(func(s *Stats) { s.Hits++ })
		return found, nil
	}
	if errors.Is(missed, errUnfit) {
		return result{}, missed
	}
	l.count(func(s *Stats) { s.Misses++ })

	if err := src.check(integrity); err != nil {
		return result{}, err
	}
	willWait()
	store := l.store
	if !cache.IsMiss(missed) && !l.options.RequireCached {
		if err := l.storeFailed(missed); err != nil {
			return result{}, err
		}
		store = nil
	}
	if key, fetched := l.fetch(ctx, src); fetched != nil {
		found, err := l.fill(ctx, store, key, Fetched, func() ([]byte, error) { return fetched, nil })
		if err == nil {
			l.count(func(s *Stats) { s.Fetches++ })
			return found, nil
		}
		l.options.Logger.Warn("remote artifact refused", "path", src.path, "cause", err)
	}
	if l.options.RequireCached {
		return result{}, fmt.Errorf("not compiled, because of --require-cached: %w", l.explainMiss(src, missed))
	}
	return l.fill(ctx, store, l.engine.Key(src.hash), Compiled, func() ([]byte, error) {
		// The source is read only now, so that a queue of large ones holds no memory.
		parallel, done := compiles().admit(src.size)
		defer done()
		wasm, err := src.read()
		if err != nil {
			return nil, err
		}
		start := time.Now()
		defer l.count(func(s *Stats) { s.Compiles++; s.CompileTime += time.Since(start) })
		return l.engine.precompile(wasm, parallel)
	})
}

// lookUp loads the best entry that this CPU can run. Failing that, it returns
// the most telling reason.
func (l *Loader) lookUp(src *source) (result, error) {
	return l.eachEntry(src, func(key cache.Key, entry *cache.Entry) (result, error) {
		return l.loadEntry(key, entry, Cached)
	})
}

func (l *Loader) loadEntry(key cache.Key, entry *cache.Entry, origin Origin) (result, error) {
	loaded, err := l.engine.loadEntry(entry)
	if errors.Is(err, errUnfit) { // The entry is sound; compiling again would change nothing.
		return result{}, err
	}
	if err != nil {
		if !l.options.RequireCached {
			_ = l.store.Remove(key) // Or else it would be found again under the lock.
		}
		return result{}, &cache.InvalidError{Path: "entry " + key.Source.Short(), Cause: "wasmtime refuses it: " + err.Error()}
	}
	return result{loaded, key, origin}, nil
}

func (l *Loader) eachEntry(src *source, use func(cache.Key, *cache.Entry) (result, error)) (result, error) {
	missed := cache.ErrNotFound
	if l.store == nil {
		return result{}, missed
	}
	for _, variant := range l.engine.runnable {
		key := variant.key(src.hash)
		entry, err := l.store.Get(key)
		if err == nil {
			var found result
			found, err = use(key, entry)
			_ = entry.Close()
			if err == nil {
				return found, nil
			}
		}
		if !cache.IsMiss(err) {
			return result{}, err
		}
		if !errors.Is(err, cache.ErrNotFound) {
			l.count(func(s *Stats) { s.Damaged++ })
			l.options.Logger.Warn("cache entry refused", "path", src.path, "cause", err)
			missed = err
		}
	}
	return result{}, missed
}

func (l *Loader) fetch(ctx context.Context, src *source) (cache.Key, []byte) {
	if l.options.Remote == nil {
		return cache.Key{}, nil
	}
	for _, variant := range l.engine.runnable {
		key := variant.key(src.hash)
		fetched, err := l.options.Remote(ctx, key)
		if err == nil {
			return key, fetched
		}
		if !errors.Is(err, cache.ErrNotFound) {
			l.options.Logger.Warn("remote artifact refused", "path", src.path, "cause", err)
			return cache.Key{}, nil
		}
	}
	l.options.Logger.Info("not in the remote cache", "path", src.path)
	return cache.Key{}, nil
}

// fill builds an artifact under its entry's lock, publishes it and loads it.
func (l *Loader) fill(ctx context.Context, store cache.Store, key cache.Key, origin Origin, build func() ([]byte, error)) (result, error) {
	var built []byte
	var buildErr error
	if store != nil {
		entry, err := cache.GetOrBuild(ctx, store, key, func() ([]byte, error) {
			built, buildErr = build()
			return built, buildErr
		})
		switch {
		case err == nil:
			defer entry.Close()
			if built == nil { // Another process did the work while we waited.
				origin = Cached
			}
			return l.loadEntry(key, entry, origin)
		case buildErr != nil || ctx.Err() != nil:
			return result{}, err
		}
		if err := l.storeFailed(err); err != nil {
			return result{}, err
		}
	}
	if built == nil {
		if built, buildErr = build(); buildErr != nil {
			return result{}, buildErr
		}
	}
	loaded, err := l.engine.loadBytes(built)
	return result{loaded, key, origin}, err
}

func (l *Loader) storeFailed(err error) error {
	if l.options.RequireStore {
		return fmt.Errorf("the cache cannot be used: %w", err)
	}
	l.warned.Do(func() { l.options.Logger.Warn("the cache cannot be used; going on without it", "cause", err) })
	return nil
}
