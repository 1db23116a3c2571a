package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// ranThrough is how a guest from the function handler ends if nothing stops it.
const ranThrough = "without a response"

// Each row of the limits in docs/security.md that a small guest can reach exactly.
func TestEachLimitHoldsFromBothSides(t *testing.T) {
	t.Parallel()
	// calls returns a handler that has a core function, defined by setUp as $f, and this body.
	calls := func(setUp, signature, body string) string {
		return handler(heapOf(600)+setUp,
			`(export "f" (func $f)) (export "new" (func $new)) (export "memory" (memory $memory))`,
			`(import "" "f" (func $f `+signature+`)) (import "" "new" (func $new (result i32))) (import "" "memory" (memory 600))
			(func (export "handle") (param i32 i32) `+body+`)`)
	}
	const fields = `(import "wasi:http/types@0.2.1" (instance $http (export "fields" (type $fields (sub resource)))
			(type $variant (variant (case "invalid-syntax") (case "forbidden") (case "immutable"))) (export "header-error" (type $error (eq $variant)))
			(export "[constructor]fields" (func (result (own $fields))))
			(export "[method]fields.has" (func (param "self" (borrow $fields)) (param "name" string) (result bool)))
			(export "[method]fields.append" (func (param "self" (borrow $fields)) (param "name" string) (param "value" (list u8)) (result (result (error $error)))))))
		(core func $new (canon lower (func $http "[constructor]fields")))`
	repeats := func(setUp, signature, call string) func(int) string {
		return func(n int) string { return calls(fields+setUp, signature, loop(n, "(drop "+call+")")) }
	}
	// headers makes sets of one header, each of which costs size bytes with its name and the host's 48.
	headers := func(sets, size int) string {
		return calls(fields+`(core func $f (canon lower (func $http "[method]fields.append") (memory $memory)))`, "(param i32 i32 i32 i32 i32 i32)",
			loop(sets, fmt.Sprintf(`(memory.fill (i32.const 0) (i32.const 120) (i32.const 300_000))
				(call $f (call $new) (i32.const 0) (i32.const 1) (i32.const 0) (i32.const %d) (i32.const 400_000))`, size-1-48)))
	}
	grows := func(what, grow string) func(int) string {
		return func(n int) string {
			return handler("", "", what+fmt.Sprintf(`(func (export "handle") (param i32 i32) (if (i32.lt_s (`+grow+` (i32.const %d)) (i32.const 0)) (then unreachable)))`, n))
		}
	}
	starts := func(body string) string {
		return handler("(component $inner "+body+") (instance (instantiate $inner))", "", emptyHandle)
	}
	rows := map[string]struct {
		guest func(n int) string
		limit int
		past  string
	}{
		"memory": {grows("(memory 0)", "memory.grow"), 64 << 4, "unreachable"},
		"table":  {grows("(table 0 funcref)", "table.grow (ref.null func)"), 500_000, "unreachable"},
		// The request and the place for its response are handles too.
		"host-handles": {repeats(`(core func $f (canon lower (func $http "[constructor]fields")))`, "(result i32)", "(call $f)"), 1<<17 - 2, "131072 handles"},
		"pollables": {repeats(`(import "wasi:io/poll@0.2.0" (instance $poll (export "pollable" (type (sub resource))))) (alias export $poll "pollable" (type $pollable))
			(import "wasi:clocks/monotonic-clock@0.2.0" (instance $clock (export "pollable" (type $p (eq $pollable)))
				(export "subscribe-duration" (func (param "when" u64) (result (own $p))))))
			(core func $f (canon lower (func $clock "subscribe-duration")))`, "(param i64) (result i32)", "(call $f (i64.const 1))"), 1 << 19, "524288 handles"},
		"own-handles": {repeats("(type $own (resource (rep i32))) (core func $f (canon resource.new $own))", "(param i32) (result i32)", "(call $f (i32.const 0))"),
			1 << 18, "262144 handles"},
		"waitables": {repeats("(core func $f (canon waitable-set.new))", "(result i32)", "(call $f)"), 1 << 16, "65536 handles"},
		"host-jobs": {repeats(`(import "wasi:clocks/monotonic-clock@0.3.0" (instance $clock (export "wait-for" (func async (param "how-long" u64)))))
			(core func $f (canon lower (func $clock "wait-for") async))`, "(param i64) (result i32)", "(call $f (i64.const 9_000_000_000_000))"), 1 << 14, "16384 calls"},
		"tasks": {func(n int) string {
			return starts(`(component $Callee` + instancesOf(1, `(func (export "f") (result i32) (i32.const 1)) (func (export "again") (param i32 i32 i32) (result i32) (i32.const 1))`) +
				`(func (export "wait") async (canon lift (core func 0 "f") async (callback (core func 0 "again")))))` + callsAtStart(n))
		}, 1024, "1024 tasks"},
		"mid-call": {func(n int) string { return starts(tasksInMidCall(n)) }, 16, "more than 16 of the guest's components"},
		// Each destructor drops the resource that was made before its own.
		"nesting": {func(n int) string {
			return starts(`(core module $Relay (table (export "table") 1 funcref) (func (export "destroy") (param i32) (call_indirect (param i32) (local.get 0) (i32.const 0))))
				(core instance $relay (instantiate $Relay)) (type $link (resource (rep i32) (dtor (core func $relay "destroy"))))
				(core func $new (canon resource.new $link)) (core func $drop (canon resource.drop $link))
				(core module $M (import "" "new" (func $new (param i32) (result i32))) (import "" "drop" (func $drop (param i32))) (import "relay" "table" (table 1 funcref))
					(global $last (mut i32) (i32.const 0)) (elem (i32.const 0) $destroy) (func $destroy (param i32) (if (local.get 0) (then (call $drop (local.get 0)))))
					(func $start ` + loop(n, "(global.set $last (call $new (global.get $last)))") + `(call $drop (global.get $last))) (start $start))
				(core instance (instantiate $M (with "relay" (instance $relay)) (with "" (instance (export "new" (func $new)) (export "drop" (func $drop))))))`)
		}, 500, "500 nested calls"},
		"headers": {func(n int) string { return headers(1, n) }, 256 << 10, "headers larger than 256 KiB"},
		"held":    {func(n int) string { return headers(n, 128<<10) }, 256, "32 MiB of headers"},
		"copied": {func(n int) string {
			return calls(fields+`(core func $f (canon lower (func $http "[method]fields.has") (memory $memory)))`, "(param i32 i32 i32) (result i32)",
				fmt.Sprintf("(drop (call $f (call $new) (i32.const 0) (i32.const %d)))", n))
		}, 32 << 20, "32 MiB to the host in one call"},
		"random": {func(n int) string {
			return calls(fields+randomBytesImport("0.2.0", "len"), "(param i64 i32)", fmt.Sprintf("(call $f (i64.const %d) (i32.const 0))", n))
		}, 1 << 20, "random bytes at once"},
		"fewer-random": {func(n int) string {
			return calls(fields+randomBytesImport("0.3.0", "max-len"), "(param i64 i32)",
				fmt.Sprintf("(call $f (i64.const %d) (i32.const 0)) (if (i32.lt_u (i32.load (i32.const 4)) (i32.const %[1]d)) (then unreachable))", n))
		}, 1 << 20, "unreachable"},
	}
	p := newProject(t)
	for name, row := range rows {
		p.write("modules/"+name+"-within.wat", row.guest(row.limit))
		p.write("modules/"+name+"-past.wat", row.guest(row.limit+1))
	}
	s := p.serve("--max-memory=64MiB")
	for name, row := range rows {
		contains(t, s.failureOf(name+"-within"), ranThrough)
		contains(t, s.failureOf(name+"-past"), row.past)
	}
}

