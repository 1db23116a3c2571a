package capi

// #include "bridge.h"
import "C"

import (
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/wasm/component"
)

// TickInterval is how often running guest code calls [Callbacks.Tick].
const TickInterval = 10 * time.Millisecond

// Settings configure an [Engine].
type Settings struct {
	// Winch makes the engine run code from the baseline compiler. An engine runs the code of only one compiler.
	Winch bool
	// DebugInfo must be what it was for the [Compiler].
	DebugInfo bool
	// PerfMap writes the name and address of each function that is loaded to where perf looks for them.
	PerfMap bool
	// Instances sizes the instance pool; 0 means no pool.
	Instances int
	// MaxStack bounds a guest's native stack, as [CheckStack] allows.
	MaxStack int64
}

// An Engine loads and runs code. The garbage collector frees one that is not closed.
type Engine struct {
	ptr *C.wasm_engine_t
	// These count the pool's slots for admission. All servers that use the engine share them.
	memorySlots, tableSlots *admission.Supply
	// nativeStack is what a thread must have to run a guest with guestStack.
	guestStack, nativeStack int64
	pool                    pool
	perfMap                 bool

	// epoch counts the ticks.
	epoch atomic.Uint64
	// running counts the calls into guests, and isTicking says that a goroutine advances the epoch. Every call uses both, so
	// they take no lock.
	running   atomic.Int32
	isTicking atomic.Bool

	mu      sync.Mutex
	linkers map[*Definitions]*Linker
	types   map[component.Signature]*C.wasm_functype_t
	// frees has a function for the engine itself and for each of its types, since a type keeps the pool alive too.
	frees []func()
}

// freeOnce has free called when owner is collected. The function that it returns calls free at once instead.
func freeOnce[T any](owner *T, free func()) (now func()) {
	cleanUp := runtime.AddCleanup(owner, func(free func()) { free() }, free)
	return func() {
		cleanUp.Stop()
		runtime.KeepAlive(owner) // Stop is sure to work only while it is reachable.
		free()
	}
}

// newConfig returns a configuration with the settings that an engine must share with the compiler of its code.
func newConfig(winch, debugInfo bool) *C.wasm_config_t {
	config := C.rn_config_new(C.bool(debugInfo))
	C.wasmtime_config_epoch_interruption_set(config, true)
	C.wasmtime_config_concurrency_support_set(config, false)
	C.wasmtime_config_wasm_wide_arithmetic_set(config, true) // It is on by default from wasmtime 49.
	C.wasmtime_config_macos_use_mach_ports_set(config, false)
	// Only native debuggers use these tables, and registering them slows every load.
	C.wasmtime_config_native_unwind_info_set(config, false)
	if winch {
		C.wasmtime_config_strategy_set(config, C.WASMTIME_STRATEGY_WINCH)
	}
	return config
}

// The first configuration changes the C environment, which is safest before there are other threads to read it.
func init() { C.wasm_config_delete(newConfig(false, false)) }

// CheckPerfMap returns an error if the file for [Settings.PerfMap] cannot be written. wasmtime would abort on that.
func CheckPerfMap() error {
	file, err := os.OpenFile(fmt.Sprintf("/tmp/perf-%d.map", os.Getpid()), os.O_WRONLY|os.O_CREATE|syscall.O_NOFOLLOW, 0o644)
	if err != nil {
		return err
	}
	return file.Close()
}

// NewEngine builds an engine for this machine.
func NewEngine(s Settings) *Engine {
	config := newConfig(s.Winch, s.DebugInfo)
	if s.PerfMap {
		C.wasmtime_config_profiler_set(config, C.WASMTIME_PROFILING_STRATEGY_PERFMAP)
	}
	C.wasmtime_config_max_wasm_stack_set(config, C.size_t(s.MaxStack))
	C.wasmtime_config_async_stack_size_set(config, C.size_t(s.MaxStack)) // It is unused, but must not be smaller.
	e := &Engine{
		perfMap: s.PerfMap, guestStack: s.MaxStack, nativeStack: growThreadStacks(s.MaxStack),
		linkers: map[*Definitions]*Linker{}, types: map[component.Signature]*C.wasm_functype_t{},
	}
	if s.Instances > 0 {
		poolMu.Lock()
		defer poolMu.Unlock()
		e.pool = configurePool(config, s.Instances)
	}
	e.memorySlots, e.tableSlots = e.pool.supplies()
	ptr := C.wasm_engine_new_with_config(config)
	e.ptr, e.frees = ptr, []func(){freeOnce(e, func() { C.wasm_engine_delete(ptr) })}
	return e
}

// Close gives back the pool's address space. All of the engine's modules, programs and stores must have been closed, and it
// cannot be used again.
func (e *Engine) Close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, linker := range e.linkers {
		if linker != nil {
			linker.Close()
		}
	}
	for _, free := range e.frees {
		free()
	}
	e.ptr, e.linkers, e.types, e.frees = nil, nil, nil, nil
}

// funcType returns a type that lives as long as the engine. The caller holds e.mu.
func (e *Engine) funcType(signature component.Signature) *C.wasm_functype_t {
	if e.types[signature] == nil {
		t := C.rn_functype_new(signature.Params(), signature.Results())
		e.types[signature], e.frees = t, append(e.frees, freeOnce(e, func() { C.wasm_functype_delete(t) }))
	}
	return e.types[signature]
}

// enter keeps the epoch advancing until leave. An idle process does not tick.
func (e *Engine) enter() {
	if e.running.Add(1); !e.isTicking.Load() && e.isTicking.CompareAndSwap(false, true) {
		bug.Go(e.tick, nil)
	}
}

func (e *Engine) leave() { e.running.Add(-1) }

func (e *Engine) tick() {
	for {
		time.Sleep(TickInterval)
		e.epoch.Add(1)
		e.mu.Lock()
		if e.ptr != nil { // The last tick comes after the last guest, and so may come after Close.
			C.wasmtime_engine_increment_epoch(e.ptr)
		}
		e.mu.Unlock()
		// The flag is cleared before the count is read, and enter counts before it reads the flag. So at least one of the two sees
		// that a guest needs ticks, and the swap lets only one of them go on.
		if e.isTicking.Store(false); e.running.Load() == 0 || !e.isTicking.CompareAndSwap(false, true) {
			return
		}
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
