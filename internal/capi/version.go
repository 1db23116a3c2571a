package capi

import (
	"reflect"
	"regexp"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"

	// Importing the Go binding also links the static library that it ships.
	"github.com/bytecodealliance/wasmtime-go/v48"
)

// Version returns the linked wasmtime's major and exact versions.
var Version = sync.OnceValues(func() (int, string) {
	path := reflect.TypeFor[wasmtime.Engine]().PkgPath()
	major, _ := strconv.Atoi(path[strings.LastIndex(path, "/v")+2:])
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == path && dep.Replace == nil {
				return major, strings.TrimPrefix(dep.Version, "v")
			}
		}
	}
	// Test binaries list no dependencies, but file names carry the version too.
	pc := reflect.ValueOf(wasmtime.Wat2Wasm).Pointer()
	file, _ := runtime.FuncForPC(pc).FileLine(pc)
	if match := regexp.MustCompile(`@v([^/]+)/[^/]+$`).FindStringSubmatch(file); match != nil {
		return major, match[1]
	}
	return major, strconv.Itoa(major) + ".unknown"
})
