package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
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
	built, watched := filepath.Join(scratch(), "app.wasm"), filepath.Join(scratch(), "app.wasm")
	saveBuilt, saveWatched := editor(name, guest, built), editor(name, guest, watched)
	precompile := func() float64 {
		saveBuilt()
		start := time.Now()
		if out := output(runnerBinary, "precompile", built); !strings.HasPrefix(out, "compiled") {
			must(fmt.Errorf("an edit was not compiled: %s", out))
		}
		return millisecondsSince(start)
	}
	precompile()
	greeting := saveWatched()
	watching := ours("--watch", watched).start()
	defer watching.stop()
	watching.await("/", greeting)
	got := alternate(*rounds, precompile, func() float64 {
		greeting, start := saveWatched(), time.Now()
		watching.await("/", greeting)
		return millisecondsSince(start)
	}, func() float64 {
		start := time.Now()
		output("wasmtime", "compile", "-Ccache=n", built, "-o", built+".cwasm")
		return millisecondsSince(start)
	})
	return []row{
		{"`precompile` of an edited app, " + name, "`wasmtime compile`", "ms", got[0], got[2], atMost(0.03).inManual()},
		{"Save to new response under `--watch`, " + name, "`wasmtime compile`", "ms", got[1], got[2], atMost(0.03).inManual()},
	}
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
