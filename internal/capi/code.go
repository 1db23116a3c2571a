package capi

/*
#include "bridge.h"
#ifdef __GLIBC__
#include <malloc.h>
static void rn_trim(void) { malloc_trim(0); }
#else
static void rn_trim(void) {}
#endif
*/
import "C"

import (
	"fmt"
	"os"
	"runtime"
	"sync"
	"unsafe"
)

// Code is a compiled component or core module.
type Code struct {
	engine    *Engine
	component *C.wasmtime_component_t
	module    *C.wasmtime_module_t

	mu      sync.Mutex
	exports map[[2]string]Export
}

// An Export is a component's function. It is valid until its [Code] is closed.
type Export struct {
	index *C.wasmtime_component_export_index_t
}

func bytesPointer(b []byte) *C.uint8_t { return (*C.uint8_t)(unsafe.SliceData(b)) }

func stringPointer(s string) *C.char { return (*C.char)(unsafe.Pointer(unsafe.StringData(s))) }

// TextToBinary assembles the WebAssembly text format.
func TextToBinary(text string) ([]byte, error) {
	var binary C.wasm_byte_vec_t
	if err := takeError(C.wasmtime_wat2wasm(stringPointer(text), C.size_t(len(text)), &binary)); err != nil {
		return nil, err
	}
	return takeBytes(&binary), nil
}

// TrimMemory returns what the C allocator has freed to the operating system.
func TrimMemory() { C.rn_trim() }

// create fills a Code through whichever of the two constructors applies.
func (e *Engine) create(isComponent bool, component func(**C.wasmtime_component_t) *C.rn_error,
	module func(**C.wasmtime_module_t) *C.rn_error,
) (*Code, error) {
	var componentPtr *C.wasmtime_component_t
	var modulePtr *C.wasmtime_module_t
	var err error
	if isComponent {
		err = takeError(component(&componentPtr))
	} else {
		err = takeError(module(&modulePtr))
	}
	runtime.KeepAlive(e)
	if err != nil {
		return nil, err
	}
	return &Code{engine: e, component: componentPtr, module: modulePtr, exports: map[[2]string]Export{}}, nil
}

// Compile compiles a binary component or core module.
func (e *Engine) Compile(wasm []byte, isComponent bool) (*Code, error) {
	data, size := bytesPointer(wasm), C.size_t(len(wasm))
	return e.create(isComponent,
		func(out **C.wasmtime_component_t) *C.rn_error {
			return C.wasmtime_component_new(e.ptr, data, size, out)
		},
		func(out **C.wasmtime_module_t) *C.rn_error { return C.wasmtime_module_new(e.ptr, data, size, out) })
}

// Load copies serialized code into memory. It trusts the bytes completely.
func (e *Engine) Load(artifact []byte, isComponent bool) (*Code, error) {
	data, size := bytesPointer(artifact), C.size_t(len(artifact))
	return e.create(isComponent,
		func(out **C.wasmtime_component_t) *C.rn_error {
			return C.wasmtime_component_deserialize(e.ptr, data, size, out)
		},
		func(out **C.wasmtime_module_t) *C.rn_error {
			return C.wasmtime_module_deserialize(e.ptr, data, size, out)
		})
}

// Map maps serialized code from an open file, which it trusts completely. It
// goes through the descriptor because the name may lead elsewhere by now.
func (e *Engine) Map(file *os.File, isComponent bool) (*Code, error) {
	var text cStrings
	defer text.free()
	defer runtime.KeepAlive(file)
	path := text.add(fmt.Sprintf("/dev/fd/%d", file.Fd()))
	return e.create(isComponent,
		func(out **C.wasmtime_component_t) *C.rn_error {
			return C.wasmtime_component_deserialize_file(e.ptr, path, out)
		},
		func(out **C.wasmtime_module_t) *C.rn_error {
			return C.wasmtime_module_deserialize_file(e.ptr, path, out)
		})
}

// Engine returns the engine that the code runs on.
func (c *Code) Engine() *Engine { return c.engine }

// Serialize returns the bytes that Load and Map take.
func (c *Code) Serialize() ([]byte, error) {
	var out C.wasm_byte_vec_t
	var err error
	if c.component != nil {
		err = takeError(C.wasmtime_component_serialize(c.component, &out))
	} else {
		err = takeError(C.wasmtime_module_serialize(c.module, &out))
	}
	if err != nil {
		return nil, err
	}
	return takeBytes(&out), nil
}

// Export looks up a function in an interface that the component exports.
func (c *Code) Export(iface, name string) (Export, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if export, known := c.exports[[2]string{iface, name}]; known {
		return export, true
	}
	parent := C.wasmtime_component_get_export_index(c.component, nil, stringPointer(iface), C.size_t(len(iface)))
	if parent == nil {
		return Export{}, false
	}
	defer C.wasmtime_component_export_index_delete(parent)
	index := C.wasmtime_component_get_export_index(c.component, parent, stringPointer(name), C.size_t(len(name)))
	if index == nil {
		return Export{}, false
	}
	c.exports[[2]string{iface, name}] = Export{index}
	return Export{index}, true
}

// Close frees the code. Nothing may use it or its exports afterwards.
func (c *Code) Close() {
	for _, export := range c.exports {
		C.wasmtime_component_export_index_delete(export.index)
	}
	if c.component != nil {
		C.wasmtime_component_delete(c.component)
	}
	if c.module != nil {
		C.wasmtime_module_delete(c.module)
	}
	c.component, c.module, c.exports = nil, nil, nil
}
