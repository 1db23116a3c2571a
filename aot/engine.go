// Package aot compiles WebAssembly ahead of time and loads the result.
//
// An [Engine] turns source into artifacts and artifacts into modules, and knows
// no cache. A [Loader] joins an engine to one.
package aot

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/compiler"
)

const defaultInstances = 256

// DefaultMaxStack lets a guest recurse at least as deeply as under `wasmtime serve`.
const DefaultMaxStack = 2 << 20

// Config holds an engine's settings. The zero value is right for production.
type Config struct {
	// CPU is the level to compile for: "x86-64-v3", "x86-64-v2", "x86-64" or
	// "native". If it is empty the engine compiles for [DefaultCPU] and loads
	// the best cached artifact that this CPU can run.
	CPU string
	// Arch is "amd64" or "arm64", and defaults to this machine's. Code for the other
	// needs the patched engine, and can be cached but not run.
	Arch string
	// QuickCompile trades the speed of the code for the speed of compiling it.
	QuickCompile bool
	// NoWrap does nothing.
	NoWrap bool
	// Instances is how many guests the instance pool has room for. The default
	// is 256; a negative number means no pool.
	Instances int
	// MaxStack bounds the native stack of a guest's calls, and defaults to
	// [DefaultMaxStack]. Threads that the process starts later get stacks to fit.
	MaxStack int64

	// These count only after [IsolateCompiles]. CompileTimeout bounds the compile
	// of each core module, unless it is 0. CompileInBackground lowers its priority.
	CompileTimeout      time.Duration
	CompileInBackground bool
}

// An Engine compiles and loads code. It is safe for concurrent use.
type Engine struct {
	// target is what the engine compiles; runnable is what it loads, best first.
	target   variant
	runnable []variant
	// Code runs only on an engine that is set to the compiler that made it.
	cranelift, winch func() *capi.Engine
	limits           compiler.Limits
	maxStack         int64
}

// A variant is one set of settings that shape the code.
type variant struct {
	arch        architecture
	cpu         string
	winch       bool // is tried first
	name        string
	fingerprint string
}

// NewEngine returns an engine for this machine.
func NewEngine(config Config) (*Engine, error) {
	arch, err := parseArchitecture(config.Arch)
	if err != nil {
		return nil, err
	}
	level := cmp.Or(config.CPU, arch.defaultLevel())
	if err := arch.checkCPU(level); err != nil {
		return nil, err
	}
	maxStack := cmp.Or(config.MaxStack, DefaultMaxStack)
	if err := capi.CheckStack(maxStack); err != nil {
		return nil, err
	}
	e := &Engine{
		target: newVariant(arch, level, config.QuickCompile, artifact.Version), maxStack: maxStack,
		limits: compiler.Limits{Time: config.CompileTimeout, Background: config.CompileInBackground},
	}
	e.runnable = []variant{e.target}
	if config.CPU == "" && arch == thisArchitecture {
		e.runnable = []variant{newVariant(arch, nativeCPU, config.QuickCompile, artifact.Version)}
		for _, level := range slices.Backward(arch.usableLevels()) {
			e.runnable = append(e.runnable, newVariant(arch, level, config.QuickCompile, artifact.Version))
		}
	}
	runtimeFor := func(winch bool) func() *capi.Engine {
		return sync.OnceValue(func() *capi.Engine {
			return capi.NewEngine(capi.Settings{Winch: winch, Instances: cmp.Or(config.Instances, defaultInstances), MaxStack: maxStack})
		})
	}
	e.cranelift, e.winch = runtimeFor(false), runtimeFor(true)
	return e, nil
}

func newVariant(arch architecture, level string, winch bool, version int) variant {
	cpu, compilerName := level, "cranelift"
	if level == nativeCPU {
		cpu = nativeName()
	}
	var name []string
	if levels := arch.portableLevels(); level != levels[len(levels)-1] {
		name = append(name, cpu)
	}
	if winch {
		compilerName, name = "winch", append(name, "quick")
	}
	return variant{
		arch:        arch,
		cpu:         level,
		winch:       winch,
		name:        strings.Join(name, "-"),
		fingerprint: fmt.Sprintf("%s cpu=%s compiler=%s", releaseFingerprint(arch, version), cpu, compilerName),
	}
}

// forParts returns the variant of the parts of an artifact of this one. They have
// its compiler, which is not the quick one if that has failed.
func (v variant) forParts(winch bool) variant {
	return newVariant(v.arch, v.cpu, winch, artifact.PartVersion)
}

func (v variant) compiler(winch bool) capi.Compiler {
	switch v.cpu {
	case nativeCPU:
		return capi.Compiler{Winch: winch}
	case v.arch.portableLevels()[0]:
		return capi.Compiler{Winch: winch, Target: v.arch.triple()}
	}
	return capi.Compiler{Winch: winch, Target: v.arch.triple(), Features: []string{v.cpu}}
}

// releaseFingerprint is the part of a fingerprint that no setting changes. It
// must name everything that capi.Compiler sets and that shapes the code.
func releaseFingerprint(arch architecture, version int) string {
	return fmt.Sprintf("wasmtime=%s target=%s epoch=on concurrency=off unwind=off manifest=%d",
		WasmtimeVersion(), arch.triple(), version)
}

func (v variant) key(source cache.Hash) cache.Key {
	return cache.Key{Source: source, Wasmtime: capi.Linked().Major, Variant: v.name, Fingerprint: v.fingerprint}
}

// CPU returns the level that this engine compiles for.
func (e *Engine) CPU() string { return e.target.cpu }

// Key returns the key under which this engine's artifact of a source belongs.
func (e *Engine) Key(source cache.Hash) cache.Key { return e.target.key(source) }

// WasmtimeVersion returns the exact version of the linked wasmtime.
func WasmtimeVersion() string { return capi.Linked().Version }

// IsCurrent reports whether this release makes artifacts with a fingerprint,
// under any settings. It suits [cache.WithCurrent].
func IsCurrent(fingerprint string) bool {
	release := releaseOf(fingerprint)
	return release == releaseFingerprint(thisArchitecture, artifact.Version) || release == releaseFingerprint(thisArchitecture, artifact.PartVersion)
}

func releaseOf(fingerprint string) string {
	release, _, _ := strings.Cut(fingerprint, " cpu=")
	return release
}
