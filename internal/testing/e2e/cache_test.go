package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"lukechampine.com/blake3"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
)

func (p *project) precompile(args ...string) map[string]any {
	p.Helper()
	return p.run(0, append([]string{"precompile", "--json"}, args...)...).objects()[0]
}

func TestOnlyContentDecidesAHit(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	original := get(os.ReadFile(hello))
	start := func(what, file, greeting, status string) {
		s := p.serve(file, "--json")
		s.wants("/", 200, greeting)
		s.says(`"status"`)
		equal(t, what, s.objects()[1]["status"], any(status))
	}
	start("first start", p.write("a.wasm", original), "from C", "compiled")
	hash := blake3.Sum256(original)
	equal(t, "entries", fmt.Sprint(p.entries()), fmt.Sprintf("[%s/v1/wasmtime-48/%x.aot]", p.cache, hash[:16]))
	start("second start", "a.wasm", "from C", "cached")
	must(os.Chtimes(p.path("a.wasm"), time.Now(), time.Now().Add(time.Hour)))
	start("touched", "a.wasm", "from C", "cached")
	start("copied", p.write("b.wasm", original), "from C", "cached")
	must(os.Rename(p.path("a.wasm"), p.path("c.wasm")))
	start("renamed", "c.wasm", "from C", "cached")

	before := get(os.Stat(p.path("c.wasm")))
	p.write("c.wasm", bytes.Replace(original, []byte("from C"), []byte("from D"), 1))
	must(os.Chtimes(p.path("c.wasm"), time.Now(), before.ModTime()))
	start("one byte changed, same size and time", "c.wasm", "from D", "compiled")
	start("changed back", p.write("c.wasm", original), "from C", "cached")
}

func TestEightProcessesCompileOnce(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	var racers []*process
	for range 8 {
		racers = append(racers, p.start("", "precompile", "--json", probe))
	}
	counts := map[any]int{}
	for _, racer := range racers {
		counts[racer.wait(0).objects()[0]["status"]]++
	}
	equal(t, "statuses", fmt.Sprint(counts), "map[cached:7 compiled:1]")
	equal(t, "files", len(p.entries()), 1)
}

func TestArtifactsAreReproducible(t *testing.T) {
	t.Parallel()
	var artifacts [2][]byte
	for i := range artifacts {
		p := newProject(t)
		artifacts[i] = get(os.ReadFile(p.precompile(p.copy(fmt.Sprintf("dir%d/name%d.wasm", i, i), probe))["artifact"].(string)))
	}
	equal(t, "identical", bytes.Equal(artifacts[0], artifacts[1]), true)
}

func TestADamagedEntryIsNeverRun(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	entry := p.precompile(hello)["artifact"].(string)
	good := get(os.ReadFile(entry))
	flipped := bytes.Clone(good)
	flipped[len(good)/3] ^= 4
	for cause, content := range map[string][]byte{
		"checksum mismatch":   flipped,
		"cut short":           good[:len(good)-1],
		"the file is empty":   nil,
		"from another source": get(os.ReadFile(p.precompile(echo)["artifact"].(string))),
		"another fingerprint": get(os.ReadFile(newProject(t).precompile(hello, "--cpu=native")["artifact"].(string))),
	} {
		must(os.WriteFile(entry, content, 0o644))
		p.run(1, "serve", hello, "--require-cached", "--addr=127.0.0.1:0").says("--require-cached", cause)
		s := p.serve(hello)
		s.wants("/", 200, "Hello from C!")
		s.says("cache entry refused", cause, "compiled")
		equal(t, "repaired", bytes.Equal(get(os.ReadFile(entry)), good), true)
		s.signal(syscall.SIGTERM)
		s.wait(0)
	}
}

func TestAModuleTooLargeForThePoolIsNotBlamedOnTheCache(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("m.wat", `(module (table 9000000 funcref) (func (export "_start")))`)
	p.run(1, "precompile", "m.wat").says("m.wat: needs more than an instance may have").neverSaid("cache")
	p.run(1, "serve", "m.wat", "--addr=127.0.0.1:0").says("m.wat: needs more than an instance may have").neverSaid("cache")
	equal(t, "entries", len(p.entries()), 1)
}

func TestAMissSaysWhy(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	misses := func(reason string) {
		t.Helper()
		p.run(1, "run", "--require-cached", "app.wasm").says("app.wasm: not compiled", reason)
		p.run(0, "cache", "inspect", "app.wasm").says("would miss", reason)
	}
	p.copy("app.wasm", tool)
	misses("is empty")
	p.precompile(hello)
	misses("has no entry for its hash")
	p.precompile("app.wasm", "--cpu=native")
	p.env = append(p.env, "RUNNER_CPU="+aot.DefaultCPU())
	misses(fmt.Sprintf(`" where "cpu=%s" is needed`, aot.DefaultCPU()))
	p.write("app.wasm", variantOf(tool, 1))
	misses("the file has changed since it was compiled")
}

func TestAnEntryForAnotherArchitectureIsRefused(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.precompile(hello)
	disk := get(cache.Open(p.cache))
	key := get(get(disk.List())[0].Key())
	key.Fingerprint = strings.Replace(key.Fingerprint, "target=", "target=riscv64-not-", 1)
	must(disk.Put(key, []byte("foreign code")))
	p.run(1, "precompile", hello, "--require-cached").says("another fingerprint", "target=riscv64")
}

