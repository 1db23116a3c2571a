// Package capi binds the parts of wasmtime's C API that wasmtime-go does not.
// It is the only package with cgo or unsafe.
//
// The library aborts the process on several kinds of misuse, so each is ruled
// out before the call: strings that are not UTF-8 (internal/wit), pools that
// cannot be mapped (pool.go), and WASI 0.3 values (concurrency support is off).
package capi

// #include "bridge.h"
import "C"

import (
	"runtime"
	"sync"
	"time"
	"unsafe"
)

// TickInterval is how often running guest code calls [Host.Tick].
const TickInterval = 10 * time.Millisecond

// Settings configure an [Engine].
type Settings struct {
	// Winch selects the baseline compiler instead of Cranelift.
	Winch bool
	// Portable compiles for the architecture's baseline plus Features rather
	// than for every feature of this CPU.
	Portable bool
	Features []string
	// Parallel compiles on the process's shared thread pool.
	Parallel bool
	// Instances sizes the instance pool; 0 means no pool.
	Instances int
}

// An Engine compiles, loads and runs code. The garbage collector frees it.
type Engine struct {
	ptr *C.wasm_engine_t
	// Room is a semaphore for the guests that fit in the address space at once,
	// or nil if that is no constraint.
	Room chan struct{}

	mu      sync.Mutex
	running int // calls into guests
	ticking bool
	linkers map[*Definitions]*Linker
}

// NewEngine builds an engine for this machine.
func NewEngine(s Settings) (*Engine, error) {
	config := C.wasm_config_new()
	C.wasmtime_config_epoch_interruption_set(config, true)
	C.wasmtime_config_concurrency_support_set(config, false)
	C.wasmtime_config_macos_use_mach_ports_set(config, false)
	// Only native debuggers use these tables, and registering them slows every load.
	C.wasmtime_config_native_unwind_info_set(config, false)
	C.wasmtime_config_parallel_compilation_set(config, C.bool(s.Parallel))
	if s.Winch {
		C.wasmtime_config_strategy_set(config, C.WASMTIME_STRATEGY_WINCH)
	}
	if s.Portable {
		var text cStrings
		defer text.free()
		if err := takeError(C.wasmtime_config_target_set(config, text.add(Target()))); err != nil {
			C.wasm_config_delete(config)
			return nil, err
		}
		for _, feature := range s.Features {
			C.wasmtime_config_cranelift_flag_enable(config, text.add(feature))
		}
	}
	e := &Engine{linkers: map[*Definitions]*Linker{}}
	if s.Instances > 0 {
		poolMu.Lock()
		defer poolMu.Unlock()
		if fit := configurePool(config, s.Instances); fit > 0 {
			e.Room = make(chan struct{}, fit)
		}
	}
	e.ptr = C.wasm_engine_new_with_config(config)
	runtime.AddCleanup(e, func(ptr *C.wasm_engine_t) { C.wasm_engine_delete(ptr) }, e.ptr)
	return e, nil
}

// Target returns this machine's target triple, the only one that is compiled in.
func Target() string {
	arch := map[string]string{"amd64": "x86_64", "arm64": "aarch64"}[runtime.GOARCH]
	if runtime.GOOS == "darwin" {
		return arch + "-apple-darwin"
	}
	return arch + "-unknown-linux-gnu"
}

// enter keeps the epoch advancing until leave. An idle process does not tick.
func (e *Engine) enter() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.running++
	if !e.ticking {
		e.ticking = true
		go e.tick()
	}
}

func (e *Engine) leave() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.running--
}

func (e *Engine) tick() {
	for ticking := true; ticking; {
		time.Sleep(TickInterval)
		C.wasmtime_engine_increment_epoch(e.ptr)
		e.mu.Lock()
		e.ticking = e.running > 0
		ticking = e.ticking
		e.mu.Unlock()
	}
}

// cStrings owns C copies of Go strings.
type cStrings []*C.char

func (s *cStrings) add(text string) *C.char {
	*s = append(*s, C.CString(text))
	return (*s)[len(*s)-1]
}

func (s *cStrings) free() {
	for _, text := range *s {
		C.free(unsafe.Pointer(text))
	}
}
