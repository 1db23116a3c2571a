package capi

// #include "bridge.h"
import "C"

import (
	"runtime/cgo"
	"unsafe"

	"github.com/runner/runner/internal/base/bug"
)

func storeOf(owner C.uintptr_t) *CoreStore { return cgo.Handle(owner).Value().(*CoreStore) }

func argsAt(args *C.uint64_t) []uint64 { return unsafe.Slice((*uint64)(args), C.RN_MAX_VALUES) }

// recoverFailure turns any panic into a trap: none may unwind through wasmtime.
func (s *CoreStore) recoverFailure() {
	if err := bug.ErrorOf(recover()); err != nil {
		s.failure = err
	}
}

// tickIfDue calls the host's Tick if the epoch has advanced since the last time. wasmtime checks the epoch only in
// loops and at the start of the guest's own functions. A guest that makes one slow host call after another needs
// neither, so each host call checks too.
func (s *CoreStore) tickIfDue() {
	if epoch := s.engine.epoch.Load(); epoch != s.epoch {
		s.epoch = epoch
		s.host.Tick()
	}
}

//export goBuiltin
func goBuiltin(owner, builtin C.uintptr_t, args *C.uint64_t) C.rn_answer {
	s := storeOf(owner)
	defer s.recoverFailure()
	s.tickIfDue()
	return C.rn_answer{value: C.uint64_t(s.host.Builtin(int(builtin), argsAt(args))), ok: true}
}

//export goCoreCall
func goCoreCall(owner, id C.uintptr_t, memory *C.uint8_t, size C.size_t, args *C.uint64_t) C.rn_answer {
	s := storeOf(owner)
	defer s.recoverFailure()
	s.tickIfDue()
	return C.rn_answer{value: C.uint64_t(s.host.CallCore(int(id), unsafe.Slice((*byte)(memory), size), argsAt(args))), ok: true}
}

//export goTick
func goTick(owner C.uintptr_t) (ok C.bool) {
	s := storeOf(owner)
	defer s.recoverFailure()
	s.tickIfDue()
	return true
}
