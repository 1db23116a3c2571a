package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/runner/runner/internal/native/capi"
)

// probeWith returns the probe, which also instantiates a component with this body as it starts.
func probeWith(body string) []byte {
	const component, instance, componentsInProbe = 4, 5, 1
	inner := get(capi.TextToBinary([]byte("(component " + body + ")")))
	return slices.Concat(get(os.ReadFile(probe)), []byte{component}, withSize(inner), []byte{instance}, withSize([]byte{1, 0, componentsInProbe, 0}))
}

func copiesOf(count int, body string) string {
	return "(component $copied " + body + ")" + strings.Repeat("(instance (instantiate $copied))", count)
}

func instancesOf(count int, module string) string {
	return "(core module $made " + module + ")" + strings.Repeat("(core instance (instantiate $made))", count)
}

// ownStore is a component body that gets a wasmtime store to itself, for this core module.
func ownStore(module string) string {
	return instancesOf(1, module+`(func (export "f"))`) + `(func async (canon lift (core func 0 "f")))`
}

// keepsArray is a core module that fills this many bytes of the GC heap as it starts.
func keepsArray(size int) string {
	return fmt.Sprintf(`(type $bytes (array i8)) (global (ref $bytes) (array.new $bytes (i32.const 1) (i32.const %d)))`, size)
}

// tasksInMidCall is a component body whose start functions leave this many tasks waiting, each on a thread.
func tasksInMidCall(count int) string {
	return copiesOf(count, `
  (component $Callee (core func $yield (canon thread.yield))
    (core module $M (import "" "yield" (func $yield (result i32))) (func (export "wait") (drop (call $yield))))
    (core instance $m (instantiate $M (with "" (instance (export "yield" (func $yield))))))
    (func (export "wait") async (canon lift (core func $m "wait"))))`+callsAtStart(1))
}

// callsAtStart instantiates $Callee, and a sibling that calls its function this often without waiting.
func callsAtStart(count int) string {
	return `(component $Caller (import "wait" (func $wait async)) (core func $wait (canon lower (func $wait) async))
    (core module $M (import "" "wait" (func $wait (result i32))) (func $start ` + loop(count, "(drop (call $wait))") + `) (start $start))
    (core instance (instantiate $M (with "" (instance (export "wait" (func $wait)))))))
  (instance $callee (instantiate $Callee)) (instance (instantiate $Caller (with "wait" (func $callee "wait"))))`
}

// loop is a whole function body.
func loop(count int, step string) string {
	return fmt.Sprintf(`(local $done i32) (loop %s (br_if 0 (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 1))) (i32.const %d))))`, step, count)
}

// statusField returns a number from the process's status in /proc. Sizes are in KiB.
func (r *process) statusField(name string) int {
	status := get(os.ReadFile(fmt.Sprintf("/proc/%d/status", r.cmd.Process.Pid)))
	return get(strconv.Atoi(string(regexp.MustCompile(name + `:\s+(\d+)`).FindSubmatch(status)[1])))
}

const ticksPerSecond = 100

// cpuTicks returns how long the process has computed, outside the kernel.
func (r *process) cpuTicks() int {
	const userTimeField = 11
	return get(strconv.Atoi(statOf(fmt.Sprintf("/proc/%d/stat", r.cmd.Process.Pid))[userTimeField]))
}

// lacksRealloc lowers a function that returns a list, and does not say where that is to go.
const lacksRealloc = `
  (import "wasi:random/random@0.2.0" (instance $random (export "get-random-bytes" (func (param "len" u64) (result (list u8))))))
  (core module $Memory (memory (export "memory") 1)) (core instance $memory (instantiate $Memory))
  (core func $bytes (canon lower (func $random "get-random-bytes") (memory (core memory $memory "memory"))))`

