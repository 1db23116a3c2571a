package capi

// #include "bridge.h"
import "C"

import (
	"strconv"
	"strings"
	"sync"

	// This links libwasmtime.a: the one in CGO_LDFLAGS if that has any, else its own.
	_ "github.com/bytecodealliance/wasmtime-go/v48"
)

// bundledVersion is the version of wasmtime-go's library, which has no function to report it. A test compares the two.
const bundledVersion = "48.0.0"

// A Library is a build of wasmtime.
type Library struct {
	Major   int
	Version string
	// Patched says that it was built from engine/, and is not the bundled one.
	Patched bool
}

// Linked describes the library in this program.
var Linked = sync.OnceValue(func() Library {
	library := Library{Version: bundledVersion}
	var length C.size_t
	if text := C.runner_engine_version(&length); text != nil {
		library = Library{Version: C.GoStringN(text, C.int(length)), Patched: true}
	}
	major, _, _ := strings.Cut(library.Version, ".")
	library.Major, _ = strconv.Atoi(major)
	return library
})
