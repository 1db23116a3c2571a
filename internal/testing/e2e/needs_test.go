package e2e

import (
	encoding "encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

// withMemories returns the hello guest with one more instance, which has these memories.
func withMemories(count, mebibytes int) []byte {
	const coreModule, coreInstance, memorySection, modulesInHello = 1, 2, 5, 3
	memories := []byte{byte(count)}
	for range count {
		memories = encoding.AppendUvarint(append(memories, 0), uint64(16*mebibytes))
	}
	module := slices.Concat([]byte("\x00asm\x01\x00\x00\x00"), []byte{memorySection}, withSize(memories))
	return slices.Concat(get(os.ReadFile(hello)), []byte{coreModule}, withSize(module), []byte{coreInstance}, withSize([]byte{1, 0, modulesInHello, 0}))
}

func TestWhatPrecompileAcceptsServeRuns(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/big.wasm", withMemories(1, 300))
	p.write("modules/many-big.wasm", withMemories(31, 200))
	p.refusesAll(map[string][2]string{
		"big.wasm":      {"", "modules/big.wasm: needs 300 MiB of memory at start, and the limit is 256 MiB; raise --max-memory"},
		"many-big.wasm": {"", "the limit is 128 MiB for each of its 32 memories; raise --max-memory"},
	})
	p.run(1, "run", "--max-memory=1KiB", command).says("raise --max-memory")

	p.write("modules/many.wasm", withMemories(20, 1))
	accepted := func(flags ...string) {
		p.run(0, append([]string{"precompile"}, flags...)...)
		s := p.serve(append(flags, "--require-cached")...)
		for _, path := range []string{"/big", "/many", "/many-big", "/many", "/big"} {
			s.wants(path, 200, "Hello")
		}
	}
	accepted("--max-memory=400MiB", "--max-concurrent=1", "--timeout=1m", "--max-body=1KiB")
	p.write("runner.toml", "[modules.big]\nmax-memory = '300MiB'\n[modules.many-big]\nmax-memory = 0")
	accepted()
	p.write("runner.toml", "[modules.many]\nmax-memory = '512KiB'")
	p.run(1, "precompile", "--max-memory=0").says("many.wasm: needs 1.0 MiB", "runner.toml")
}

func TestWhatNoFlagMakesRoomForIsRefused(t *testing.T) {
	t.Parallel()
	with := func(body string) string { return handler("", "", emptyHandle+body) }
	p := newProject(t)
	p.env = append(p.env, "RUNNER_MAX_MEMORY=0")
	p.refusesAll(map[string][2]string{
		"memories.wasm": {string(withMemories(100, 0)), "101 memories, and the fixed limit is 100"},
		"tables.wat":    {with(strings.Repeat("(table 1 funcref)", 65)), "65 tables"},
		"elements.wat":  {with("(table 500001 funcref)"), "500,001 elements in one table"},
		"wide.wat":      {with("(memory i64 65537)"), "MiB in one memory"},
		"shared.wat":    {with("(memory 1 1 shared)"), "threads with shared memory"},
	})
}

func TestComponentsThatNestOrMultiplyAreRefused(t *testing.T) {
	t.Parallel()
	const header, component, types = "\x00asm\x0d\x00\x01\x00", "\x04", "\x07"
	nested := header
	for range 5000 {
		nested = header + component + string(withSize([]byte(nested)))
	}
	// Each component instantiates the one before it twice.
	doubling := func(levels int, innermost string) string {
		text := "(component (component $c0 " + innermost + ")"
		for i := range levels {
			text += fmt.Sprintf("(component $c%d (instance (instantiate $c%d)) (instance (instantiate $c%[2]d)))", i+1, i)
		}
		return text + fmt.Sprintf("(instance (instantiate $c%d)))", levels)
	}
	chain := "(component (component $c0)"
	for i := range 200 {
		chain += fmt.Sprintf("(component $c%d (instance (instantiate $c%d)))", i+1, i)
	}
	const instantiated = "(core instance (instantiate 0))"
	newProject(t).refusesAll(map[string][2]string{
		"nested.wasm":     {nested, "nested more than 100 deep"},
		"types.wasm":      {header + types + string(withSize([]byte("\x01"+strings.Repeat("\x42\x01\x01", 1_000_000)))), "nested more than 100 deep"},
		"long.wasm":       {header + types + string(withSize(make([]byte, 9<<20))), "more than 8 MiB of definitions"},
		"count.wasm":      {header + types + "\x05\xff\xff\xff\xff\x0f", "cut short"},
		"section.wasm":    {header + "\x7f\x00", "unknown section 127"},
		"chain.wat":       {chain + "(instance (instantiate $c200)))", "instances are nested more than 100 deep"},
		"components.wat":  {doubling(60, ""), "more than 100000 component instances"},
		"cores.wat":       {doubling(60, "(core module)"+instantiated), "more than 10000 core instances"},
		"functions.wat":   {doubling(60, "(core module"+strings.Repeat("(func)", 5000)+")"+instantiated), "64 MiB of records"},
		"definitions.wat": {doubling(60, strings.Repeat("(type (list u8))", 5000)), "instantiating it comes to more than 8 MiB"},
		"invalid.wat":     {`(component (import "a" (func)) (import "a" (func)))`, "cannot be compiled"},
		"map.wat":         {"(component (type (map u8 u8)))", "uses the map type, which runner does not support"},
		"module.wat":      {`(component (import "m" (core module)))`, "imports m, a core module or component"},
	})
}
