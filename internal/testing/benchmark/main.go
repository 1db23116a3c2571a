package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

var (
	only    = flag.String("only", "", "run the groups whose name matches this `regexp`")
	rounds  = flag.Int("rounds", 5, "samples of each slow measurement; quick ones take five times as many")
	seconds = flag.Int("seconds", 2, "length of one load sample")
	write   = flag.Bool("write", false, "update docs/performance.md and its chart")
)

const (
	runnerBinary    = "bin/runner"
	installedBinary = "bin/runner-installed"
	callsBinary     = "bin/calls"
	helloGuest      = "examples/modules/hello.wasm"
	echoGuest       = "examples/modules/echo.wasm"
	composedGuest   = "testdata/guests/composed.wasm"
	honoGuest       = "build/guests/hono.wasm"
	jsGuest         = "build/guests/js.wasm"
	pythonGuest     = "build/guests/python.wasm"
	rustGuest       = "build/guests/rust.wasm"
	axumGuest       = "build/guests/axum.wasm"
	counterGuest    = "examples/modules/counter.wasm"
	queryGuest      = "build/guests/query.wasm"
	probeGuest      = "testdata/guests/probe.wasm"
	probe3Guest     = "testdata/guests/probe3.wasm"
	storeGuest      = "testdata/guests/store.wasm"
	goHandlerGuest  = "build/guests/go-handler.wasm"
	// These two write with blocking-write-and-flush, as most guests do. Our C example uses check-write and write.
	flushingCGuest    = "build/guests/flushing-c.wasm"
	flushingRustGuest = "build/guests/flushing-rust.wasm"
	goGuest           = "build/guests/go.wasm"
)

// work holds every cache and file that the benchmark makes.
var work string

// failure ends the benchmark once the deferred calls have stopped its servers.
type failure struct{ error }

func must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

func scratch() string { return get(os.MkdirTemp(work, "")) }

func main() {
	if flag.Parse(); flag.Arg(0) == "serve" {
		log.Fatal(serveInGo(flag.Arg(2), flag.Arg(3)))
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

// serveInGo runs one of the Go servers that runner is compared with. A launcher starts it with serve --addr ADDRESS, and then a
// database's URL or a folder.
func serveInGo(address, source string) error {
	if strings.HasPrefix(source, "postgres://") {
		return serveNotes(address, source)
	}
	return http.ListenAndServe(address, http.FileServer(http.Dir(source)))
}

// checkTools names every tool and guest that is missing, so that a run does not fail after a quarter of an hour.
func checkTools() error {
	var missing []string
	for _, tool := range []string{runnerBinary, installedBinary, callsBinary, "wasmtime", "wazero", "wrk", "sqlite3", "taskset", "uname", "buildah", "docker-registry", "skopeo", "umoci"} {
		if _, err := exec.LookPath(tool); err != nil {
			missing = append(missing, tool)
		}
	}
	for _, guest := range []string{
		honoGuest, jsGuest, pythonGuest, rustGuest, axumGuest, queryGuest, goGuest, goHandlerGuest, flushingCGuest, flushingRustGuest, jsPlugin,
		postgresGuest, spinPostgresGuest, socketPostgresGuest,
	} {
		if _, err := os.Stat(guest); err != nil {
			missing = append(missing, guest)
		}
	}
	switch {
	case missing != nil:
		return fmt.Errorf("missing: %s; run scripts/benchmark.sh, which provides them", strings.Join(missing, ", "))
	case len(allowedCores()) < 2:
		return errors.New("the benchmark needs two cores")
	case *write && *only != "":
		return errors.New("-write replaces the whole table, so it cannot go with -only")
	}
	return nil
}

func run() (err error) {
	defer func() {
		if r := recover(); r != nil {
			f, ok := r.(failure)
			if !ok {
				panic(r)
			}
			err = f.error
		}
	}()
	must(checkTools())
	work = get(os.MkdirTemp("", "runner-benchmark-"))
	defer os.RemoveAll(work)
	// All three runtimes keep their caches below this. Go's toolchain keeps the one that it has.
	must(os.Setenv("GOCACHE", output("go", "env", "GOCACHE")))
	must(os.Setenv("XDG_CACHE_HOME", filepath.Join(work, "cache")))

	selected := get(regexp.Compile(*only))
	var rows []row
	for _, group := range []struct {
		name    string
		measure func() []row
	}{
		{"warm", warmStarts}, {"cold", coldStarts}, {"small", smallCompiles}, {"rebuild", rebuilds}, {"saves", savedSources},
		{"growth", cacheGrowth},
		{"apps", manyApps}, {"sealed", sealedStarts}, {"image", imageEdits},
		{"requests-c", requestRates("C", helloGuest, smallGuestGoals)},
		{"requests-flushing-c", requestRates("C that flushes", flushingCGuest, otherGoals.withRate(1.15))},
		{"requests-flushing-rust", requestRates("Rust that flushes", flushingRustGuest, otherGoals.withRate(1.15))},
		{"requests-rust2", requestRates("Rust on 0.2", axumGuest, smallGuestGoals)},
		{"requests-rust3", requestRates("Rust on 0.3", rustGuest, requestGoals{rate: atLeast(1), apart: atLeast(1)})},
		{"requests-js", requestRates("JavaScript", jsGuest, otherGoals.withRate(4))},
		{"requests-hono", requestRates("JavaScript with Hono", honoGuest, otherGoals.withRate(4))},
		{"requests-python", requestRates("Python", pythonGuest, otherGoals.withRate(6))},
		{"snapshot", warmSnapshotRates}, {"reuse", reuseRates}, {"installed", installedRates}, {"chain", chainedCalls}, {"static", staticFiles},
		{"compiling", besideACompile}, {"keyvalue", keyValueRows}, {"sql", sqlRows}, {"echo", echoRates}, {"composed", composedEcho},
		{"modules", manyModules}, {"stream", streamingMemory}, {"memory", steadyMemory}, {"run", commandRuns}, {"async", asyncRows},
		{"plugins", pluginRows}, {"sql-dump", sqlDumpRows}, {"sql-writers", sqlWriterRows}, {"postgres", postgresRows}, {"tracing", tracingRows},
	} {
		if selected.MatchString(group.name) {
			start := time.Now()
			rows = append(rows, group.measure()...)
			fmt.Fprintf(os.Stderr, "%s: done in %v\n", group.name, time.Since(start).Round(time.Second))
		}
	}
	fmt.Print(report(rows))
	if *write {
		updateDocs(slices.DeleteFunc(rows, func(r row) bool { return !r.isInManual }))
	}
	return nil
}
