package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

var largeGuests = []struct{ name, file string }{{"JavaScript", jsGuest}, {"Python", pythonGuest}}

func firstResponse(l launcher) func() float64 {
	return func() float64 {
		s := l.start()
		defer s.stop()
		s.await("/", "Hello from")
		return millisecondsSince(s.started)
	}
}

func warmStarts() (rows []row) {
	for _, guest := range largeGuests {
		precompiled := filepath.Join(scratch(), "guest.cwasm")
		output("wasmtime", "compile", guest.file, "-o", precompiled)
		starts := []func() float64{
			firstResponse(ours(guest.file)), firstResponse(peer(guest.file)), firstResponse(peer("--allow-precompiled", precompiled)),
			firstResponse(installed(guest.file)),
		}
		alternate(2, starts...) // fills the caches
		got := alternate(5**rounds, starts...)
		label := "Start to first response, " + guest.name + ", warm"
		rows = append(rows,
			row{label, "peer, its cache warm", "ms", got[0], got[1], atMost(0.25).inManual()},
			row{label, "peer on a `.cwasm`, unchecked", "ms", got[0], got[2], atMost(1.3).inManual()},
			row{label + ", after `go install`", "our release build", "ms", got[3], got[0], target{isInManual: guest.file == jsGuest}})
	}
	return rows
}

func coldStarts() (rows []row) {
	for _, guest := range largeGuests {
		got := alternate(*rounds,
			func() float64 { return firstResponse(ours("--cache-dir", scratch(), guest.file))() },
			firstResponse(peer("-Ccache=n", guest.file)))
		rows = append(rows, row{"Start to first response, " + guest.name + ", empty cache", "peer, cache off", "ms", got[0], got[1], atMost(1.1)})
	}
	rows[0].isInManual = true
	return rows
}

func smallCompiles() []row {
	return []row{smallCompile("Rust", axumGuest), smallCompile("Rust that flushes", flushingRustGuest)}
}

func smallCompile(name, guest string) row {
	got := alternate(3**rounds,
		func() float64 {
			return timedRun("compiled", runnerBinary, "precompile", "--cache-dir", scratch(), guest)()
		},
		timedRun("", "wasmtime", "compile", "-Ccache=n", guest, "-o", filepath.Join(scratch(), "guest.cwasm")))
	return row{"`precompile` into an empty cache, " + name, "`wasmtime compile`", "ms", got[0], got[1], atMost(1.2).inManual()}
}

// manyApps starts JavaScript apps that differ as edits do, in their snapshots.
func manyApps() []row {
	const apps = 50
	many, one := scratch(), scratch()
	file := filepath.Join(one, "app.wasm")
	save := editor("JavaScript", jsGuest, file)
	for i := range apps {
		save()
		must(os.Rename(file, filepath.Join(many, fmt.Sprint(i, ".wasm"))))
	}
	save()
	caches := map[string]string{many: scratch(), one: scratch()}
	ready := func(dir string, cold bool) func() float64 {
		return func() float64 {
			if cold {
				must(os.RemoveAll(caches[dir]))
			}
			s := ours("--cache-dir", caches[dir], dir).start()
			defer s.stop()
			s.await("/_runner/readyz", "ready")
			elapsed := millisecondsSince(s.started)
			s.await(map[string]string{many: fmt.Sprint("/", apps-1), one: "/app"}[dir], "Hello from")
			return elapsed
		}
	}
	cold := alternate(min(*rounds, 3), ready(many, true), ready(one, true))
	warm := alternate(3**rounds, ready(many, false), ready(one, false))
	return []row{
		{"Start to ready, 50 JavaScript apps, empty cache", "our own single app", "ms", cold[0], cold[1], atMost(3)},
		{"Start to ready, 50 JavaScript apps, warm", "our own single app", "ms", warm[0], warm[1], atMost(15)},
	}
}

func manyModules() []row {
	hello := get(os.ReadFile(helloGuest))
	var resident [2]samples
	ready := func(which, count int) func() float64 {
		dir := scratch()
		for i := range count {
			// A custom section makes the content distinct.
			must(os.WriteFile(filepath.Join(dir, fmt.Sprintf("m%d.wasm", i)), fmt.Appendf(bytes.Clone(hello), "\x00\x05\x04%04d", i), 0o644))
		}
		output(runnerBinary, "precompile", dir)
		return func() float64 {
			s := ours(dir).start()
			defer s.stop()
			s.await("/_runner/readyz", "ready")
			elapsed := millisecondsSince(s.started)
			s.await(fmt.Sprintf("/m%d/", count-1), "Hello from")
			resident[which] = append(resident[which], s.memory("VmRSS")/float64(count))
			return elapsed
		}
	}
	got := alternate(3**rounds, ready(0, 1000), ready(1, 100))
	return []row{
		{"Start to ready, 1,000 small modules, warm", "our own 100", "ms", got[0], got[1], atMost(10)},
		{"Resident memory a module, of 1,000", "the budget", "MiB", resident[0], samples{0.5}, atMost(1)},
	}
}

// timedRun times a command, which must print want.
func timedRun(want string, command ...string) func() float64 {
	command[0] = get(exec.LookPath(command[0]))
	return func() float64 {
		start := time.Now()
		if out := output(command[0], command[1:]...); !strings.Contains(out, want) {
			must(fmt.Errorf("%v printed %q", command, out))
		}
		return millisecondsSince(start)
	}
}

func commandRuns() []row {
	timed := func(command ...string) func() float64 {
		// The guest is a CGI program, which is a command like any other.
		return timedRun("Hello from Go!", append(command, "--env=REQUEST_METHOD=GET", "--env=SERVER_PROTOCOL=HTTP/1.1", "--env=REQUEST_URI=/", goGuest)...)
	}
	runs := []func() float64{timed(runnerBinary, "run"), timed("wasmtime", "run"), timed("wazero", "run", "-cachedir="+scratch())}
	alternate(2, runs...)
	got := alternate(5**rounds, runs...)
	const label = "`runner run` of a Go program, warm"
	return []row{
		{label, "`wasmtime run`, its cache warm", "ms", got[0], got[1], atMost(1)},
		{label, "wazero, its cache warm", "ms", got[0], got[2], atMost(1)},
	}
}
