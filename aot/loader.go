package aot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/native/artifact"
)

// DefaultMaxSourceSize is the largest file that a [Loader] reads unless told otherwise.
const DefaultMaxSourceSize = 1 << 30

// ErrIntegrity reports a source that differs from its pin.
var ErrIntegrity = errors.New("does not match its pin")

// A Loader turns files into modules through a cache. Identical content is
// loaded once, however many paths or callers ask for it, and so is a large core
// module that several components contain. It is safe for concurrent use.
type Loader struct {
	engine         *Engine
	store          cache.Store
	disk           folder // nil unless the store is on disk
	options        LoaderOptions
	engineStarted  sync.Once
	storeHasFailed atomic.Bool
	// lookups bounds how many files are hashed and verified at once.
	lookups chan struct{}

	sources shared[cache.Hash, *code]
	parts   shared[artifact.Part, *part]
	recent  recentJobs
	// winchFailures remembers the parts that Winch failed on. Finding that out again can take most of a compile.
	winchFailures sync.Map

	mu    sync.Mutex
	stats Stats
}

// LoaderOptions adjust a [Loader].
type LoaderOptions struct {
	// RequireCached makes a miss an error that says why it missed.
	RequireCached bool
	// RequireStore makes a cache that cannot be used an error. By default the
	// loader warns once and goes on without it.
	RequireStore bool
	// MaxSourceSize defaults to [DefaultMaxSourceSize].
	MaxSourceSize int64
	// Remote is asked for an artifact before compiling. It must return only
	// what it has authenticated for that key, or else [cache.ErrNotFound] or
	// another error, which is logged.
	Remote func(context.Context, cache.Key) ([]byte, error)
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// Stats counts what a [Loader] has done. Damaged counts entries. Hits, Misses, Compiles and Fetches count loads,
// however many parts a load took.
type Stats struct {
	Hits, Misses, Damaged, Fetches, Compiles int
	CompileTime                              time.Duration
	// PartsCompiled counts the large core modules that no cache and no open module had.
	PartsCompiled int
}

// NewLoader returns a loader. It takes at most one set of options. With a nil store, it compiles everything that it
// cannot share with a module that is still open.
func NewLoader(engine *Engine, store cache.Store, options ...LoaderOptions) *Loader {
	l := &Loader{engine: engine, disk: folderOf(store)}
	if store != nil {
		l.store = releaseAwareStore{store}
	}
	l.lookups = make(chan struct{}, 2*runtime.GOMAXPROCS(0))
	if len(options) > 0 {
		l.options = options[0]
	}
	if l.options.MaxSourceSize <= 0 {
		l.options.MaxSourceSize = DefaultMaxSourceSize
	}
	if l.options.Logger == nil {
		l.options.Logger = slog.Default()
	}
	return l
}

// Stats returns the counts so far.
func (l *Loader) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stats
}

func (l *Loader) count(change func(*Stats)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.stats)
}

// Load returns the module in a file. An error starts with the path. Ending ctx
// ends any wait, and after [IsolateCompiles] also a compile that has begun.
func (l *Loader) Load(ctx context.Context, path string) (*Module, error) {
	return l.LoadPinned(ctx, path, "")
}

// LoadPinned is Load for a file that must have this SHA-256, in Subresource
// Integrity form, unless that is empty. Other content is [ErrIntegrity].
func (l *Loader) LoadPinned(ctx context.Context, path, integrity string) (*Module, error) {
	return l.LoadAs(ctx, path, path, integrity)
}

// LoadAs is LoadPinned for a file whose path means nothing to people, such as a
// download. Errors, logs and the cache's list call it name.
func (l *Loader) LoadAs(ctx context.Context, name, path, integrity string) (*Module, error) {
	const attempts = 3
	for attempt := 1; ; attempt++ {
		module, err := l.loadOnce(ctx, integrity, func() (*source, error) { return openSource(name, path, l.options.MaxSourceSize) })
		if err == nil {
			return module, nil
		}
		if attempt == attempts || !errors.Is(err, errSourceChanged) {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
}

// LoadBytes is Load for a source in memory, such as one from an [embed.FS]. The cache finds it by its content, as it does a file.
// Errors, logs and the cache's list call it name. wasm must not change during the call, and is not kept.
func (l *Loader) LoadBytes(ctx context.Context, name string, wasm []byte) (*Module, error) {
	module, err := l.loadOnce(ctx, "", func() (*source, error) { return sourceOf(name, wasm, l.options.MaxSourceSize) })
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return module, nil
}

// LoadCached returns the module whose source has this hash, for a source that is not at hand, as in a sealed image. The code
// is verified as at any load. Nothing can be compiled, so a miss is an error. Errors and logs call the module name.
func (l *Loader) LoadCached(ctx context.Context, name string, hash cache.Hash) (*Module, error) {
	module, err := l.loadOnce(ctx, "", func() (*source, error) { return &source{name: name, hash: hash}, nil })
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return module, nil
}

func (l *Loader) loadOnce(ctx context.Context, integrity string, open func() (*source, error)) (*Module, error) {
	switch {
	case l == nil || l.engine == nil:
		return nil, errors.New("the loader or its engine is nil; make one with aot.NewLoader")
	case ctx == nil:
		return nil, errors.New("the context is nil")
	}
	if err := l.engine.runtimes.enter(); err != nil {
		return nil, err
	}
	defer l.engine.runtimes.leave()
	select {
	case l.lookups <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	willWait := sync.OnceFunc(func() { <-l.lookups })
	defer willWait()
	l.engineStarted.Do(func() { // This overlaps with hashing the source.
		bug.Go(func() { l.engine.runtime(l.engine.target.winch) }, nil)
	})
	src, err := open()
	if err != nil {
		return nil, err
	}
	defer src.close()
	j := &job{Loader: l, ctx: ctx, src: src, integrity: integrity, willWait: willWait}
	module, err := j.load()
	if err != nil {
		return nil, err
	}
	if l.disk != nil && !src.isAbsent() {
		l.disk.AddName(src.hash, src.listedName())
	}
	return module, nil
}

func checkPin(actual, pinned string) error {
	if pinned != "" && actual != pinned {
		return fmt.Errorf("%w: it has %s, and %s is pinned", ErrIntegrity, actual, pinned)
	}
	return nil
}
