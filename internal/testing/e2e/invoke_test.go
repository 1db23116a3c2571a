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
	invoke(1, "subtract(1, 2)").says(`plugin.wasm: exports no such function as "subtract"`, "\n  add: func(u32, u32) -> u32\n", "api@1.2.3#ask: func(string)")
	invoke(1, "add(1, -2)").says("plugin.wasm", "func(u32, u32) -> u32", "fits u32, at character 8")
	invoke(1, "[constructor]token()").says("cannot be written as text")
	invoke(1, "call-back()").says("the guest called notify", "plugin.wasm!call-back")
	invoke(1, "spin()", "--timeout=100ms").says("ran out of time")
	invoke(2, "add").says("--invoke", "is not a call such as")
	p.run(1, "run", "--invoke=add(1, 2)", pluginGuest).says("test:plugin/host@1.2.3", "--stub-imports")
	p.run(1, "run", "--invoke=main()", tool).says("tool.wasm: is a core module")
	p.run(1, "run", "--stub-imports", pluginGuest).says("not a command", "--invoke")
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
