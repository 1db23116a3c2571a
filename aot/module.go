package aot

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
)

func init() {
	artifact.Of = func(module any) *artifact.Loaded { return module.(*Module).loaded }
}

var errUnfit = errors.New("needs more than an instance may have")

// An Origin says how a module's code was obtained.
type Origin string

// The origins of code.
const (
	Compiled Origin = "compiled"
	Cached   Origin = "cached"
	Fetched  Origin = "fetched" // from a remote cache
)

// A Module is loaded native code.
type Module struct {
	loaded  *artifact.Loaded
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
func (e *Engine) DeserializeModule(precompiled []byte) (*Module, error) {
	loaded, err := e.loadBytes(precompiled)
	if err != nil {
		return nil, err
	}
	return &Module{loaded: loaded, release: loaded.Code.Close}, nil
}

func (e *Engine) loadBytes(precompiled []byte) (*artifact.Loaded, error) {
	return e.load(bytes.NewReader(precompiled), func(runtime *capi.Engine, isComponent bool) (*capi.Code, error) {
		return runtime.Load(precompiled, isComponent)
	})
}

func (e *Engine) loadEntry(entry *cache.Entry) (*artifact.Loaded, error) {
	return e.load(entry, func(runtime *capi.Engine, isComponent bool) (*capi.Code, error) {
		if file := entry.File(); file != nil {
			// Mapping fails on a noexec mount or without /proc; a copy still works.
			if code, err := runtime.Map(file, isComponent); err == nil {
				return code, nil
			}
		}
		precompiled, err := entry.Bytes()
		if err != nil {
			return nil, err
		}
		return runtime.Load(precompiled, isComponent)
	})
}

func (e *Engine) load(content artifact.Content, open func(*capi.Engine, bool) (*capi.Code, error)) (*artifact.Loaded, error) {
	manifest, err := artifact.Read(content)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(e.runnable, func(v variant) bool { return v.fingerprint == manifest.Fingerprint }) {
		return nil, fmt.Errorf("the artifact has fingerprint %q, and this engine has %q", manifest.Fingerprint, e.target.fingerprint)
	}
	runtimeFor := e.cranelift
	if manifest.Winch {
		runtimeFor = e.winch
	}
	runtime, err := runtimeFor()
	if err != nil {
		return nil, err
	}
	code, err := open(runtime, manifest.Component)
	if err != nil && strings.Contains(err.Error(), "pooling allocator") {
		return nil, fmt.Errorf("%w: %w", errUnfit, err)
	}
	if err != nil {
		return nil, err
	}
	return &artifact.Loaded{Manifest: manifest, Code: code}, nil
}
