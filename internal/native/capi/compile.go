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
	"unsafe"

	"github.com/runner/runner/internal/wasm/component"
)

// A Compiler holds the settings that shape code. It is safe for concurrent use.
type Compiler struct {
	// Winch selects the baseline compiler instead of Cranelift.
	Winch bool
	// DebugInfo keeps the module's DWARF, from which a backtrace gets files and lines.
	DebugInfo bool
	// Target is a triple, to compile for its baseline plus Features. If it is
	// empty, the code uses every feature of this CPU.
	Target   string
	Features []string
	// Parallel compiles on the process's shared thread pool.
	Parallel bool
}

// withEngine makes an engine, calls use with it and deletes it. It is not kept, because an engine holds on to the
// compiler's memory.
func withEngine(config *C.wasm_config_t, use func(*C.wasm_engine_t) *C.rn_error) error {
	engine := C.wasm_engine_new_with_config(config)
	defer C.wasm_engine_delete(engine)
	return takeError(use(engine))
}

func addressOf(data []byte) *C.uint8_t { return (*C.uint8_t)(unsafe.SliceData(data)) }

// Compile returns a core module's native code, for [Engine.Load] and [Engine.Map].
func (c Compiler) Compile(binary []byte) ([]byte, error) {
	binary = component.WithSafeNames(binary)
	var text cStrings
	defer text.free()
	config := newConfig(c.Winch, c.DebugInfo)
	C.wasmtime_config_parallel_compilation_set(config, C.bool(c.Parallel))
	if c.Target != "" {
		if err := takeError(C.wasmtime_config_target_set(config, text.add(c.Target))); err != nil {
			C.wasm_config_delete(config)
			return nil, err
		}
	}
	for _, feature := range c.Features {
		C.wasmtime_config_cranelift_flag_enable(config, text.add(feature))
	}
	var code C.wasm_byte_vec_t
	err := withEngine(config, func(engine *C.wasm_engine_t) *C.rn_error {
		return C.runner_precompile(engine, addressOf(binary), C.size_t(len(binary)), &code)
	})
	if err != nil {
		return nil, err
	}
	return takeBytes(&code), nil
}

// ValidateModule checks a core module without compiling it.
func ValidateModule(binary []byte) error {
	config := newConfig(false, false)
	C.wasmtime_config_parallel_compilation_set(config, false)
	return withEngine(config, func(engine *C.wasm_engine_t) *C.rn_error {
		return C.wasmtime_module_validate(engine, addressOf(binary), C.size_t(len(binary)))
	})
}

// ValidateComponent returns nil only if wasmtime accepts the component. The patched
// engine leaves out the bodies of core functions. The bundled one compiles them, so
// it is quick only for a component that has none.
func ValidateComponent(binary []byte) error {
	config := newConfig(false, false)
	C.wasmtime_config_parallel_compilation_set(config, false)
	C.wasmtime_config_concurrency_support_set(config, true) // Core code has no use for wasmtime's tasks.
	return withEngine(config, func(engine *C.wasm_engine_t) *C.rn_error {
		return C.runner_validate_component(engine, addressOf(binary), C.size_t(len(binary)))
	})
}

// TextToBinary assembles the WebAssembly text format.
func TextToBinary(text []byte) ([]byte, error) {
	var binary C.wasm_byte_vec_t
	if err := takeError(C.wasmtime_wat2wasm((*C.char)(unsafe.Pointer(addressOf(text))), C.size_t(len(text)), &binary)); err != nil {
		return nil, err
	}
	return takeBytes(&binary), nil
}

// TrimMemory returns what the C allocator has freed to the operating system.
func TrimMemory() { C.rn_trim() }
