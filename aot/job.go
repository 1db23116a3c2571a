package aot

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/artifact"
)

// A job is one attempt to load one source with its parts.
type job struct {
	*Loader
	ctx       context.Context
	src       *source
	integrity string
	// willWait gives up the job's slot among Loader.lookups. It is called before anything that may take long, so that
	// cache hits do not queue behind a compile.
	willWait    func()
	checkSource func() error

	missed, compiled atomic.Bool

	mu sync.Mutex
	// origins has the parts that this job had to make or download.
	origins map[artifact.Part]Origin
	// releases keep parts in memory from their build until the entry is opened.
	releases []func()
}

func (j *job) load() (*Module, error) {
	j.origins = map[artifact.Part]Origin{}
	j.checkSource = sync.OnceValue(func() error { return j.src.check(j.integrity) })
	origin, obtained := Cached, false
	c, release, err := j.sources.use(j.ctx, j.src.hash, j.willWait, func() (c *code, err error) {
		obtained = true
		c, origin, err = j.obtainSource()
		return c, err
	})
	if err == nil {
		if err = checkPin(c.Integrity, j.integrity); err != nil {
			release()
		}
	}
	if err == nil {
		j.keepPartsStored(c)
	}
	origin = j.conclude(origin, obtained && err == nil)
	if err != nil {
		return nil, err
	}
	loaded := c.Loaded
	for _, p := range c.parts {
		use := artifact.PartUse{Key: p.key(j.Loader), UsualKey: p.variant.key(cache.Hash(p.name.Source)), Size: p.size, Compiled: j.origins[p.name] == Compiled}
		loaded.PartsUsed = append(loaded.PartsUsed, use)
	}
	return &Module{holder: artifact.Hold(&loaded), key: c.key, origin: origin, release: j.engine.runtimes.holdUntil(release)}, nil
}

func (j *job) obtainSource() (c *code, origin Origin, err error) {
	open := func(v variant, from content) (err error) {
		c, err = j.engine.open(from, j.storedPart)
		if err == nil {
			c.UsualKey = v.key(j.src.hash)
			c.key = j.locate(c.UsualKey)
		}
		return err
	}
	build := func() ([]byte, error) {
		b := j.builder(j.engine.target)
		b.splitting, b.storeAsPart = artifact.SplittingOf(j.ctx), j.storeAsPart
		return b.build(j.src.size, j.src.read)
	}
	origin, err = j.obtain(unit{j.src.hash, j.engine.runnable, open},
		recipe{j.engine.target, build, func(missed error) error { return j.explainMiss(j.src, missed) }})
	return c, origin, err
}

func (j *job) builder(target variant) builder {
	spent := func(d time.Duration) { j.count(func(s *Stats) { s.CompileTime += d }) }
	return builder{ctx: j.ctx, target: target, limits: j.engine.limits, recent: &j.recent, spent: spent}
}

// conclude adds the job to the loader's statistics. It returns Compiled if the entry or any part was compiled, else
// Fetched if any was fetched, else Cached.
func (j *job) conclude(ofEntry Origin, loadedAnew bool) Origin {
	for _, release := range j.releases {
		release()
	}
	seen := map[Origin]bool{ofEntry: true}
	j.count(func(s *Stats) {
		for _, origin := range j.origins {
			seen[origin] = true
			if origin == Compiled {
				s.PartsCompiled++
			}
		}
		if j.missed.Load() {
			s.Misses++
		} else if loadedAnew {
			s.Hits++
		}
		if j.compiled.Load() {
			s.Compiles++
		}
		if seen[Fetched] && loadedAnew {
			s.Fetches++
		}
	})
	for _, origin := range []Origin{Compiled, Fetched} {
		if seen[origin] {
			return origin
		}
	}
	return Cached
}
