package capi

/*
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
static void rn_trim(void) { malloc_trim(0); }
#else
static void rn_trim(void) {}
#endif
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bytecodealliance/wasmtime-go/v48"
)

// A Compiler holds the settings that shape code. It is safe for concurrent use.
type Compiler struct {
	// Winch selects the baseline compiler instead of Cranelift.
	Winch bool
	// Portable compiles for the architecture's baseline plus Features rather
	// than for every feature of this CPU.
	Portable bool
	Features []string
	// Parallel compiles on the process's shared thread pool.
	Parallel bool
	// knowsAsync is for validating components. Core code has no use for wasmtime's tasks.
	knowsAsync bool
}

// engine returns one for a single use, because an engine keeps the compiler's memory.
func (c Compiler) engine() (*wasmtime.Engine, error) {
	config := wasmtime.NewConfig()
	config.SetEpochInterruption(true)
	config.SetConcurrencySupport(c.knowsAsync)
	config.SetMacOSUseMachPorts(false)
	config.SetNativeUnwindInfo(false)
	config.SetParallelCompilation(c.Parallel)
	if c.Winch {
		const winch wasmtime.Strategy = 2 // wasmtime-go has no name for it.
		config.SetStrategy(winch)
	}
	if c.Portable {
		if err := config.SetTarget(Target()); err != nil {
			return nil, plainError(err)
		}
		for _, feature := range c.Features {
			config.EnableCraneliftFlag(feature)
		}
	}
	return wasmtime.NewEngineWithConfig(config), nil
}

// Compile returns a core module's native code, for [Engine.Load] and [Engine.Map].
func (c Compiler) Compile(binary []byte) (code []byte, err error) {
	engine, err := c.engine()
	if err != nil {
		return nil, err
	}
	defer engine.Close()
	module, err := wasmtime.NewModule(engine, binary)
	if err != nil {
		return nil, plainError(err)
	}
	defer module.Close()
	defer func() {
		if recover() != nil { // wasmtime-go copies with a 32-bit length.
			err = errors.New("its native code is larger than 2 GiB")
		}
	}()
	code, err = module.Serialize()
	return code, plainError(err)
}

// ValidateModule checks a core module without compiling it.
func ValidateModule(binary []byte) error {
	engine, err := Compiler{}.engine()
	if err != nil {
		return err
	}
	defer engine.Close()
	return plainError(wasmtime.ModuleValidate(engine, binary))
}

// ValidateComponent checks all of a component but the bodies of its core
// functions. Its sections must be known to end where it ends.
//
// wasmtime validates a component only on the way to compiling it, section by
// section. So it is given one more section, which nothing accepts: if that is
// what it objects to, it has accepted all the others, and has compiled nothing.
func ValidateComponent(binary []byte) error {
	const unknownSection = 0x7f
	engine, err := Compiler{knowsAsync: true}.engine()
	if err != nil {
		return err
	}
	defer engine.Close()
	marked := append(binary[:len(binary):len(binary)], unknownSection, 0)
	compiled, err := wasmtime.NewComponent(engine, marked)
	if err == nil {
		compiled.Close()
		return errors.New("wasmtime passed over an unknown section, so runner cannot tell what it has validated")
	}
	err = plainError(err)
	if strings.HasSuffix(err.Error(), fmt.Sprintf("malformed section id: %d (at offset %#x)", unknownSection, len(marked))) {
		return nil
	}
	return err
}

// TextToBinary assembles the WebAssembly text format.
func TextToBinary(text string) ([]byte, error) {
	binary, err := wasmtime.Wat2Wasm(text)
	return binary, plainError(err)
}

// TrimMemory returns what the C allocator has freed to the operating system.
func TrimMemory() { C.rn_trim() }
