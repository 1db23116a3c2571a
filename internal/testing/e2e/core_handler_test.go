package e2e

import (
	"fmt"
	"testing"
)

func TestACoreModuleCanBeAHandler(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("data/greeting", "from a file\n")
	for _, reuse := range []string{"--reuse=1", "--reuse=3"} {
		s := p.serve(repository+"/testdata/guests/core.wasm", "--dir=data::/data::ro", reuse)
		for size := 0; size < 4<<20; size = 16*size + 1 {
			equal(t, "the echo", s.post("/", randomBytes(size)).body == "from a file\n"+string(randomBytes(size)), true)
		}
		s.says("libc says hello")
	}
}

func TestCoreHandlersThatCannotRunSayWhy(t *testing.T) {
	t.Parallel()
	const handle = `(func (export "wasi:http/incoming-handler@0.2.0#handle") (param i32 i32))`
	module := func(format string, args ...any) string {
		return fmt.Sprintf("(module "+format+` (memory (export "memory") 1))`, args...)
	}
	const advice = "an interface of Spin's from before WASI 0.2, which runner does not support; build it again with a current Spin SDK"
	newProject(t).refusesAll(map[string][2]string{
		"oldest.wat": {module(`(func (export "handle-http-request")) (func (export "_start"))`), advice},
		"older.wat":  {module(`(func (export "fermyon:spin/inbound-http#handle-request"))`), advice},
		"candidate.wat": {module(`(import "wasi:http/types@0.2.0-rc-2023-10-18" "[constructor]fields" (func))
			(func (export "wasi:http/incoming-handler@0.2.0-rc-2023-10-18#handle"))`), advice},
		"export.wat":    {module(`(func (export "wasi:http/incoming-handler@0.2.0#handle"))`), "#handle with the wrong type"},
		"import.wat":    {module(`(import "wasi:http/types@0.2.0" "[constructor]fields" (func)) %s`, handle), "[constructor]fields with the wrong type"},
		"lacking.wat":   {module(`(import "fermyon:spin/llm@2.0.0" "infer" (func)) %s`, handle), "fermyon:spin/llm@2.0.0"},
		"memory.wat":    {"(module " + handle + ")", "exports no memory"},
		"realloc.wat":   {module(`(func (export "cabi_realloc")) %s`, handle), "cabi_realloc with the wrong type"},
		"unwrapped.wat": {module(`(import "wasi:http/types@0.2.0" "[constructor]fields" (func (result i32))) (func (export "_start"))`), "make it a component"},
	})
}

func TestABadCoreHandlerFailsOnlyItsRequest(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for name, call := range map[string]string{
		"no-allocator": "(call $target (local.get 0) (i32.const 0))", "no-handle": "(call $target (i32.const 99) (i32.const 0))",
		"wild": "(call $method (local.get 0) (i32.const -4))", "stub": "(call $lacking)",
	} {
		p.write("modules/"+name+".wat", `(module
			(import "wasi:http/types@0.2.0" "[method]incoming-request.path-with-query" (func $target (param i32 i32)))
			(import "wasi:http/types@0.2.0" "[method]incoming-request.method" (func $method (param i32 i32)))
			(import "fermyon:spin/llm@2.0.0" "infer" (func $lacking))
			(memory (export "memory") 1)
			(func (export "wasi:http/incoming-handler@0.2.0#handle") (param i32 i32) `+call+`))`)
	}
	p.copy("modules/hello.wasm", hello)
	s := p.serve("--stub-imports")
	for _, name := range []string{"no-allocator", "no-handle", "wild", "stub"} {
		s.wants("/"+name, 500, "")
	}
	s.says("fermyon:spin/llm@2.0.0")
	s.wants("/hello", 200, "Hello")
}
