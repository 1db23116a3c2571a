package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"runtime/cgo"
	"unsafe"
)

var errCallFromAlloc = errors.New("the guest's allocator called the host")

func storeOf(owner C.uintptr_t) *Store { return cgo.Handle(owner).Value().(*Store) }

// recoverFailure turns any panic into a trap: none may unwind through wasmtime.
func (s *Store) recoverFailure() {
	switch r := recover().(type) {
	case nil:
	case error:
		s.failure = r
	default:
		s.failure = fmt.Errorf("host function panicked: %v", r)
	}
}

// refuseReentry does what wasmtime does when it calls an allocator itself.
func (s *Store) refuseReentry() {
	if s.inAlloc {
		panic(errCallFromAlloc)
	}
}

//export goCall
func goCall(owner, id C.uintptr_t) (ok C.bool) {
	s := storeOf(owner)
	defer s.recoverFailure()
	s.refuseReentry()
	if !s.setWire(s.host.Call(int(id), s.wire())) {
		panic(errOutOfMemory)
	}
	return true
}

//export goCoreCall
func goCoreCall(owner, id C.uintptr_t, memory *C.uint8_t, size C.size_t, args *C.uint64_t, count C.size_t) (result C.int64_t) {
	s := storeOf(owner)
	result = -1
	defer s.recoverFailure()
	return C.int64_t(s.host.CallCore(int(id), unsafe.Slice((*byte)(memory), size), unsafe.Slice((*uint64)(args), count)))
}

//export goDrop
func goDrop(owner C.uintptr_t, rep C.uint32_t) (ok C.bool) {
	s := storeOf(owner)
	defer s.recoverFailure()
	s.refuseReentry()
	s.host.Drop(uint32(rep))
	return true
}

//export goTick
func goTick(owner C.uintptr_t) (ok C.bool) {
	s := storeOf(owner)
	defer s.recoverFailure()
	s.host.Tick()
	return true
}