// invalidWithImport returns a handler that calls that function, and first imports a type of this name.
func invalidWithImport(name string) []byte {
	return get(capi.TextToBinary([]byte(handler(fmt.Sprintf(`(type $byte u8) (import "%s" (type (eq $byte)))`, name)+lacksRealloc,
		`(export "bytes" (func $bytes))`, `(import "" "bytes" (func $bytes (param i64 i32)))
		(func (export "handle") (param i32 i32) (call $bytes (i64.const 1) (i32.const 0)))`))))
}

// imitatesAVerdict has a name that reads like wasmtime's objection to something after the file's end.
func imitatesAVerdict() []byte {
	at := func(offset int) []byte {
		return invalidWithImport(fmt.Sprintf(`malformed section id: 127 (at offset %#x)\nStack backtrace:`, offset))
	}
	return at(len(at(0x100)) + 2)
}

func TestNoNameInAGuestPassesForAVerdict(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.refusesAll(map[string][2]string{
		"honest.wasm":    {string(invalidWithImport("name")), "`realloc` is required"},
		"imitation.wasm": {string(imitatesAVerdict()), "cannot be compiled"},
		"silence.wasm":   {string(invalidWithImport(`\nStack backtrace:`)), "cannot be compiled"},
	})
	p.copy("modules/hello.wasm", hello)
	s := p.serve()
	s.wants("/imitation", 503, "")
	s.wants("/hello", 200, "Hello")
}

func TestAGreedyModuleLeavesTheOthersEveryKindOfSlot(t *testing.T) {
	t.Parallel()
	const slots = 32
	for name, c := range map[string]struct{ body, lacking string }{
		"memories": {instancesOf(1, strings.Repeat("(memory 0)", 63)), "memory slots"},
		"heaps":    {copiesOf(255, ownStore(keepsArray(8))), "memory slots"},
		// wasmtime makes a heap for these, although they declare nothing that could be in it.
		"empty heaps": {copiesOf(100, ownStore(`(func (param anyref) (result i32) (ref.test (ref struct) (local.get 0)))`)), "memory slots"},
		"tables":      {instancesOf(1, strings.Repeat("(table 0 funcref)", 63)), "table slots"},
		"threads":     {tasksInMidCall(16), "threads"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProject(t)
			// With a limit of its own, its share of the slots does not hold it back.
			p.write("runner.toml", "[modules.greedy]\nmax-concurrent = 31")
			s := p.serve(p.write("greedy.wasm", probeWith(c.body)), hello, fmt.Sprint("--max-concurrent=", slots), "--max-streams=0", "--timeout=0", "--queue-timeout=200ms")
			for sleeping := 0; ; sleeping++ {
				answered := s.later("/greedy/sleep?ms=3600000&log=1")
				s.until("it sleeps or is refused", func() bool { return len(answered) > 0 || strings.Count(s.output(), "falling asleep") > sleeping })
				if len(answered) > 0 {
					equal(t, "the status past its share", (<-answered).status, 503)
					equal(t, "some requests got in", sleeping > 0, true)
					break
				}
			}
			s.says(`msg="request refused; see --max-concurrent and --queue-timeout" module=greedy`, "no "+c.lacking+" are left")
			for range 20 {
				s.wants("/hello", 200, "Hello")
			}
			s.neverSaid("address space")
			if threads := s.statusField("Threads"); threads > 4*slots {
				t.Errorf("%d threads for %d slots", threads, slots)
			}
		})
	}
}

func TestWithFewSlotsAGuestGetsFewerThreads(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(p.write("within.wasm", probeWith(tasksInMidCall(3))), p.write("past.wasm", probeWith(tasksInMidCall(4))), "--max-concurrent=1")
	s.wants("/past/hello", 500, "")
	s.wants("/within/hello", 200, "hello")
	s.says("more than 3 of the guest's components", "--max-concurrent")
}

