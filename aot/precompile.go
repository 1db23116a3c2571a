package aot

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/transient"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/native/compiler"
	"github.com/runner/runner/internal/native/wasmfile"
	"github.com/runner/runner/internal/wasm/component"
)

// PrecompileModule compiles a component or core module, in binary or text form,
// to a self-contained artifact for [Engine.DeserializeModule]. The same source and
// settings give the same bytes. Concurrent calls queue to stay within a memory bound.
func (e *Engine) PrecompileModule(wasm []byte) ([]byte, error) {
	b := builder{ctx: context.Background(), splitting: component.SplitNone, target: e.target, limits: e.limits, spent: func(time.Duration) {}}
	return b.build(int64(len(wasm)), func() ([]byte, error) { return wasm, nil })
}

// A builder makes artifacts.
type builder struct {
	ctx       context.Context
	target    variant
	limits    compiler.Limits
	recent    *recentJobs // may be nil
	splitting component.Splitting
	// storeAsPart stores a large module as a part. The artifact then holds only the part's name.
	storeAsPart func(module *component.Module, winch bool) (artifact.Module, error)
	spent       func(time.Duration)
}

// A compileError is wasmtime's refusal of some code. Another compiler, or compiling without splitting, may succeed.
type compileError struct{ error }

func (e compileError) Unwrap() error { return e.error }

// refusedByWasmtime turns a [compiler.Refusal] into a compileError, and returns any other error as it is.
func refusedByWasmtime(err error) error {
	if _, refused := errors.AsType[*compiler.Refusal](err); !refused {
		return err
	}
	switch message := err.Error(); {
	case strings.Contains(message, "unexpected end-of-file"), strings.Contains(message, "is out of bounds (bound"):
		return compileError{fmt.Errorf("the file is cut short: %w", err)}
	default:
		return compileError{fmt.Errorf("cannot be compiled: %w", err)}
	}
}

func isCompileError(err error) bool {
	_, is := errors.AsType[compileError](err)
	return is
}

// build makes the artifact of a source. It calls read only once the memory budget allows, so that a queue of large
// sources holds no memory.
func (b builder) build(size int64, read func() ([]byte, error)) ([]byte, error) {
	done, err := compiles().hold(b.ctx, size)
	if err != nil {
		return nil, err
	}
	defer done()
	source, err := read()
	if err != nil {
		return nil, err
	}
	binary, err := b.toBinary(source)
	if err != nil {
		return nil, err
	}
	manifest := describeSource(source, b.target)
	if wasmfile.IsComponent(binary) {
		return b.buildComponent(binary, manifest)
	}
	get := func() ([]byte, error) { return binary, nil } //nolint:unparam // buildCore also takes getters that can fail.
	return b.compileWithFallback(func(winch bool) ([]byte, error) { return b.buildCore(int64(len(binary)), get, manifest, winch) })
}

func (b builder) run(job compiler.Job, input []byte) ([]byte, error) {
	job.Limits = b.limits
	job.Limits.Memory = compiles().childMemory
	return b.recent.run(job, input, func() ([]byte, error) { return compiler.Run(b.ctx, job, input) })
}

func (b builder) toBinary(source []byte) ([]byte, error) {
	return wasmfile.ToBinary(source, func(text []byte) ([]byte, error) {
		_, done, err := compiles().admit(b.ctx, 0)
		if err != nil {
			return nil, err
		}
		defer done()
		return b.run(compiler.Job{Step: compiler.Assemble}, text)
	})
}

// compileWithFallback tries Winch if it is enabled, then Cranelift, and reports Cranelift's error.
func (b builder) compileWithFallback(build func(winch bool) ([]byte, error)) ([]byte, error) {
	if b.target.winch {
		if built, err := build(true); !isCompileError(err) {
			return built, err
		}
	}
	return build(false)
}

// buildCore makes the artifact of a core module or of a part.
func (b builder) buildCore(codeSize int64, get func() ([]byte, error), describe func() artifact.Manifest, winch bool) ([]byte, error) {
	var binary []byte
	code, state, err := b.compile(codeSize, winch, func() (_ []byte, isRewound bool, err error) {
		binary, err = get()
		return binary, b.target.isPart || component.ExportsHandler(binary), err
	})
	if err != nil {
		return nil, err
	}
	module, err := component.ReadModule(binary)
	if err != nil {
		return nil, err
	}
	return describeCore(describe(), module, state, winch, b.target.isPart).Assemble([][]byte{code}, nil)
}

