package aot

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/native/compiler"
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
	// DebugInfo gives backtraces the files and lines of guests that have DWARF. Such code has cache entries of its own.
	DebugInfo bool
	// PerfMap lists the functions that the engine loads in /tmp/perf-PID.map, so that perf can name them.
	PerfMap bool
	// NoWrap does nothing.
	NoWrap bool
	// Instances sizes the instance pool. It is no cap: the pool has room for this many composed guests, and for twice as many
	// and 178 more of those with one memory. Limits.MaxConcurrent of a server or a plugin is the cap. The default is 256, which
	// reserves 5.5 TiB of address space. A negative number means no pool.
	Instances int
	// MaxStack bounds the native stack of a guest's calls, and defaults to
	// [DefaultMaxStack]. Threads that the process starts later get stacks to fit.
	MaxStack int64

	// The next two have an effect only after [IsolateCompiles]. CompileTimeout bounds the compile of each core module,
	// unless it is 0. CompileInBackground lowers its priority.
	CompileTimeout      time.Duration
	CompileInBackground bool
}

// An Engine compiles and loads code. It is safe for concurrent use.
type Engine struct {
	// target is what the engine compiles; runnable is what it loads, best first.
	target   variant
	runnable []variant
	runtimes runtimes
	limits   compiler.Limits
	maxStack int64
}

// settings are what shapes the code.
type settings struct {
	arch      architecture
	cpu       string
	winch     bool // Winch is tried first, and Cranelift if it fails.
	debugInfo bool
}

// A variant is one set of settings, with the name and the fingerprint under which the cache files its artifacts.
type variant struct {
	settings
	name        string
	fingerprint string
	isPart      bool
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
	if config.PerfMap {
		if err := capi.CheckPerfMap(); err != nil {
			return nil, err
		}
	}
	variantFor := func(level string) variant {
		return settings{arch, level, config.QuickCompile, config.DebugInfo}.variant(artifact.Version)
	}
	e := &Engine{
		target: variantFor(level), maxStack: maxStack,
		limits: compiler.Limits{Time: config.CompileTimeout, Background: config.CompileInBackground},
	}
	e.runnable = []variant{e.target}
	if config.CPU == "" && arch == thisArchitecture {
		e.runnable = []variant{variantFor(nativeCPU)}
		for _, level := range slices.Backward(arch.usableLevels()) {
			e.runnable = append(e.runnable, variantFor(level))
		}
	}
	e.runtimes.settings = capi.Settings{
		DebugInfo: config.DebugInfo, PerfMap: config.PerfMap, Instances: cmp.Or(config.Instances, defaultInstances), MaxStack: maxStack,
	}
	return e, nil
}

func (s settings) variant(version int) variant {
	cpu, compilerName := s.cpu, "cranelift"
	if s.cpu == nativeCPU {
		cpu = nativeName()
	}
	var name []string
	if levels := s.arch.portableLevels(); s.cpu != levels[len(levels)-1] {
		name = append(name, cpu)
	}
	if s.winch {
		compilerName, name = "winch", append(name, "quick")
	}
	fingerprint := fmt.Sprintf("%s cpu=%s compiler=%s", releaseFingerprint(s.arch, version), cpu, compilerName)
	if s.debugInfo {
		fingerprint, name = fingerprint+" debug-info=on", append(name, "debug")
	}
	return variant{s, strings.Join(name, "-"), fingerprint, version == artifact.PartVersion}
}

// forParts returns the variant under which an artifact's parts are stored. winch names the compiler that the
// artifact was really made with, which is Cranelift if Winch has failed.
func (s settings) forParts(winch bool) variant {
	s.winch = winch
	return s.variant(artifact.PartVersion)
}

func (s settings) compiler(winch bool) capi.Compiler {
	c := capi.Compiler{Winch: winch, DebugInfo: s.debugInfo}
	if s.cpu != nativeCPU {
		c.Target = s.arch.triple()
	}
	if s.cpu != nativeCPU && s.cpu != s.arch.portableLevels()[0] {
		c.Features = []string{s.cpu}
	}
	return c
}

// releaseFingerprint is the part of a fingerprint that no setting changes. It
// must name everything that capi.Compiler sets and that shapes the code.
func releaseFingerprint(arch architecture, version int) string {
	return fmt.Sprintf("wasmtime=%s target=%s epoch=on concurrency=off unwind=off wide-arithmetic=on names=safe manifest=%d",
		WasmtimeVersion(), arch.triple(), version)
}

func (v variant) key(source cache.Hash) cache.Key {
	return cache.Key{Source: source, Wasmtime: capi.Linked().Major, Variant: v.name, Fingerprint: v.fingerprint}
}

// Close gives back the engine's address space, which otherwise waits for the garbage collector. Close its plugins, servers and
// modules first. If any is still open after a second, Close fails and the engine goes on working. Loading through an engine that
// is closed is an error, and so is closing it again.
func (e *Engine) Close() error { return e.runtimes.close() }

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
	return release == releaseFingerprint(thisArchitecture, artifact.Version) ||
		release == releaseFingerprint(thisArchitecture, artifact.PartVersion)
}

func releaseOf(fingerprint string) string {
	release, _, _ := strings.Cut(fingerprint, " cpu=")
	return release
}

// IsolateCompiles makes every engine compile in child processes. A panic, a kill or
// a lack of memory there fails one load, a compile ends with its context, and its
// memory goes back to the system. No child outlives this process.
//
// Call it first in main, or in TestMain. A child is a copy of this program, in
// which the call never returns.
func IsolateCompiles() { compiler.Isolate(releaseFingerprint(thisArchitecture, artifact.Version)) }