func randomBytesImport(version, parameter string) string {
	return fmt.Sprintf(`(import "wasi:random/random@%s" (instance $random (export "get-random-bytes" (func (param %q u64) (result (list u8))))))
		(core func $f (canon lower (func $random "get-random-bytes") (memory $memory) (realloc (core func $heap "realloc"))))`, version, parameter)
}

// failureOf asks a module once, and returns the line that logs its failure.
func (s *server) failureOf(module string) (line string) {
	s.Helper()
	if !s.wants("/"+module, 500, "").is(500, "") {
		return ""
	}
	s.until(module+" is logged", func() bool {
		lines := strings.Split(s.log(), "\n")
		at := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, `"request failed" module=`+module+" ") })
		if at >= 0 {
			line = lines[at]
		}
		return at >= 0
	})
	return line
}

func TestLimitsOnHeadersAndOutputHoldFromBothSides(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	withHeader := func(size int) int {
		return s.dial(head("GET", "/hello", "X: "+strings.Repeat("x", size))).answer().status
	}
	equal(t, "headers within the limit", withHeader(127<<10), 200)
	equal(t, "headers past it, and past the 4 KiB that net/http adds", withHeader(132<<10), 431)

	line := strings.Repeat("x", 1024-64) + "\n" // A line costs 64 bytes besides its text.
	s.post("/print", []byte(strings.Repeat(line, 63)+"y"+line[1:]))
	s.says(`text=yx`).neverSaid("over the limit")
	s.post("/print", []byte(strings.Repeat(line, 63)+line[:len(line)-1]+"z\n"))
	s.says("over the limit").neverSaid("xz")
}
