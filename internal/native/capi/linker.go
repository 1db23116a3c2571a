package capi

// #include "bridge.h"
import "C"

import (
	"github.com/runner/runner/internal/wasm/component"
)

// Definitions list what a preview 1 module may import.
type Definitions struct {
	// The index of one of Funcs comes back in [Callbacks.CallCore].
	Funcs []component.CoreImport
}

// A Linker holds definitions in the form that one engine needs.
type Linker struct {
	ptr  *C.wasmtime_linker_t
	free func()
}

// Close frees a linker from [Engine.NewLinker], which would otherwise keep its engine's pool until it is collected.
func (l *Linker) Close() { l.free() }

// Linker returns the engine's linker for definitions, building it on first use.
func (e *Engine) Linker(definitions *Definitions) (*Linker, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if l := e.linkers[definitions]; l != nil {
		return l, nil
	}
	l, err := e.newLinker(definitions.Funcs)
	e.linkers[definitions] = l
	return l, err
}

// NewLinker returns a linker that the engine does not keep.
func (e *Engine) NewLinker(funcs []component.CoreImport) (*Linker, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.newLinker(funcs)
}

func (e *Engine) newLinker(funcs []component.CoreImport) (*Linker, error) {
	ptr := C.wasmtime_linker_new(e.ptr)
	l := &Linker{ptr: ptr}
	l.free = freeOnce(l, func() { C.wasmtime_linker_delete(ptr) })
	for id, f := range funcs {
		if err := takeError(C.rn_define_core_func(l.ptr, f.Module, f.Name, e.funcType(f.Signature), C.uintptr_t(id))); err != nil {
			l.Close()
			return nil, err
		}
	}
	return l, nil
}
