package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/runner/runner/internal/sandboxfs"
)

// UseBuiltinWASI gives wasmtime's own preview 1 this process's standard streams,
// these arguments, variables and folders, and no network.
func (s *Store) UseBuiltinWASI(args []string, env [][2]string, dirs []sandboxfs.Grant) error {
	var text cStrings
	defer text.free()
	var argv, names, values []*C.char
	for _, arg := range args {
		argv = append(argv, text.add(arg))
	}
	for _, pair := range env {
		names, values = append(names, text.add(pair[0])), append(values, text.add(pair[1]))
	}

	config := C.wasi_config_new()
	var err error
	if !C.wasi_config_set_argv(config, C.size_t(len(argv)), unsafe.SliceData(argv)) {
		err = errors.New("an argument is not UTF-8")
	}
	if !C.wasi_config_set_env(config, C.size_t(len(env)), unsafe.SliceData(names), unsafe.SliceData(values)) {
		err = errors.New("an environment variable is not UTF-8")
	}
	for _, dir := range dirs {
		if !C.wasi_config_preopen_dir(config, text.add(dir.Host), text.add(dir.Guest), C.bool(!dir.ReadOnly)) {
			err = fmt.Errorf("%s: cannot be opened as a folder", dir.Host)
		}
	}
	if err != nil {
		C.wasi_config_delete(config)
		return err
	}
	C.wasi_config_inherit_stdin(config)
	C.wasi_config_inherit_stdout(config)
	C.wasi_config_inherit_stderr(config)
	return takeError(C.wasmtime_context_set_wasi(s.ptr.first.context, config))
}
