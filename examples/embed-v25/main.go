// This program caches a core module through package cache with wasmtime-go v25,
// in the same root that runner uses for its own version.
//
//	go run . CACHE_DIR
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"runtime"
	"strings"

	"github.com/bytecodealliance/wasmtime-go/v25"
	"github.com/klauspost/cpuid/v2"

	"github.com/runner/runner/cache"
)

const source = `(module (func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1))))`

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: embed-v25 CACHE_DIR")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(dir string) error {
	disk, err := cache.Open(dir)
	if err != nil {
		return err
	}
	engine := wasmtime.NewEngine()
	// A default engine uses all that this CPU has, so the CPU is part of the fingerprint.
	cpu := cache.Sum([]byte(strings.Join(cpuid.CPU.FeatureSet(), " "))).Short()
	key := cache.Key{
		Source: cache.Sum([]byte(source)), Wasmtime: 25,
		Fingerprint: fmt.Sprintf("wasmtime=25.0.0 target=%s/%s cpu=%s", runtime.GOOS, runtime.GOARCH, cpu),
	}
	status := "cached"
	entry, err := cache.GetOrBuild(context.Background(), disk, key, func() ([]byte, error) {
		status = "compiled"
		return compile(engine)
	})
	if err != nil {
		return err
	}
	defer entry.Close()

	module, err := load(engine, entry)
	if err != nil {
		return err
	}
	store := wasmtime.NewStore(engine)
	instance, err := wasmtime.NewInstance(store, module, nil)
	if err != nil {
		return err
	}
	sum, err := instance.GetFunc(store, "add").Call(store, 40, 2)
	if err == nil {
		fmt.Println(status, sum)
	}
	return err
}

func compile(engine *wasmtime.Engine) ([]byte, error) {
	wasm, err := wasmtime.Wat2Wasm(source)
	if err != nil {
		return nil, err
	}
	module, err := wasmtime.NewModule(engine, wasm)
	if err != nil {
		return nil, err
	}
	return module.Serialize()
}

func load(engine *wasmtime.Engine, entry *cache.Entry) (*wasmtime.Module, error) {
	if file := entry.File(); file != nil {
		// Through the descriptor, so that what is mapped is what was verified.
		return wasmtime.NewModuleDeserializeFile(engine, fmt.Sprintf("/dev/fd/%d", file.Fd()))
	}
	artifact, err := entry.Bytes()
	if err != nil {
		return nil, err
	}
	return wasmtime.NewModuleDeserialize(engine, artifact)
}
