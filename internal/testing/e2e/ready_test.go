package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/runner/runner/internal/native/capi"
)

const readyz = "/_runner/readyz"

func (s *server) reachesState(module, state string) {
	s.Helper()
	series := fmt.Sprintf("runner_module_state{module=%q,state=%q} 1", module, state)
	s.until(series, func() bool { return s.adminGet("/metrics").is(200, series) })
}

func TestStrictServersAreReadyOnlyWithEveryModule(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		flags, message string
		spoil          func(p *project)
	}{
		{"--require-cached", "the file has changed", func(p *project) { p.write("modules/b.wasm", greeter("X")) }},
		{"--require-cached --lazy --max-loaded=1", "the file has changed", func(p *project) { p.write("modules/b.wasm", greeter("X")) }},
		{"--locked", "does not match its pin", func(p *project) { p.write("modules/b.wasm", greeter("X")) }},
		{"--locked", "modules/b.wasm: is pinned in runner.lock and is missing", func(p *project) { must(os.Remove(p.path("modules/b.wasm"))) }},
	} {
		p := newProject(t)
		p.write("modules/a.wasm", greeter("A"))
		p.write("modules/b.wasm", greeter("B"))
		p.run(0, "lock")
		p.precompile()
		c.spoil(p)
		p.run(1, "precompile", strings.Fields(c.flags)[0]).says(c.message)
		p.serve("--no-cache")

		s := p.listen(append(strings.Fields(c.flags), "serve", "--admin-addr=127.0.0.1:0")...)
		s.says(c.message)
		s.becomes(readyz, 503, "required")
		s.reachesState("b", "failed")
		s.wants("/a", 200, "from A")
		s.wants("/_runner/healthz", 200, "")

		p.write("modules/b.wasm", greeter("B"))
		s.signal(syscall.SIGHUP)
		s.becomes(readyz, 200, "ready")

		// A bad reload reaches every node at once, so it must not take them out of service.
		s.wants("/b", 200, "from B")
		c.spoil(p)
		p.write("modules/new.wasm", "junk")
		s.signal(syscall.SIGHUP)
		s.reachesState("b", "stale")
		s.wants(readyz, 200, "ready")
	}
}

func TestLockedServesPartOfWhatIsPinned(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/a.wasm", greeter("A"))
	p.write("modules/b.wasm", greeter("B"))
	p.run(0, "lock")
	p.serve("--locked", "modules/a.wasm").wants("/", 200, "from A")
}

func TestALoadIsTriedAgainAfterAnOutage(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = w.Write(greeter("A"))
	}))
	defer origin.Close()
	p := newProject(t)
	p.run(0, "add", "app", origin.URL, "--plain-http")
	p.run(0, "cache", "clear", "--sources")

	down.Store(true)
	s := p.listen("serve", "--plain-http", "--admin-addr=127.0.0.1:0")
	s.says("app: "+origin.URL, "503", "it will be tried again")
	s.wants(readyz, 503, "")
	s.reachesState("app", "failed")
	down.Store(false)
	s.becomes(readyz, 200, "ready")
	s.reachesState("app", "ready")
	s.wants("/app", 200, "from A")
}

func TestTheEngineIsNamedEverywhere(t *testing.T) {
	t.Parallel()
	p, linked := newProject(t), capi.Linked()
	equal(t, "the engine is the patched one", linked.Patched, os.Getenv("E2E_PATCHED") != "")
	engine := map[bool]string{false: "bundled", true: "patched"}[linked.Patched]
	p.run(0, "--version").says("wasmtime "+linked.Version+",", engine+" engine")
	s := p.serve(hello, "--metrics-addr=127.0.0.1:0")
	p.run(0, "cache", "inspect", hello).says("wasmtime=" + linked.Version + " ")
	if s.says("metrics on "); !linked.Patched {
		s.says("lacks security fixes")
	}
	equal(t, "warnings", strings.Count(s.stderr.String(), "lacks security fixes"), map[bool]int{false: 1}[linked.Patched])

	_, rest, _ := strings.Cut(s.stdout.String(), "metrics on ")
	metrics := &server{s.process, strings.Fields(rest)[0], s.client}
	contains(t, metrics.get("/metrics").body, `runner_build_info{engine="`+engine, `wasmtime="`+linked.Version+`"} 1`)
	metrics.wants("/debug/pprof/", 404, "")
	metrics.wants("/modules", 404, "")
	if !linked.Patched {
		p.run(2, "precompile", hello, "--arch=arm64").says("--arch: compiling for arm64 needs the patched engine")
	}
}

func TestAGroupWritableCacheNeedsTheFlag(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	must(os.MkdirAll(p.cache, 0o755))
	must(os.Chmod(p.cache, 0o775|os.ModeSetgid))
	p.run(1, "precompile", hello).says("--cache-trust-group")
	entry := p.precompile(hello, "--cache-trust-group")["artifact"].(string)
	equal(t, "the mode of a new folder", get(os.Stat(p.cache+"/v1")).Mode()&^os.ModeDir, 0o775|os.ModeSetgid)
	must(os.Chmod(entry, 0o664))
	p.serve(hello, "--require-cached", "--cache-trust-group").wants("/", 200, "Hello")
	for path, mode := range map[string]os.FileMode{entry: 0o666, p.cache: 0o777} {
		before := get(os.Stat(path)).Mode()
		must(os.Chmod(path, mode))
		p.run(1, "precompile", hello, "--require-cached", "--cache-trust-group").says(path + " can be written by other users")
		must(os.Chmod(path, before))
	}
}

// Every start waits for the initialisers of all packages. Their allocations stand in for their time, which a test cannot
// measure. They make about 8,000 in a build for the tests, over half of them for regular expressions in four libraries.
func TestPackageInitialisersDoLittle(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.launcher, p.env = []string{plainBinary()}, append(p.env, "GODEBUG=inittrace=1")
	trace, total := p.run(0, "--version").stderr.String(), 0
	for _, match := range regexp.MustCompile(`(?m)^init .* (\d+) allocs$`).FindAllStringSubmatch(trace, -1) {
		total += get(strconv.Atoi(match[1]))
	}
	if total == 0 || total > 9000 {
		t.Errorf("they make %d allocations; build what is new at its first use, as package lazy does:\n%s", total, trace)
	}
}
