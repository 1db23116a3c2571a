package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"unsafe"
)

// A Module is a core module's loaded code. The zero value has none.
type Module struct{ ptr *C.wasmtime_module_t }

// Load copies native code into memory. It trusts the bytes completely.
func (e *Engine) Load(code []byte) (*Module, error) {
	defer runtime.KeepAlive(e)
	var ptr *C.wasmtime_module_t
	if err := takeError(C.wasmtime_module_deserialize(e.ptr, (*C.uint8_t)(unsafe.SliceData(code)), C.size_t(len(code)), &ptr)); err != nil {
		return nil, err
	}
	return &Module{ptr}, nil
}

// Map maps the native code at the start of an open file, which it trusts
// completely. It goes through the descriptor because the name may lead elsewhere by now.
func (e *Engine) Map(file *os.File) (*Module, error) {
	if e.perfMap {
		return nil, errors.New("perf uses its map only for code that has no file")
	}
	var text cStrings
	defer text.free()
	defer runtime.KeepAlive(file)
	defer runtime.KeepAlive(e)
	var ptr *C.wasmtime_module_t
	if err := takeError(C.wasmtime_module_deserialize_file(e.ptr, text.add(fmt.Sprintf("/dev/fd/%d", file.Fd())), &ptr)); err != nil {
		return nil, err
	}
	return &Module{ptr}, nil
}

// Close frees the code. Nothing may instantiate it afterwards.
func (m *Module) Close() {
	if m.ptr != nil {
		C.wasmtime_module_delete(m.ptr)
	}
	m.ptr = nil
}
