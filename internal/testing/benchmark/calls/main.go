// Command calls times calls from Go into a guest, in runner and in its peers, and prints the samples as JSON.
// It is a module of its own, so that runner does not depend on wazero.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/bytecodealliance/wasmtime-go/v48"
	"github.com/tetratelabs/wazero"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/runner/plugin"
)

// The allocator always returns the same place, so that only the host's work is timed.
const coreFunctions = `(memory (export "memory") 32)
	(func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
	(func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 65536))
	(func (export "echo") (param i32 i32) (result i32)
		(i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) (i32.const 0))`

const component = `(component (core module $M ` + coreFunctions + `) (core instance $m (instantiate $M))
	(func (export "add") (param "a" s32) (param "b" s32) (result s32) (canon lift (core func $m "add")))
	(func (export "echo") (param "data" (list u8)) (result (list u8))
		(canon lift (core func $m "echo") (memory (core memory $m "memory")) (realloc (core func $m "realloc")))))`

func get[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// nanoseconds returns the mean time of calls that last a fifth of a second together. Each reports whether its answer was right.
func nanoseconds(call func() bool) float64 {
	start, count := time.Now(), 0
	for ; time.Since(start) < 200*time.Millisecond; count += 100 {
		for range 100 {
			if !call() {
				log.Fatal("an answer is wrong")
			}
		}
	}
	return float64(time.Since(start).Nanoseconds()) / float64(count)
}

func main() {
	rounds := flag.Int("rounds", 5, "samples of each measurement")
	flag.Parse()
	// A program's context can usually be cancelled, and that is the slower case for us.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()

	dir := get(os.MkdirTemp("", "runner-calls-"))
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "guest.wat")
	get(0, os.WriteFile(path, []byte(component), 0o644))
	ours := get(get(plugin.Load(ctx, aot.NewLoader(get(aot.NewEngine(aot.Config{})), nil), path, plugin.Config{})).NewInstance(ctx))
	var add func(context.Context, int32, int32) (int32, error)
	var echo func(context.Context, []byte) ([]byte, error)
	get(0, ours.Bind("add", &add))
	get(0, ours.Bind("echo", &echo))

	core := get(wasmtime.Wat2Wasm(fmt.Sprintf("(module %s)", coreFunctions)))
	store := wasmtime.NewStore(wasmtime.NewEngine())
	wasmtimeAdd := get(wasmtime.NewInstance(store, get(wasmtime.NewModule(store.Engine, core)), nil)).GetFunc(store, "add")
	wazeroAdd := get(wazero.NewRuntime(ctx).Instantiate(ctx, core)).ExportedFunction("add")

	data, guestMemory := bytes.Repeat([]byte{7}, 1<<20), make([]byte, 1<<20)
	back := make([]byte, len(data))
	measurements := map[string]func() bool{
		"add":         func() bool { return get(add(ctx, 1, 2)) == 3 },
		"wasmtime-go": func() bool { return get(wasmtimeAdd.Call(store, int32(1), int32(2))) == int32(3) },
		"wazero":      func() bool { return get(wazeroAdd.Call(ctx, 1, 2))[0] == 3 },
		"echo":        func() bool { return get(echo(ctx, data))[len(data)-1] == 7 },
		"copies":      func() bool { return copy(guestMemory, data) == copy(back, guestMemory) },
	}
	samples := map[string][]float64{}
	for range *rounds {
		for name, call := range measurements {
			samples[name] = append(samples[name], nanoseconds(call))
		}
	}
	get(0, json.NewEncoder(os.Stdout).Encode(samples))
}