func TestAnInstanceStaysUnderItsCeiling(t *testing.T) {
	t.Parallel()
	const ceiling = (16*8 + 64) << 10 // KiB
	// Each frame holds references that a collection must list.
	deepRoots := `(type $bytes (array i8))
		(func $down (param $left i32) (param $a anyref) (result i32) (if (result i32) (local.get $left)
			(then (call $down (i32.sub (local.get $left) (i32.const 1)) (local.get $a)) (ref.is_null (local.get $a)) (i32.add))
			(else (array.len (array.new_default $bytes (i32.const 500_000))))))
		(func $start (drop (call $down (i32.const 20_000) (array.new_default $bytes (i32.const 1))))) (start $start)`
	fillsTable := `(table $t 0 funcref) (elem declare func $start)
		(func $start (loop (br_if 0 (i32.ne (table.grow $t (ref.func $start) (i32.const 10_000)) (i32.const -1))))) (start $start)`
	fillsMemory := `(memory 0) (func $start (loop (br_if 0 (i32.ne (memory.grow (i32.const 1)) (i32.const -1))))
		(memory.fill (i32.const 0) (i32.const 1) (i32.shl (memory.size) (i32.const 16)))) (start $start)`
	for name, c := range map[string]struct {
		body   string
		status int
		says   string
	}{
		"elements":            {copiesOf(90, instancesOf(100, "(func) (elem func "+strings.Repeat("0 ", 20_000)+")")), 503, "64 MiB of records"},
		"fewer elements":      {instancesOf(190, "(func) (elem func "+strings.Repeat("0 ", 20_000)+")"), 200, ""},
		"data segments":       {copiesOf(90, instancesOf(100, strings.Repeat(`(data "")`, 20_000))), 503, "64 MiB of records"},
		"tags":                {copiesOf(90, instancesOf(100, strings.Repeat(`(tag)`, 20_000))), 503, "64 MiB of records"},
		"heaps":               {copiesOf(200, ownStore(keepsArray(3_000_000))), 503, "an instance may take 192 MiB in all"},
		"fewer heaps":         {copiesOf(20, ownStore(keepsArray(3_000_000))), 500, "GC heap"},
		"a few heaps":         {copiesOf(4, ownStore(keepsArray(3_000_000))), 200, ""},
		"roots":               {copiesOf(200, ownStore(deepRoots)), 503, "GC roots"},
		"fewer roots":         {copiesOf(10, ownStore(deepRoots)), 200, ""},
		"tables":              {instancesOf(60, "(table 500000 funcref)"), 503, "for its tables"},
		"tables and memories": {instancesOf(60, fillsTable) + "(component $other " + instancesOf(60, fillsMemory) + ") (instance (instantiate $other))", 200, ""},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProject(t)
			p.launcher = []string{plainBinary()}
			s := p.serve(p.write("large.wasm", probeWith(c.body)), hello, "--max-memory=8MiB")
			before := s.statusField("VmHWM")
			s.wants("/large/hello", c.status, "")
			s.says(c.says)
			if grown := s.statusField("VmHWM") - before; grown > ceiling {
				t.Errorf("the server grew by %d MiB", grown>>10)
			}
			s.wants("/hello", 200, "Hello")
		})
	}
}

func TestAGuestThatCopiesDataForEverCanBeStopped(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	// It would copy 9,000 times 8 MiB, without a loop or a start function of its own.
	slow := probeWith(copiesOf(10, `(core module $Memory (memory (export "memory") 200)) (core instance $memory (instantiate $Memory))
		(core module $Data (import "" "memory" (memory 200)) (data (i32.const 0) "`+strings.Repeat("x", 8<<20)+`"))`+
		strings.Repeat(`(core instance (instantiate $Data (with "" (instance $memory))))`, 900)))
	s := p.serve(p.write("slow.wasm", slow), hello, "--max-concurrent=1", "--timeout=300ms", "--queue-timeout=0")
	before := s.cpuTicks()
	s.wants("/slow/hello", 504, "")
	s.becomes("/hello", 200, "Hello")
	if spent := s.cpuTicks() - before; spent > 2*ticksPerSecond {
		t.Errorf("it computed for %d ticks", spent)
	}
}