func (b builder) buildComponent(binary []byte, describe func() artifact.Manifest) ([]byte, error) {
	decoded, flat, err := b.analyse(binary)
	if err != nil {
		return nil, err
	}
	built, err := b.compileWithFallback(func(winch bool) ([]byte, error) { return b.buildFlat(flat, describe, winch) })
	if !flat.Split || !isCompileError(err) {
		return built, err
	}
	// Either the code names its data segments, or it is invalid as it was written.
	if flat, err = decoded.Flatten(component.SplitNone); err != nil {
		return nil, err
	}
	return b.buildFlat(flat, describe, false)
}

// analyse decodes, validates and flattens a component. Decoding comes first, because it bounds the nesting before
// wasmtime recurses into it.
func (b builder) analyse(binary []byte) (*component.Component, *component.Flat, error) {
	_, done, err := compiles().admit(b.ctx, 0)
	if err != nil {
		return nil, nil, err
	}
	defer done()
	decoded, err := component.Decode(binary)
	if err != nil {
		return nil, nil, err
	}
	if err := b.validate(decoded, binary); err != nil {
		return nil, nil, err
	}
	flat, err := decoded.Flatten(b.splitting)
	if err != nil {
		return nil, nil, err
	}
	for _, module := range flat.Unused {
		if _, err := b.run(compiler.Job{Step: compiler.ValidateModule}, module.Binary); err != nil {
			return nil, nil, refusedByWasmtime(err)
		}
	}
	return decoded, flat, nil
}

// validate returns nil only if wasmtime has accepted the file or its outline. Validity is never inferred from an
// error's text, since a guest's names appear in it. The core modules are validated later, as they are compiled.
func (b builder) validate(decoded *component.Component, binary []byte) error {
	job := compiler.Job{Step: compiler.ValidateComponent}
	if !capi.Linked().Patched {
		outline, err := decoded.Outline()
		if err == nil {
			_, err = b.run(job, outline)
		}
		if err == nil || transient.Is(err) || b.ctx.Err() != nil {
			return err
		}
		// The outline was refused. Validating the file itself settles it, and gives an error with the file's own offsets.
	}
	_, err := b.run(job, binary)
	return refusedByWasmtime(err)
}

// buildFlat compiles a flattened component's core modules concurrently, and assembles its artifact.
func (b builder) buildFlat(flat *component.Flat, describe func() artifact.Manifest, winch bool) ([]byte, error) {
	const modulesAtOnce = 16 // The queue bounds the work; this bounds only its waiters.
	modules, code := make([]artifact.Module, len(flat.Modules)), make([][]byte, len(flat.Modules))
	failures := make([]error, len(flat.Modules))
	var work errgroup.Group
	work.SetLimit(modulesAtOnce)
	for i, module := range flat.Modules {
		work.Go(bug.Guard(func() error {
			if b.splitting.Takes(module) {
				modules[i], failures[i] = b.storeAsPart(module, winch)
				return nil
			}
			get := func() ([]byte, bool, error) { return module.Binary, true, nil }
			code[i], modules[i].State, failures[i] = b.compile(int64(module.CodeSize), winch, get)
			return nil
		}))
	}
	manifest := describeComponent(describe(), flat, modules, winch)
	panicked := work.Wait()
	for _, err := range append(failures, panicked) { // In order, so that one file always gets one message.
		if err != nil {
			return nil, err
		}
	}
	return manifest.Assemble(code, flat.Plan.Encode())
}

// A moduleGetter returns a core module's bytes, and whether its instances may be rewound.
type moduleGetter func() (binary []byte, isRewound bool, _ error)

// compile waits in the queue, and only then calls get. It returns the native code, and the state that this exports.
func (b builder) compile(codeSize int64, winch bool, get moduleGetter) ([]byte, component.State, error) {
	unknown := component.State{Obstacle: component.UnknownState}
	parallel, done, err := compiles().admit(b.ctx, codeSize)
	if err != nil {
		return nil, unknown, err
	}
	defer done()
	binary, isRewound, err := get()
	if err != nil {
		return nil, unknown, err
	}
	start := time.Now()
	defer func() { b.spent(time.Since(start)) }()
	exposed, state := binary, unknown
	if isRewound {
		exposed, state = component.ExposeState(binary)
	}
	job := compiler.Job{Step: compiler.Compile, Compiler: b.target.compiler(winch)}
	job.Compiler.Parallel = parallel
	code, err := b.run(job, exposed)
	// The added exports have moved the offsets in the error, or may have taken the module past a limit. After Winch,
	// Cranelift gets the last word anyway.
	if _, refused := errors.AsType[*compiler.Refusal](err); refused && len(exposed) != len(binary) && !winch {
		state = unknown
		code, err = b.run(job, binary)
	}
	return code, state, refusedByWasmtime(err)
}
