package e2e

import (
	"fmt"
	"strings"
	"testing"
)

// explodingName is a C++ name in which each step, once demangled, is twice as long as the one before.
func explodingName(prefix string, steps int) string {
	name := prefix + "1AIiiE"
	for _, digit := range "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"[:steps] {
		name += fmt.Sprintf("S_IS%c_S%[1]c_E", digit)
	}
	return name
}

func trapsIn(name string) string {
	return fmt.Sprintf(`(module (memory (export "memory") 1) (func $"%s" (export "_start") unreachable))`, name)
}

// Without the guard, the first of these takes terabytes, so the limits on the process end it.
func TestNoNameMakesABacktraceCostly(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.limitProcesses("-t 30", "-d 1500000")
	for name, shown := range map[string]string{
		explodingName("_Z1f", 36):               "!f(A<int, int>, A<A<int, int>, A<int, int> >,",
		explodingName("Fv", 36) + "E":           "!Fv1AIiiES_IS0_",
		"_Z1f" + strings.Repeat("1AI", 300):     "!_Z1f1AI1AI",
		strings.Repeat("x", 1024):               "!" + strings.Repeat("x", 1024) + "\n",
		strings.Repeat("y", 1025):               "!" + strings.Repeat("y", 1024) + "\n",
		"_ZN4shop4Cart3addERKNS_4ItemEi":        "!shop::Cart::add(shop::Item const&, int)\n",
		"_ZN4shop4cart3add17h0123456789abcdefE": "!shop::cart::add",
		"_RNvNtCs1234_4shop4cart3add":           "!shop::cart::add\n",
		"PyObject_Call":                         "!PyObject_Call\n",
	} {
		output := p.run(1, "run", p.write("traps.wat", trapsIn(name))).output()
		contains(t, output, "unreachable", shown)
		equal(t, "the backtrace is short", len(output) < 2000, true)
	}
	s := p.serve(p.write("traps.wat", trapsIn(explodingName("_Z1f", 36))), "--max-concurrent=1")
	s.wants("/", 500, "")
	s.says("!f(A<int, int>")
}

// The peak is that of the server alone. Its compiler is another process, with a limit of its own.
func TestTinyDefinitionsTakeLittleOfTheServersMemory(t *testing.T) {
	t.Parallel()
	const types, within = 7, 490_000
	p := newProject(t)
	p.launcher = []string{plainBinary()}
	p.write("modules/types.wasm", componentHeader+listSection(types, 8_000_000, "\x7f"))
	p.write("modules/fields.wasm", componentHeader+section(types, "\x01\x6f"+listSection(0, 8_000_000, "\x7f")[5:]))
	p.write("modules/past.wasm", componentHeader+listSection(types, within+5000, "\x7f"))
	p.copy("modules/hello.wasm", hello)
	s := p.serve()
	for _, name := range []string{"types", "fields", "past"} {
		s.says(name + ".wasm: has more than 8 MiB of definitions")
	}
	if peak := s.statusField("VmHWM"); peak > 200<<10 {
		t.Errorf("the server took %d MiB", peak>>10)
	}
	p.run(1, "precompile", p.write("within.wasm", componentHeader+listSection(types, within, "\x7f"))).says("no handler")
}

// Each guest has no loop and calls no function of its own, where wasmtime would look at the time. Left to run, each
// would compute for many seconds, on the fastest machine.
func TestAGuestThatOnlyMakesSlowCallsEndsOnTime(t *testing.T) {
	t.Parallel()
	const calls = 20_000
	p := newProject(t)
	p.write("modules/component.wat", handler(`(import "wasi:http/types@0.2.1" (instance $http (export "fields" (type $fields (sub resource)))
			(export "[constructor]fields" (func (result (own $fields))))
			(export "[method]fields.has" (func (param "self" (borrow $fields)) (param "name" string) (result bool)))))
		(core module $Heap (memory (export "memory") 512)) (core instance $heap (instantiate $Heap))
		(core func $new (canon lower (func $http "[constructor]fields")))
		(core func $has (canon lower (func $http "[method]fields.has") (memory (core memory $heap "memory"))))`,
		`(export "new" (func $new)) (export "has" (func $has))`,
		`(import "" "new" (func $new (result i32))) (import "" "has" (func $has (param i32 i32 i32) (result i32)))
		(func (export "handle") (param i32 i32) (local.set 0 (call $new))`+strings.Repeat("(drop (call $has (local.get 0) (i32.const 0) (i32.const 33_000_000)))", calls)+")"))
	// Each call reads a file into 1,024 buffers, which are too small for the host to look at the time between them.
	p.write("modules/script.wat", `(module
		(import "wasi_snapshot_preview1" "path_open" (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
		(import "wasi_snapshot_preview1" "fd_pread" (func $read (param i32 i32 i32 i64 i32) (result i32)))
		(memory (export "memory") 2) (data (i32.const 8) "file") (data (i32.const 16) "`+strings.Repeat(`\00\00\01\00\00\40\00\00`, 1024)+`")
		(func (export "_start") (local $file i32)
			(drop (call $open (i32.const 3) (i32.const 0) (i32.const 8) (i32.const 4) (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 0)))
			(local.set $file (i32.load (i32.const 0)))`+
		strings.Repeat("(drop (call $read (local.get $file) (i32.const 16) (i32.const 1024) (i64.const 0) (i32.const 4)))", calls)+"))")
	p.write("modules/fills.wat", `(module (memory (export "memory") 4000) (func (export "_start")`+
		strings.Repeat("(memory.fill (i32.const 0) (i32.const 1) (i32.const 250_000_000))", calls/4)+"))")
	p.copy("modules/hello.wasm", hello)
	p.write("folder/file", strings.Repeat("x", 1024*0x4000))
	s := p.serve("--timeout=500ms", "--max-concurrent=1", "--dir=folder::/")
	for _, path := range []string{"/component", "/script", "/fills"} {
		s.becomes(path, 504, "")
		spentBefore := s.cpuTicks()
		s.becomes("/hello", 200, "Hello") // It needs the only slot.
		if spent := s.cpuTicks() - spentBefore; spent > 2*ticksPerSecond {
			t.Errorf("%s computed for %d ticks after its timeout", path, spent)
		}
	}
}

func TestWideArithmeticRuns(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	// The high half of 2^63 times 14 is 7.
	p.write("wide.wat", `(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32))) (memory (export "memory") 1)
		(func (export "_start") (i64.mul_wide_u (i64.const 0x8000_0000_0000_0000) (i64.const 14)) (i32.wrap_i64) (call $exit) (drop)))`)
	p.run(7, "run", "wide.wat")
	p.run(7, "run", "--require-cached", "wide.wat")
	s := p.listen("--watch", p.write("wide.wasm", probeWith(instancesOf(1, `(func (result i64 i64) (i64.add128 (i64.const 1) (i64.const 2) (i64.const 3) (i64.const 4)))`))))
	s.wants("/hello", 200, "hello")
}
