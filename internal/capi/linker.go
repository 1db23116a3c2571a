package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"runtime"
)

// Definitions list what a host provides. An ID comes back in the call to [Host].
type Definitions struct {
	// BuiltinWASI starts from wasmtime's own WASI, which Interfaces may override.
	// Its stores need [Store.UseBuiltinWASI].
	BuiltinWASI bool
	Interfaces  []Interface
	Core        []CoreFunc
}

// An Interface is a component import. It serves every compatible version.
type Interface struct {
	Name      string
	Functions map[string]int
	Resources map[string]uint32
}

// A CoreFunc is an import of core modules.
type CoreFunc struct {
	Module, Name string
	// Params has an i for each 32-bit and an I for each 64-bit integer.
	Params    string
	HasResult bool
	ID        int
}

// A Linker holds definitions in the form that one engine needs.
type Linker struct {
	component *C.wasmtime_component_linker_t
	core      *C.wasmtime_linker_t
}

// Linker returns the engine's linker for definitions, building it on first use.
func (e *Engine) Linker(definitions *Definitions) (*Linker, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if l := e.linkers[definitions]; l != nil {
		return l, nil
	}
	l := &Linker{C.wasmtime_component_linker_new(e.ptr), C.wasmtime_linker_new(e.ptr)}
	runtime.AddCleanup(l, func(l Linker) {
		C.wasmtime_component_linker_delete(l.component)
		C.wasmtime_linker_delete(l.core)
	}, *l)

	var err error
	if definitions.BuiltinWASI {
		err = errors.Join(
			takeError(C.wasmtime_linker_define_wasi(l.core)),
			takeError(C.wasmtime_component_linker_add_wasip2(l.component)),
			takeError(C.wasmtime_component_linker_add_wasi_http(l.component)))
		C.wasmtime_component_linker_allow_shadowing(l.component, true)
	}
	for _, iface := range definitions.Interfaces {
		err = errors.Join(err, l.define(iface))
	}
	for _, f := range definitions.Core {
		err = errors.Join(err, takeError(C.rn_define_core_func(l.core, f.Module, f.Name, f.Params, C.bool(f.HasResult), C.uintptr_t(f.ID))))
	}
	if err != nil {
		return nil, err
	}
	e.linkers[definitions] = l
	return l, nil
}

func (l *Linker) define(iface Interface) error {
	root := C.wasmtime_component_linker_root(l.component)
	defer C.wasmtime_component_linker_instance_delete(root)
	var instance *C.rn_interface
	err := takeError(C.wasmtime_component_linker_instance_add_instance(root, stringPointer(iface.Name), C.size_t(len(iface.Name)), &instance))
	if err != nil {
		return err
	}
	defer C.wasmtime_component_linker_instance_delete(instance)
	for name, typ := range iface.Resources {
		err = errors.Join(err, takeError(C.rn_define_resource(instance, name, C.uint32_t(typ))))
	}
	for name, id := range iface.Functions {
		err = errors.Join(err, takeError(C.rn_define_func(instance, name, C.uintptr_t(id))))
	}
	return err
}
