package aot

import (
	"errors"
	"io/fs"
	"os"
	"sync"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
)

// A part is the code of a large core module. It has a cache entry of its own, and all loaded components that contain
// the module share one copy in memory.
type part struct {
	name    artifact.Part
	variant variant
	module  *capi.Module
	size    int64
	// state is needed only to build an entry that names the part, so it is read from the part's manifest only then.
	state func() (component.State, error)

	mu   sync.Mutex
	file fs.FileInfo // of its entry when that was verified, or nil
}

func (p *part) close() { p.module.Close() }

func (p *part) key(l *Loader) cache.Key { return l.locate(p.variant.key(cache.Hash(p.name.Source))) }

// partCode is how to get a part's module if it must be compiled.
type partCode struct {
	size int64 // of the code, at most
	get  func() ([]byte, error)
}

// storeAsPart loads or compiles a module as a part, and returns how the entry being built refers to it.
func (j *job) storeAsPart(module *component.Module, winch bool) (artifact.Module, error) {
	v := j.engine.target.forParts(winch)
	name := artifact.Part{Source: artifact.Hash(cache.Sum(module.Binary)), Fingerprint: v.fingerprint}
	if failure, failed := j.winchFailures.Load(name); failed {
		return artifact.Module{}, failure.(error)
	}
	p, release, err := j.usePart(name, v, partCode{int64(module.CodeSize), func() ([]byte, error) { return module.Binary, nil }})
	if err != nil {
		if winch && isCompileError(err) {
			j.winchFailures.Store(name, err)
		}
		return artifact.Module{}, err
	}
	j.mu.Lock()
	j.releases = append(j.releases, release)
	j.mu.Unlock()
	if j.disk != nil { // Otherwise storing the entry might evict the part.
		j.disk.KeepAhead(j.engine.Key(j.src.hash), p.key(j.Loader))
	}
	state, err := p.state()
	return artifact.Module{Part: &name, State: state}, err
}

// storedPart gets a part that an entry names.
func (j *job) storedPart(name artifact.Part, v variant) (*part, func(), error) {
	return j.usePart(name, v, j.partInSource(name))
}

// usePart returns a part that is already in memory, or else obtains it. The caller must call the function to release
// it.
func (j *job) usePart(name artifact.Part, v variant, source partCode) (*part, func(), error) {
	return j.parts.use(j.ctx, name, j.willWait, func() (*part, error) {
		p := &part{name: name, variant: v}
		return p, j.obtainPart(p, source, func(from content) error {
			text, err := artifact.ReadText(from)
			if err != nil {
				return unloadable{err}
			}
			p.size, p.state = from.Size(), sync.OnceValues(func() (component.State, error) { return stateOfPart(text) })
			p.module, err = openModule(j.engine.runtime(v.winch), from, artifact.Span{Size: from.Size()})
			return err
		})
	})
}

func stateOfPart(text artifact.ManifestText) (component.State, error) {
	manifest, err := text.Parse()
	if err != nil || len(manifest.Modules) != 1 {
		return component.State{}, errors.New("one of its parts has no manifest; remove that with `runner cache rm`")
	}
	return manifest.Modules[0].State, nil
}

func (j *job) obtainPart(p *part, source partCode, open func(content) error) error {
	hash := cache.Hash(p.name.Source)
	build := func() ([]byte, error) {
		var binary []byte
		get := func() (_ []byte, err error) {
			binary, err = source.get()
			return binary, err
		}
		describe := func() artifact.Manifest { return describeSource(binary, p.variant)() }
		return j.builder(p.variant).buildCore(source.size, get, describe, p.variant.winch)
	}
	origin, err := j.obtain(unit{hash, []variant{p.variant}, func(_ variant, from content) error {
		p.file, _ = from.File().Stat() // An entry in memory has no file, which leaves this nil.
		return open(from)
	}}, recipe{p.variant, build, func(missed error) error { return explainMissingPart(hash, missed) }})
	if err == nil && origin != Cached {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.origins[p.name] = origin
	}
	return err
}

// partInSource finds a part's module in the source again. Only its hash identifies it.
func (j *job) partInSource(name artifact.Part) partCode {
	return partCode{j.src.size, func() ([]byte, error) {
		source, err := j.src.read()
		if err != nil {
			return nil, err
		}
		binary, err := j.builder(j.engine.target).toBinary(source)
		if err != nil {
			return nil, err
		}
		decoded, err := component.Decode(binary)
		if err != nil {
			return nil, err
		}
		for _, splitting := range []component.Splitting{component.SplitLarge, component.SplitNone} {
			flat, err := decoded.Flatten(splitting)
			if err != nil {
				return nil, err
			}
			for _, module := range flat.Modules {
				if component.SplitLarge.Takes(module) && artifact.Hash(cache.Sum(module.Binary)) == name.Source {
					return module.Binary, nil
				}
			}
		}
		return nil, errors.New("its entry names a part that it does not contain; remove that with `runner cache rm`")
	}}
}

// keepPartsStored makes the use of an entry count as a use of its parts, and
// stores again any that was in memory when its entry was removed or replaced.
func (j *job) keepPartsStored(c *code) {
	if len(c.parts) == 0 || j.disk == nil || j.options.RequireCached || j.src.isAbsent() {
		return
	}
	if _, err := os.Lstat(j.disk.Path(c.key)); err != nil {
		return // Nothing that is stored needs them.
	}
	for _, p := range c.parts {
		if err := j.restore(p); err != nil && j.ctx.Err() == nil {
			j.options.Logger.Warn("a part is missing from the cache and could not be stored again", "path", j.src.name, "cause", err)
		}
		j.disk.KeepAhead(c.key, p.key(j.Loader))
	}
}

// restore stores a loaded part again, unless its entry is still the file that was verified.
func (j *job) restore(p *part) error {
	if !p.mu.TryLock() {
		return nil // Another job is storing it.
	}
	defer p.mu.Unlock()
	stored, err := os.Lstat(j.disk.Path(p.key(j.Loader)))
	isAsVerified := p.file != nil && err == nil && os.SameFile(stored, p.file) && stored.Size() == p.file.Size()
	// A part has no file if it was evicted as soon as it was stored, or if the cache cannot be written. Only the first
	// is worth a compile.
	if isAsVerified || p.file == nil && j.storeHasFailed.Load() {
		return nil
	}
	return j.obtainPart(p, j.partInSource(p.name), func(content) error { return nil })
}
