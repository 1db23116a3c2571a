package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// editor returns a function that saves a guest with a new greeting each time.
// The greeting lies in the snapshot, which is also all that a real edit changes.
func editor(name, guest, file string) (save func() (greeting string)) {
	original, edits := get(os.ReadFile(guest)), 0
	return func() string {
		edits++
		greeting := fmt.Sprintf("Hello from %0*d!", len(name), edits)
		must(os.WriteFile(file, bytes.ReplaceAll(original, []byte("Hello from "+name+"!"), []byte(greeting)), 0o644))
		return greeting
	}
}

func rebuilds() (rows []row) {
	for _, guest := range largeGuests {
		rows = append(rows, rebuild(guest.name, guest.file)...)
	}
	return rows
}

func rebuild(name, guest string) []row {
	built := filepath.Join(scratch(), "app.wasm")
	save := editor(name, guest, built)
	precompile := func() float64 {
		save()
		return timedRun("compiled", runnerBinary, "precompile", built)()
	}
	precompile()
	watchOurs, stopOurs := savesUnderWatch(ours, name, guest)
	defer stopOurs()
	watchInstalled, stopInstalled := savesUnderWatch(installed, name, guest)
	defer stopInstalled()
	got := alternate(*rounds, precompile, watchOurs, watchInstalled, timedRun("", "wasmtime", "compile", "-Ccache=n", built, "-o", built+".cwasm"))
	saved := "Save to new response under `--watch`, " + name
	return []row{
		{"`precompile` of an edited app, " + name, "`wasmtime compile`", "ms", got[0], got[3], target{bound: 0.03, isInManual: guest == pythonGuest}},
		{saved, "`wasmtime compile`", "ms", got[1], got[3], atMost(0.03).inManual()},
		{saved + ", after `go install`", "our release build", "ms", got[2], got[1], target{isInManual: guest == jsGuest}},
	}
}

// savesUnderWatch starts a server, and returns a function that times one save until its greeting is served.
func savesUnderWatch(build func(...string) launcher, name, guest string) (measure func() float64, stop func()) {
	file := filepath.Join(scratch(), "app.wasm")
	save := editor(name, guest, file)
	greeting := save()
	watching := build("--watch", file).start()
	watching.await("/", greeting)
	return func() float64 {
		greeting, start := save(), time.Now()
		watching.await("/", greeting)
		return millisecondsSince(start)
	}, watching.stop
}

func cacheGrowth() []row {
	cacheDir := "--cache-dir=" + scratch()
	sizeAfter := func(guest string) float64 {
		output(runnerBinary, "precompile", cacheDir, guest)
		var stats struct{ Bytes float64 }
		must(json.Unmarshal([]byte(output(runnerBinary, "cache", "stats", "--json", cacheDir)), &stats))
		return stats.Bytes / (1 << 20)
	}
	first := sizeAfter(jsGuest)
	return []row{{"Cache growth from a second JavaScript app", "our own first", "MiB", samples{sizeAfter(honoGuest) - first}, samples{first}, atMost(0.34)}}
}
