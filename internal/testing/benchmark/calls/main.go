// Command calls times calls from Go into a guest, in runner and in its peers, and prints the samples as JSON.
// It is a module of its own, so that runner does not depend on wazero.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"os"
	"time"

	"github.com/bytecodealliance/wasmtime-go/v48"
	"github.com/tetratelabs/wazero"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/runner/plugin"
)

// The allocator always returns the same place, so that only the host's work is timed.
const coreModule = `(import "host" "increment" (func $increment (param i32) (result i32)))
	(memory (export "memory") 32)
	(func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
	(func (export "ask") (param i32) (result i32) (call $increment (local.get 0)))
	(func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 65536))
	(func (export "echo") (param i32 i32) (result i32)
		(i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) (i32.const 0))`

const component = `(component (import "increment" (func $increment (param "n" s32) (result s32)))
	(core func $lowered (canon lower (func $increment)))
	(core module $M ` + coreModule + `) (core instance $m (instantiate $M (with "host" (instance (export "increment" (func $lowered))))))
	(func (export "add") (param "a" s32) (param "b" s32) (result s32) (canon lift (core func $m "add")))
	(func (export "ask") (param "n" s32) (result s32) (canon lift (core func $m "ask")))
	(func (export "echo") (param "data" (list u8)) (result (list u8))
		(canon lift (core func $m "echo") (memory (core memory $m "memory")) (realloc (core func $m "realloc")))))`

// increment is the host function. It takes a context, as most do.
func increment(_ context.Context, n int32) int32 { return n + 1 }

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

	core := get(wasmtime.Wat2Wasm("(module " + coreModule + ")"))
	loader, measurements := aot.NewLoader(get(aot.NewEngine(aot.Config{})), nil), map[string]func() bool{}
	for name, wasm := range map[string][]byte{"component": []byte(component), "core": core} {
		config := plugin.Config{Imports: map[string]any{"increment": increment, "host#increment": increment}}
		in := get(get(plugin.LoadBytes(ctx, loader, name, wasm, config)).NewInstance(ctx))
		var add func(context.Context, int32, int32) (int32, error)
		var ask func(context.Context, int32) (int32, error)
		get(0, errors.Join(in.Bind("add", &add), in.Bind("ask", &ask)))
		measurements[name+" add"] = func() bool { return get(add(ctx, 1, 2)) == 3 }
		measurements[name+" ask"] = func() bool { return get(ask(ctx, 1)) == 2 }
		if name == "component" {
			var echo func(context.Context, []byte) ([]byte, error)
			get(0, in.Bind("echo", &echo))
			data, guestMemory, back := bytes.Repeat([]byte{7}, 1<<20), make([]byte, 1<<20), make([]byte, 1<<20)
			measurements["echo"] = func() bool { return get(echo(ctx, data))[len(data)-1] == 7 }
			measurements["copies"] = func() bool { return copy(guestMemory, data) == copy(back, guestMemory) }
		}
	}

	store := wasmtime.NewStore(wasmtime.NewEngine())
	imports := []wasmtime.AsExtern{wasmtime.WrapFunc(store, func(n int32) int32 { return n + 1 })}
	wasmtimeAdd := get(wasmtime.NewInstance(store, get(wasmtime.NewModule(store.Engine, core)), imports)).GetFunc(store, "add")
	measurements["wasmtime-go add"] = func() bool { return get(wasmtimeAdd.Call(store, int32(1), int32(2))) == int32(3) }

	for name, cancels := range map[string]bool{"wazero": true, "bare wazero": false} {
		runtime := wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCloseOnContextDone(cancels))
		get(runtime.NewHostModuleBuilder("host").NewFunctionBuilder().WithFunc(increment).Export("increment").Instantiate(ctx))
		module := get(runtime.Instantiate(ctx, core))
		add, ask := module.ExportedFunction("add"), module.ExportedFunction("ask")
		measurements[name+" add"] = func() bool { return get(add.Call(ctx, 1, 2))[0] == 3 }
		measurements[name+" ask"] = func() bool { return get(ask.Call(ctx, 1))[0] == 2 }
	}

	samples := map[string][]float64{}
	for range *rounds {
		for name, call := range measurements {
			samples[name] = append(samples[name], nanoseconds(call))
		}
	}
	get(0, json.NewEncoder(os.Stdout).Encode(samples))
}
