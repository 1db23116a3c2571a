package aot

import (
	"errors"
	"sync"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/artifact"
)

// An Origin says how a module's code was obtained.
type Origin string

// The origins of code. A module is Compiled if any of it was, and else Fetched if any of it was.
const (
	Compiled Origin = "compiled"
	Cached   Origin = "cached"
	Fetched  Origin = "fetched" // from a remote cache
)

type holder = artifact.Holder

// A Module is loaded native code.
type Module struct {
	holder
	key     cache.Key
	origin  Origin
	release func()
	closed  sync.Once
}

// Key returns the source's hash and the settings that the code was made with.
// It is zero for a module that did not come from a [Loader].
func (m *Module) Key() cache.Key { return m.key }

// Origin says how a [Loader] obtained the module.
func (m *Module) Origin() Origin { return m.origin }

// Close frees the code, unless other modules share it. It must not be called
// while the module is in use.
func (m *Module) Close() { m.closed.Do(m.release) }

// DeserializeModule is the inverse of [Engine.PrecompileModule]. The artifact
// is native code and is not checked for damage: it must come straight from
// PrecompileModule or from a [cache.Store].
//
// A [Loader] stores a component's large modules in entries of their own, so only
// a Loader can load the entry of such a component.
func (e *Engine) DeserializeModule(precompiled []byte) (*Module, error) {
	if err := e.runtimes.enter(); err != nil {
		return nil, err
	}
	defer e.runtimes.leave()
	c, err := e.open(contentOf(precompiled), func(artifact.Part, variant) (*part, func(), error) {
		return nil, nil, errors.New("the artifact needs other entries of its cache; load its source with a Loader")
	})
	if err != nil {
		return nil, err
	}
	return &Module{holder: artifact.Hold(&c.Loaded), release: e.runtimes.holdUntil(c.close)}, nil
}
