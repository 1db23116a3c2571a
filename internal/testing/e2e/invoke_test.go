package e2e

import (
	"bytes"
	"os"
	"testing"
)

var pluginGuest = repository + "/testdata/guests/plugin.wasm"

func TestInvokeCallsAnyExport(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	invoke := func(code int, call string, flags ...string) *process {
		return p.run(code, append(append([]string{"run", "--stub-imports", "--invoke", call}, flags...), pluginGuest)...)
	}
	p.write("data/file", "line\n")
	for call, want := range map[string]string{
		"add(1, 2)":                             "3",
		`variable("NAME")`:                      `some("Grüße")`,
		`variable("HOME")`:                      "none",
		`read-file("/data/file")`:               `ok("line\n")`,
		`print("to standard error")`:            "()",
		"zeroes(2)":                             "[0, 0]",
		"test:plugin/api.live-counters@1.2.3()": "0",
	} {
		equal(t, call, invoke(0, call, "--env=NAME=Grüße", "--dir=data::/data").stdout.String(), want+"\n")
	}
	invoke(1, "subtract(1, 2)").says(`plugin.wasm: exports no such function as "subtract"`, "\n  add: func(a: u32, b: u32) -> u32\n", "api@1.2.3#ask: func(key: string)")
	invoke(1, "add(1, -2)").says("plugin.wasm", "func(a: u32, b: u32) -> u32", "fits u32, at character 8")
	invoke(1, "[constructor]token()").says("cannot be written as text")
	invoke(1, "call-back()").says("the guest called notify", "plugin.wasm!call-back")
	invoke(1, "spin()", "--timeout=100ms").says("ran out of time")
	invoke(2, "add").says("--invoke", "is not a call such as")
	p.run(1, "run", "--invoke=add(1, 2)", pluginGuest).says("test:plugin/host@1.2.3", "--stub-imports")
	p.run(1, "run", "--stub-imports", pluginGuest).says("not a command", "--invoke")
}

func TestInvokeCallsACoreModule(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	file := p.write("plugins/core.wat", `(module (import "env" "log" (func $log)) (global $ready (mut i32) (i32.const 0))
		(func (export "_initialize") (global.set $ready (i32.const 1)))
		(func (export "is.ready") (result i32) (global.get $ready))
		(func (export "log") (call $log))
		(func (export "nothing"))
		(func (export "keep") (param externref))
		(func (export "flip") (param i32 i64 f32 f64) (result f64 f32 i64 i32) (local.get 3) (local.get 2) (local.get 1) (local.get 0)))`)
	invoke := func(code int, call string) *process {
		return p.run(code, "run", "--stub-imports", "--invoke", call, file)
	}
	for call, want := range map[string]string{
		"is.ready()": "1", "nothing()": "()",
		"flip(4294967295, -2, 0.5, -inf)":               "(-inf, 0.5, -2, -1)",
		"flip(-2147483648, 18446744073709551615, 1, 2)": "(2, 1, -1, -2147483648)",
	} {
		equal(t, call, invoke(0, call).stdout.String(), want+"\n")
	}
	invoke(1, "flip(4294967296, 0, 0, 0)").says("flip: (i32 i64 f32 f64) -> (f64 f32 i64 i32)", "fits u32")
	invoke(1, "flip(1, 2)").says("expected 4 values, and found 2")
	invoke(1, "nothing(1)").says("expected only 0 values")
	invoke(1, "keep(1)").says("only up to 17 numbers")
	invoke(1, "log()").says("the guest called env.log")
	invoke(1, "main()").says(`no such function as "main"`, `"is.ready": () -> (i32)`)
	p.run(1, "run", "--stub-imports", file).says("not a command", "--invoke")
	p.run(1, "precompile", "plugins").says("imports env.log", "pass --plugins")
	p.run(0, "precompile", "plugins", "--plugins").neverSaid("neither served nor run")
}

func TestPrecompileTakesPluginsWhenToldTo(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("plugins/a.wasm", pluginGuest)
	p.run(1, "precompile", "plugins").says("a.wasm", "pass --plugins")
	p.run(0, "precompile", "plugins", "--plugins")
	p.run(1, "precompile", "plugins", "--plugins", "--max-memory=64KiB").says("memory at start")
	p.run(0, "run", "--require-cached", "--stub-imports", "--invoke=add(40, 2)", "plugins/a.wasm").says("42")

	p.write("plugins/handler.wasm", bytes.ReplaceAll(get(os.ReadFile(counter)), []byte("wasi:keyvalue"), []byte("acme:keyvalue")))
	p.run(1, "precompile", "plugins", "--plugins").says("handler.wasm: imports acme:keyvalue")
}
