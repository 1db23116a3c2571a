package aot

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wasmfile"
	"github.com/runner/runner/internal/wrap"
)

// PrecompileModule compiles a component or core module, in binary or text form,
// to an artifact for [Engine.DeserializeModule]. The same source and settings
// give the same bytes. Concurrent calls queue to stay within a memory bound.
func (e *Engine) PrecompileModule(wasm []byte) ([]byte, error) {
	parallel, done := compiles().admit(int64(len(wasm)))
	defer done()
	return e.precompile(wasm, parallel)
}

func (e *Engine) precompile(wasm []byte, parallel bool) ([]byte, error) {
	binary, err := wasmfile.ToBinary(wasm)
	if err != nil {
		return nil, err
	}
	var failure error
	for _, way := range e.attempts(binary) {
		code, err := e.compile(way.source, way.Manifest, parallel)
		if failure = err; err == nil {
			defer code.Close()
			return e.serialize(code, way.Manifest, wasm)
		}
	}
	return nil, explainCompileError(failure)
}

type attempt struct {
	artifact.Manifest
	source []byte
}

// attempts lists the ways to compile binary, best first. The last is Cranelift
// on the untouched source, so its error is the one worth showing.
func (e *Engine) attempts(binary []byte) []attempt {
	attempts := []attempt{{artifact.Manifest{Component: wasmfile.IsComponent(binary)}, binary}}
	if !e.config.NoWrap {
		if wrapped, bindings := wrap.Rewrite(binary); wrapped != nil {
			attempts = slices.Insert(attempts, 0, attempt{artifact.Manifest{Component: true, Bindings: bindings}, wrapped})
		}
	}
	if e.config.QuickCompile {
		quick := attempts[0]
		quick.Winch = true
		attempts = slices.Insert(attempts, 0, quick)
	}
	return attempts
}

func (e *Engine) compile(binary []byte, manifest artifact.Manifest, parallel bool) (*capi.Code, error) {
	settings := capi.Settings{Winch: manifest.Winch, Portable: e.target.cpu != nativeCPU, Parallel: parallel}
	if settings.Portable && e.target.cpu != portableLevels()[0] {
		settings.Features = []string{e.target.cpu}
	}
	compiler, err := capi.NewEngine(settings)
	if err != nil {
		return nil, err
	}
	return compiler.Compile(binary, manifest.Component)
}

func (e *Engine) serialize(code *capi.Code, manifest artifact.Manifest, source []byte) ([]byte, error) {
	manifest.Fingerprint = e.target.fingerprint
	manifest.Integrity, manifest.SourceSize = artifact.Integrity(sha256.Sum256(source)), int64(len(source))
	manifest.Imports, manifest.Exports = code.Describe()
	for i, item := range manifest.Imports {
		if len(manifest.Bindings) > 0 {
			manifest.Imports[i].Functions = slices.DeleteFunc(item.Functions, wrap.IsTwin)
		}
	}
	serialized, err := code.Serialize()
	if err != nil {
		return nil, err
	}
	return manifest.Append(serialized)
}

func explainCompileError(err error) error {
	switch message := err.Error(); {
	case strings.Contains(message, "unexpected end-of-file"), strings.Contains(message, "is out of bounds (bound"):
		return fmt.Errorf("the file is cut short: %w", err)
	case strings.Contains(message, "component model async"):
		return fmt.Errorf("a WASI 0.3 (async) component, which runner does not support; build it for WASI 0.2: %w", err)
	default:
		return fmt.Errorf("cannot be compiled: %w", err)
	}
}