func (p *project) wantsCacheUnusable(cause string, flags ...string) {
	p.Helper()
	p.run(1, append([]string{"precompile", hello}, flags...)...).says("hello.wasm: the cache cannot be used", cause)
	s := p.serve(append([]string{hello, echo}, flags...)...)
	s.wants("/hello/", 200, "Hello")
	s.says("going on without it", cause)
	equal(p, "warnings", strings.Count(s.log(), "WARN"), 1)
}

func TestACacheThatCannotBeCreated(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("file", "")
	p.wantsCacheUnusable("not a directory", "--cache-dir=file/cache")
	p.env = []string{}
	p.run(1, "precompile", hello).says("pass --cache-dir")
	p.serve(hello).says("going on without it")
}

func TestACacheThatOthersCanWriteIsNotLoadedFrom(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.precompile(hello)
	must(os.Chmod(p.cache, 0o777))
	p.wantsCacheUnusable("chmod go-w " + p.cache)
	p.serve(hello).says("compiled").neverSaid("hit")
	p.run(1, "precompile", hello, "--require-cached").says("chmod go-w")
}

func TestNoCacheLeavesNoTrace(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.serve(hello, "--no-cache").wants("/", 200, "Hello")
	p.run(0, "run", "--no-cache", tool)
	for _, subcommand := range []string{"ls", "stats", "prune", "clear"} {
		p.run(0, "cache", subcommand)
	}
	p.run(1, "cache", "verify")
	equal(t, "files", len(get(os.ReadDir(p.dir))), 0)
}

func TestPrecompileNeverEvictsWhatItWasAskedFor(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	other := p.precompile(tool)["artifact"].(string)
	p.run(0, "precompile", hello, echo, "--cache-max-entries=1").says("limit is too small")
	equal(t, "entries", len(p.entries()), 2)
	equal(t, "the other is kept", strings.Contains(fmt.Sprint(p.entries()), other), false)
}

func TestStartUpRemovesWhatAnotherReleaseLeftLongAgo(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	disk := get(cache.Open(p.cache))
	var paths []string
	for _, days := range []int{6, 8} {
		key := cache.Key{Source: cache.Sum([]byte{byte(days)}), Wasmtime: 47, Fingerprint: "older"}
		must(disk.Put(key, nil))
		must(os.Chtimes(disk.Path(key), time.Now(), time.Now().AddDate(0, 0, -days)))
		paths = append(paths, disk.Path(key))
	}
	p.serve(hello).until("the stale entry is gone", func() bool {
		return fmt.Sprint(get(filepath.Glob(p.cache+"/v1/wasmtime-47/*"))) == fmt.Sprint(paths[:1])
	})
}

// keepAsking sends good requests until stop is called, and reports any that fails.
func (s *server) keepAsking(clients int, path, want string) (stop func()) {
	var done atomic.Bool
	var workers sync.WaitGroup
	for range clients {
		workers.Go(func() {
			for sent := 0; sent == 0 || !done.Load() && sent < 100_000 && !s.Failed(); sent++ {
				s.wants(path, 200, want)
				time.Sleep(time.Millisecond)
			}
		})
	}
	stop = func() { done.Store(true); workers.Wait() }
	s.Cleanup(stop)
	return stop
}

func TestClearingAndEvictingFailNoRequest(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for i := range 3 {
		p.write(fmt.Sprintf("modules/m%d.wasm", i), variantOf(hello, i))
	}
	// With room for one module, this server maps an entry for nearly every request.
	s := p.serve("--lazy", "--max-loaded=1", "--cache-max-entries=2")
	stops := []func(){s.keepAsking(1, "/m0/", "Hello"), s.keepAsking(1, "/m1/", "Hello"), s.keepAsking(1, "/m2/", "Hello")}
	for range 8 {
		others := []*process{p.start("", "cache", "clear"), p.start("", "precompile"), p.start("", "run", "--cache-max-entries=1", tool)}
		for _, other := range others {
			other.wait(0).neverSaid("WARN")
		}
	}
	for _, stop := range stops {
		stop()
	}
	s.neverSaid("WARN")
}

func TestLazyLoadingKeepsABoundedNumber(t *testing.T) {
	// This test runs alone. It counts the idle modules right after a response.
	p := newProject(t)
	for i := range 5 {
		p.write(fmt.Sprintf("modules/m%d.wasm", i), variantOf(hello, i))
	}
	p.write("modules/broken.wasm", "junk")
	s := p.serve("--lazy", "--max-loaded=2", "--admin-addr=127.0.0.1:0")
	equal(t, "entries before any request", len(p.entries()), 0)
	for _, i := range []int{0, 1, 2, 3, 4, 0} {
		s.wants(fmt.Sprintf("/m%d/", i), 200, "Hello")
	}
	s.wants("/broken/", 503, "")
	equal(t, "idle modules", strings.Count(s.adminGet("/modules").body, `"idle"`), 3)
	contains(t, s.adminGet("/metrics").body, "runner_compiles_total 5\n")
}
