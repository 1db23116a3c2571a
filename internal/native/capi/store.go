package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"runtime"
	"runtime/cgo"
	"unsafe"

	"github.com/runner/runner/internal/wasm/component"
)

// Callbacks answer a guest's calls, on the goroutine that called the guest. They stop the guest by panicking with an
// error, which the outer call returns.
//
// Arguments are valid only during the call. There may be more than the function
// has, and the upper half of a 32-bit one is undefined. A function with several results returns the first, and
// writes the others to their places in args.
type Callbacks interface {
	// Builtin answers for one of a plan's builtins.
	Builtin(index int, args []uint64) uint64
	// CallCore answers for one of a linker's functions, and gets the caller's memory.
	CallCore(id int, memory []byte, args []uint64) uint64
	// Tick is called every [TickInterval] while the guest computes or calls the host.
	Tick()
}

// A CoreStore holds one guest's core instances. Only one goroutine may use it at a time, and
// the calls into each of a plan's stores must nest on one goroutine.
type CoreStore struct {
	ptr     *C.rn_store
	handle  cgo.Handle
	engine  *Engine
	program *Program // nil before Instantiate
	host    Callbacks
	failure error  // why the host stopped the guest
	epoch   uint64 // the engine's, at the last tick
	depth   int    // of calls into the guest
}

var errOutOfMemory = errors.New("the host is out of memory")

// NewStore returns a store that holds its instances to a budget.
func (e *Engine) NewStore(host Callbacks, budget Budget) (*CoreStore, error) {
	s := &CoreStore{engine: e, host: host, epoch: e.epoch.Load()}
	s.handle = cgo.NewHandle(s)
	limits := C.rn_limits{memory_bytes: C.int64_t(budget.MemoryBytes), table_elements: C.int64_t(budget.TableElements)}
	s.ptr = C.rn_store_new(e.ptr, C.uintptr_t(s.handle), C.size_t(e.guestStack), C.size_t(e.nativeStack), limits)
	if s.ptr == nil {
		s.handle.Delete()
		return nil, errOutOfMemory
	}
	return s, nil
}

// Close frees the instances.
func (s *CoreStore) Close() {
	C.rn_store_delete(s.ptr)
	s.handle.Delete()
	s.ptr = nil
	if s.program != nil {
		s.program.Close()
	}
}

func (s *CoreStore) enter() {
	if s.depth == 0 {
		s.engine.enter()
	}
	s.depth++
}

// leave returns the call's error, with the host's reason if it stopped the guest.
func (s *CoreStore) leave(failure C.rn_failure) error {
	s.depth--
	if s.depth == 0 {
		s.engine.leave()
	}
	err := takeFailure(failure)
	if err == nil || s.failure == nil {
		return err
	}
	if _, fromNestedCall := errors.AsType[*Error](s.failure); fromNestedCall {
		return s.failure // Its backtrace has these frames too.
	}
	if e, ok := errors.AsType[*Error](err); ok {
		e.Message, e.cause = s.failure.Error(), s.failure
	}
	return err
}

// Start says whether to take the steps of a plan that call a function. A module's own start section always runs.
type Start bool

// The two ways to start.
const RunStartFunctions, SkipStartFunctions Start = true, false

// Instantiate follows a plan's steps. It may be called once.
func (s *CoreStore) Instantiate(program *Program, start Start) error {
	s.program = program
	program.users.Add(1)
	s.enter()
	return s.leave(s.engine.onLargeStack(func() C.rn_failure { return C.rn_instantiate(s.ptr, program.ptr, C.bool(start)) }))
}

// Step returns which of the plan's steps Instantiate is carrying out.
func (s *CoreStore) Step() int { return int(s.ptr.step) }

// Call calls an extern of the plan. It fails unless that is a function that takes
// this many numbers and returns at most one.
func (s *CoreStore) Call(extern int, args []uint64) (uint64, error) {
	return s.CallForAll(extern, args, nil)
}

// CoreValues has room for the parameters or the results of any call.
type CoreValues = [component.MaxCoreValues]uint64

// CallForAll is [CoreStore.Call] for a function with any number of results, unless results is nil. They may overlap with args.
func (s *CoreStore) CallForAll(extern int, args []uint64, results *CoreValues) (first uint64, _ error) {
	s.enter()
	var result C.rn_result
	failure := s.engine.onLargeStack(func() C.rn_failure {
		result = C.rn_call(s.ptr, C.uint32_t(extern), (*C.uint64_t)(unsafe.SliceData(args)), C.size_t(len(args)), (*C.uint64_t)(unsafe.Pointer(results)))
		return result.failure
	})
	return uint64(result.value), s.leave(failure)
}

// Memory returns one of the plan's memories, valid until guest code next runs. It is
// empty if there is no such memory, or not yet.
func (s *CoreStore) Memory(index int) []byte {
	if s.ptr.memories == nil || uint(index) >= uint(s.ptr.program.memory_count) {
		return nil
	}
	memory := unsafe.Slice(s.ptr.memories, s.ptr.program.memory_count)[index]
	return unsafe.Slice((*byte)(memory.data), memory.size)
}

// WasRefusedMemory reports whether a memory or GC heap has tried to outgrow the budget since
// the last time that this was asked. Only the patched engine can tell.
func (s *CoreStore) WasRefusedMemory() bool {
	refused := s.ptr.limits.refused_bytes != 0
	s.ptr.limits.refused_bytes = 0
	return refused
}

// ForgetFailure lets the store be used as if no call had ever been stopped or been refused memory.
func (s *CoreStore) ForgetFailure() { s.failure, s.ptr.limits.refused_bytes = nil, 0 }

// LargestMemory returns the size of the largest memory that the host has access to.
func (s *CoreStore) LargestMemory() int64 {
	largest := int(s.ptr.core_memory_size)
	for i := 0; s.ptr.memories != nil && i < int(s.ptr.program.memory_count); i++ {
		largest = max(largest, len(s.Memory(i)))
	}
	return int64(largest)
}

// RunCore instantiates a preview 1 module and calls its _start.
func (s *CoreStore) RunCore(linker *Linker, module *Module) error {
	defer runtime.KeepAlive(linker)
	s.enter()
	return s.leave(s.engine.onLargeStack(func() C.rn_failure { return C.rn_run_core(s.ptr, linker.ptr, module.ptr) }))
}
