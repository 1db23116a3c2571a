package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"runtime"
	"runtime/cgo"
	"unsafe"
)

// A Host answers a guest's calls, on the goroutine that called the guest. It
// stops the guest by panicking with an error, which the outer call returns.
type Host interface {
	// Call takes and returns values in internal/wit's wire format. args is
	// valid only during the call.
	Call(id int, args []byte) (results []byte)
	// CallCore gets the caller's memory, valid only during the call. The upper
	// half of a 32-bit argument is undefined.
	CallCore(id int, memory []byte, args []uint64) uint32
	// Drop says that the guest has dropped a resource that it owned.
	Drop(rep uint32)
	// Tick is called every [TickInterval] while guest code runs.
	Tick()
}

// A Store holds one instance. Only one goroutine may use it at a time.
type Store struct {
	ptr     *C.rn_store
	handle  cgo.Handle
	code    *Code
	host    Host
	failure error // why the host stopped the guest
	inAlloc bool
}

var errOutOfMemory = errors.New("the host is out of memory")

// NewStore prepares to run code with at most maxMemory bytes in each linear
// memory; 0 means no limit.
func NewStore(code *Code, host Host, maxMemory int64) (*Store, error) {
	if maxMemory <= 0 {
		maxMemory = -1
	}
	s := &Store{code: code, host: host}
	s.handle = cgo.NewHandle(s)
	s.ptr = C.rn_store_new(code.engine.ptr, C.uintptr_t(s.handle), C.int64_t(maxMemory), MaxTableElements, MaxMemories, MaxTables)
	if s.ptr == nil {
		s.handle.Delete()
		return nil, errOutOfMemory
	}
	return s, nil
}

// Close frees the instance. It does not call [Host.Drop].
func (s *Store) Close() {
	C.rn_store_delete(s.ptr)
	s.handle.Delete()
	s.ptr = nil
}

// Instantiate creates the store's component instance.
func (s *Store) Instantiate(linker *Linker) error {
	s.code.engine.enter()
	defer s.code.engine.leave()
	defer runtime.KeepAlive(linker)
	return s.explain(takeError(C.rn_instantiate(s.ptr, linker.component, s.code.component)))
}

// Call calls a component's export with values in wire format. The results are
// valid until the store's next use.
func (s *Store) Call(export Export, args []byte, argCount, resultCount int) ([]byte, error) {
	if !s.setWire(args) {
		return nil, errOutOfMemory
	}
	s.code.engine.enter()
	defer s.code.engine.leave()
	err := takeError(C.rn_call(s.ptr, export.index, C.size_t(argCount), C.size_t(resultCount)))
	return s.wire(), s.explain(err)
}

// RunCore instantiates the store's core module and calls its _start.
func (s *Store) RunCore(linker *Linker) error {
	s.code.engine.enter()
	defer s.code.engine.leave()
	defer runtime.KeepAlive(linker)
	return s.explain(takeFailure(C.rn_run_core(s.ptr, linker.core, s.code.module)))
}

// explain puts the host's reason for stopping the guest into wasmtime's error.
func (s *Store) explain(err error) error {
	if e, ok := errors.AsType[*Error](err); ok && s.failure != nil {
		e.Message, e.cause = s.failure.Error(), s.failure
	}
	return err
}

func (s *Store) wire() []byte { return unsafe.Slice((*byte)(s.ptr.wire), s.ptr.wire_size) }

func (s *Store) setWire(values []byte) bool {
	size := C.size_t(len(values))
	if size > s.ptr.wire_capacity && !C.rn_reserve(s.ptr, size) {
		return false
	}
	s.ptr.wire_size = size
	copy(s.wire(), values)
	return true
}

// GuestMemory returns the memory that a component's Nth core instance exports.
// It is valid until guest code next runs. See guest_memory.c for the caller's duty.
func (s *Store) GuestMemory(instance uint32, name string) ([]byte, error) {
	memory := C.rn_guest_memory(s.ptr, C.uint32_t(instance), name)
	return unsafe.Slice((*byte)(memory.data), memory.size), takeFailure(memory.failure)
}

// GuestAlloc calls the allocator that a component's Nth core instance exports.
func (s *Store) GuestAlloc(instance uint32, name string, size uint32) (uint32, error) {
	s.inAlloc = true
	memory := C.rn_guest_alloc(s.ptr, C.uint32_t(instance), name, C.uint32_t(size))
	s.inAlloc = false
	return uint32(memory.address), s.explain(takeFailure(memory.failure))
}
