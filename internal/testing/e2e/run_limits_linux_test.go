package e2e

import (
	"fmt"
	"testing"
)

// commandThat returns a command with a core function, which setUp defines as $f, and this body.
func commandThat(setUp, signature, body string) string {
	return fmt.Sprintf(`(component %s %s
		(core module $main (import "" "f" (func $f %s)) (import "" "memory" (memory 1)) (func (export "run") (result i32) %s (i32.const 0)))
		(core instance $main (instantiate $main (with "" (instance (export "f" (func $f)) (export "memory" (memory $memory))))))
		(func $run (result (result)) (canon lift (core func $main "run")))
		(instance $command (export "run" (func $run))) (export "wasi:cli/run@0.2.0" (instance $command)))`, heapOf(2100), setUp, signature, body)
}

// Each row of the limits under run in docs/security.md. Those with no limit of their own are passed on the way.
func TestEachLimitOfACommandHoldsFromBothSides(t *testing.T) {
	startFirst(t)
	repeats := func(setUp, signature, call string) func(int) string {
		return func(n int) string { return commandThat(setUp, signature, loop(n, call)) }
	}
	for name, row := range map[string]struct {
		guest func(n int) string
		limit int
		past  string
	}{
		"host-handles": {repeats(`(import "wasi:http/types@0.2.0" (instance $http (export "fields" (type $fields (sub resource))) (export "outgoing-response" (type $r (sub resource)))
				(export "[constructor]fields" (func (result (own $fields)))) (export "[constructor]outgoing-response" (func (param "headers" (own $fields)) (result (own $r))))))
			(core func $fields (canon lower (func $http "[constructor]fields"))) (core func $response (canon lower (func $http "[constructor]outgoing-response")))
			(core module $Both (import "" "a" (func $a (result i32))) (import "" "b" (func $b (param i32) (result i32))) (func (export "f") (drop (call $b (call $a)))))
			(core instance $both (instantiate $Both (with "" (instance (export "a" (func $fields)) (export "b" (func $response))))))
			(alias core export $both "f" (core func $f))`, "", "(call $f)"), 1 << 20, "1048576 handles to the host's"},
		"waitables": {repeats("(core func $f (canon waitable-set.new))", "(result i32)", "(drop (call $f))"), 1 << 20, "1048576 handles to streams"},
		"own-handles": {repeats("(type $own (resource (rep i32))) (core func $f (canon resource.new $own))", "(param i32) (result i32)", "(drop (call $f (i32.const 0)))"),
			1 << 24, "16777216 handles"},
		"copied": {func(n int) string {
			return commandThat(`(import "wasi:logging/logging" (instance $log (type $l (enum "trace" "debug" "info" "warn" "error" "critical")) (export "level" (type $level (eq $l)))
				(export "log" (func (param "level" $level) (param "context" string) (param "message" string)))))
				(core func $f (canon lower (func $log "log") (memory $memory)))`, "(param i32 i32 i32 i32 i32)",
				fmt.Sprintf("(call $f (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const %d))", n))
		}, 128 << 20, "128 MiB to the host in one call"},
		"random": {func(n int) string {
			return commandThat(randomBytesImport("0.2.0", "len"), "(param i64 i32)", fmt.Sprintf("(call $f (i64.const %d) (i32.const 0))", n))
		}, 64 << 20, "random bytes at once"},
		"sockets": {repeats(`(import "wasi:sockets/tcp@0.2.0" (instance $tcp (export "tcp-socket" (type (sub resource))))) (alias export $tcp "tcp-socket" (type $socket))
			(import "wasi:sockets/tcp-create-socket@0.2.0" (instance $create (export "tcp-socket" (type $s (eq $socket)))
				(type $e (enum "unknown" "access-denied" "not-supported" "invalid-argument" "out-of-memory" "timeout" "concurrency-conflict" "not-in-progress"
					"would-block" "invalid-state" "new-socket-limit" "address-not-bindable" "address-in-use" "remote-unreachable" "connection-refused"
					"connection-reset" "connection-aborted" "datagram-too-large" "name-unresolvable" "temporary-resolver-failure" "permanent-resolver-failure"))
				(type $a (enum "ipv4" "ipv6")) (export "error-code" (type $error (eq $e))) (export "ip-address-family" (type $family (eq $a)))
				(export "create-tcp-socket" (func (param "address-family" $family) (result (result (own $s) (error $error)))))))
			(core func $f (canon lower (func $create "create-tcp-socket") (memory $memory)))`, "(param i32 i32)",
			"(call $f (i32.const 0) (i32.const 0)) (if (i32.load8_u (i32.const 0)) (then unreachable))"), 4096, "as many sockets open as it may"},
	} {
		t.Run(name, func(t *testing.T) {
			if name == "own-handles" || name == "host-handles" {
				skipIfShort(t)
			}
			p := newProject(t)
			p.launcher = []string{plainBinary()}
			p.run(0, "run", "--allow-host=tcp://127.0.0.1:1", p.write("within.wat", row.guest(row.limit)))
			p.run(1, "run", "--allow-host=tcp://127.0.0.1:1", p.write("past.wat", row.guest(row.limit+1))).says(row.past)
		})
	}
}

func TestOnlyACommandOpensManyFilesAndDevices(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	// opens traps unless it can open a name in the granted folder this many times.
	opens := func(name string, times int) string {
		return p.write("opens.wat", fmt.Sprintf(`(module
			(import "wasi_snapshot_preview1" "path_open" (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
			(memory (export "memory") 1) (data (i32.const 8) %q) (func (export "_start") %s))`, name, loop(times, fmt.Sprintf(
			`(if (call $open (i32.const 3) (i32.const 0) (i32.const 8) (i32.const %d) (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 0))
			(then unreachable))`, len(name)))))
	}
	p.write("folder/file", "")
	for _, c := range []struct {
		folder, name string
		times        int
	}{{"folder", "file", 500}, {"/dev", "null", 1}} {
		grant := "--dir=" + c.folder + "::/::ro"
		p.run(0, "run", grant, opens(c.name, c.times))
		s := p.serve(grant, "opens.wat")
		s.wants("/", 500, "")
		s.says("unreachable")
	}
}
