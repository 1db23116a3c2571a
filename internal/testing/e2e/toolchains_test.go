//go:build toolchains

package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func builtGuest(name string) string { return repository + "/build/guests/" + name + ".wasm" }

func TestToolchainGuestsAnswerAndEcho(t *testing.T) {
	startFirst(t)
	p := withSharedCache(t)
	p.write("data/greeting", "from a file\n")
	for name, greeting := range map[string]string{
		"js": "JavaScript", "hono": "Hono", "python": "Python", "go": "Go",
		"rust": "Rust", "axum": "axum", "python-async": "async Python",
	} {
		s := p.serve(builtGuest(name))
		for range 3 {
			s.wants("/", 200, "Hello from "+greeting+"!")
		}
		s.echoes("/echo", 10<<20)
		s.echoes("/echo", 0)
		if name != "js" { // That is a probe, and no example.
			s.wants("/nothing/here", 404, "")
			s.neverSaid("outgoing request")
		}
		if name == "hono" {
			header := s.wants("/greet/you/", 301, "").header
			equal(t, "the redirect", header.Get("Location")+" "+header.Get("Content-Length"), s.url+"/greet/you 0")
		}
		if name == "hono" || name == "go" || name == "axum" {
			s.wants("/greet/W%C3%BCrfel", 200, "Hello, Würfel!")
		}
		if name == "js" || name == "hono" || strings.HasPrefix(name, "python") {
			equal(t, name+" has parts", p.run(0, "cache", "inspect", "--json", builtGuest(name)).objects()[0]["parts"] != nil, true)
		}
	}

	for _, name := range []string{"js", "python"} {
		edited := bytes.ReplaceAll(get(os.ReadFile(builtGuest(name))), []byte("Hello from "), []byte("Howdy from "))
		result := p.precompile(p.write("edited.wasm", edited))
		equal(t, name+" reuses all its parts after an edit", result["reusedParts"], result["parts"])
		p.serve("edited.wasm").wants("/", 200, "Howdy from")
	}
	parts := func(name string) string {
		return fmt.Sprint(p.run(0, "cache", "inspect", "--json", builtGuest(name)).objects()[0]["parts"])
	}
	equal(t, "the engine of two JavaScript apps", parts("js"), parts("hono"))

	s := p.serve(builtGuest("libc-echo"), "--dir=data::/data::ro")
	body := randomBytes(1 << 20)
	equal(t, "through two allocators", s.post("/", body).body == "from a file\n"+string(body), true)
	s.says("libc says hello")
	equal(t, "a command component", p.start("in", "run", "--dir=data::/d", builtGuest("tool-component"), "read", "/d/greeting").wait(0).output(), "from a file\n")
}

func TestToolchainSpinAndQuickJSGuestsAnswer(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(builtGuest("spin"), builtGuest("quickjs"))
	for range 5 {
		s.wants("/spin/", 200, "Hello from Spin!")
		s.wants("/quickjs/", 200, "Hello from QuickJS!")
	}
	s.wants("/quickjs/nothing", 404, "Not found")
	s.neverSaid("failed")
	withSharedCache(t).serve(builtGuest("spin-python"), "--stub-imports").wants("/nothing", 404, "Not found")
}

func TestToolchainAJavaScriptStreamThatThrowsFailsItsResponse(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(builtGuest("js"), "--max-memory=48MiB")
	for _, s.client = range []*http.Client{s.client, newHTTP2Client()} {
		for _, query := range []string{"n=0", "n=1", "n=2&ms=20"} {
			equal(t, query+" passes as complete", s.get("/broken-stream?"+query).is(200, ""), false)
		}
		s.wants("/events", 200, "data: 2")
		s.wants("/stale-length", 301, "")
	}
	s.says("the stream of the guest's body threw")
}

func TestToolchainBacktracesHaveFilesAndLines(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	rust, c := builtGuest("probe3-debug"), builtGuest("tool-debug")
	lineOf := func(file, text string) string {
		before, _, _ := strings.Cut(string(get(os.ReadFile(repository+"/testdata/src/"+file))), text)
		return fmt.Sprintf("%s:%d:", filepath.Base(file), 1+strings.Count(before, "\n"))
	}
	inRust, inC := lineOf("rust/probe/src/bad.rs", `panic!("on purpose")`), lineOf("tool.c", `OP("trap")`)
	equal(t, "the Rust guest is split", p.precompile(rust, "--debug-info")["parts"], 1.0)
	p.precompile(c, "--debug-info")
	p.run(1, "precompile", rust, "--require-cached").says("another --debug-info")

	watching := p.listen("--watch", rust, c)
	watching.wants("/probe3-debug/panic", 500, inRust)
	watching.wants("/tool-debug/?trap", 500, inC)
	serving := p.serve(rust, "--debug-info", "--require-cached")
	serving.wants("/panic", 500, "")
	serving.says(inRust)
	p.run(1, "run", "--debug-info", c, "trap").says(inC)

	p.env = append(p.env, "WASMTIME_BACKTRACE_DETAILS=1")
	without := p.listen("--watch", "--debug-info=false", c).wants("/?trap", 500, "--debug-info shows files and lines").body
	equal(t, "a line or the variable shows", strings.Contains(without, inC) || strings.Contains(without, "WASMTIME"), false)
}

func TestToolchainPerfNamesAGuestsFunctions(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(builtGuest("probe3-debug"), "--profile=perfmap")
	pid := fmt.Sprint(s.cmd.Process.Pid)
	defer os.Remove("/tmp/perf-" + pid + ".map")
	s.dial(head("GET", "/spin?log=1"))
	s.says("falling asleep")
	p.launcher = []string{"perf"}
	p.run(0, "record", "--output=samples", "--event=cpu-clock", "--pid="+pid, "--", "sleep", "0.5")
	p.run(0, "report", "--input=samples", "--stdio", "--sort=symbol").says("::Probe as ")
}

func TestToolchainMiddlewareInFrontOfAService(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(builtGuest("composed3"), "--timeout=0", "--max-concurrent=1", "--queue-timeout=2m")
	equal(t, "its header", s.wants("/status?code=418&body=tea", 418, "tea").header.Get("X-Middleware"), "passed")
	s.echoes("/echo", 10<<20)
	s.echoes("/pass", 10<<20)
	equal(t, "trailer", s.get("/trailers").trailer.Get("X-Checksum"), "abc")
	s.wants("/block?ms=20", 200, "unblocked")
	s.neverSaid("failed")
	for _, path := range []string{"/trap", "/deadlock", "/error"} {
		s.wants(path, 500, "")
	}
	s.leavesAndFreesItsSlot("/sleep?ms=3600000&log=1")
	s.leavesAndFreesItsSlot("/block?ms=3600000&log=1")
}

func TestToolchainJavaScriptFetchesAndWorksOn(t *testing.T) {
	t.Parallel()
	up := newUpstream(t, false)
	s := withSharedCache(t).serve(builtGuest("js"), "--allow-host="+up.host)
	s.wants("/proxy?url="+up.URL+"/x", 200, "GET /x")
	s.wants("/gather?"+strings.Repeat("url="+up.URL+"/together&", 5), 200, ",,,,")
	s.echoes("/relay?url="+up.URL+"/echo", 3<<20)
	s.wants("/proxy?url=http://127.0.0.1:1/", 500, "")
	s.wants("/later", 200, "now")
	s.says("text=waited")
	s.wants("/throw", 500, "")
	s.says("thrown on purpose")
}

func TestToolchainJavaScriptFetchesInALoop(t *testing.T) {
	t.Parallel()
	up := newUpstream(t, false)
	s := withSharedCache(t).serve(builtGuest("js"), "--allow-host="+up.host, "--timeout=0")
	for _, read := range []string{"none", "some", "all"} {
		s.wants("/loop?n=10000&read="+read+"&url="+up.URL, 200, "10000 succeeded")
		s.wants("/loop?n=1000&read="+read+"&url="+up.URL+"/large", 200, "1000 succeeded")
	}
}

func TestToolchainRecursionGoesAsDeepAsOnThePeer(t *testing.T) {
	t.Parallel()
	for guest, path := range map[string]string{probe: "/recurse?depth=", builtGuest("nested"): "/"} {
		p := withSharedCache(t)
		peer := p.servePeer(guest)
		tooDeep := 300
		for peer.get(fmt.Sprint(path, tooDeep)).status == 200 {
			tooDeep += tooDeep / 4
		}
		equal(t, "the peer gets past 300", tooDeep > 300, true)
		for _, mode := range []string{"serve", "--watch"} {
			p.listen(mode, guest, "--timeout=0").wants(fmt.Sprint(path, tooDeep), 200, fmt.Sprint(tooDeep, " deep"))
		}
	}
}

func TestToolchainGuestsUnderWatch(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"js", "python", "rust", "python-async"} {
		s := newProject(t).listen("--watch", builtGuest(name))
		s.wants("/", 200, "Hello from")
		s.echoes("/echo", 1<<20)
	}
}

// The guest is generated from the WIT and imports all of it, so it loads only
// if every function has a host implementation of the right type.
func TestToolchainEveryFunctionInTheWITIsProvided(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(builtGuest("every-import"))
	s.wants("/", 500, "")
	s.says("unreachable") // Its handler is a stub: linking went through.
	p.serve(builtGuest("every-import3")).wants("/", 500, "")
	p.run(0, "cache", "inspect", builtGuest("every-import3")).says("wasi:http/client@0.3", "wasi:filesystem/types@0.3", "wasi:sockets/types@0.3")
	p.run(0, "cache", "inspect", builtGuest("every-import")).says(
		"wasi:http/outgoing-handler", "wasi:filesystem/types", "wasi:sockets/udp", "wasi:config/store", "wasi:cli/terminal-stderr")
}

func TestToolchainTwoEngineVersionsShareARoot(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for _, want := range []string{"compiled 42\n", "cached 42\n"} {
		embedder := exec.Command("go", "run", ".", p.cache)
		embedder.Dir = repository + "/examples/embed-v25"
		equal(t, "the v25 program", string(get(embedder.Output())), want)
		p.precompile(hello)
	}
	for _, version := range []int{25, 48} {
		equal(t, fmt.Sprint("entries of ", version), len(get(filepath.Glob(fmt.Sprintf("%s/v1/wasmtime-%d/*.aot", p.cache, version)))), 1)
	}
	p.run(0, "cache", "verify").says("2 entries checked, 0 bad")
}

func TestToolchainSpinAppsCountAcrossAKill(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(1, "precompile", builtGuest("spin-python")).says("spin:mqtt/mqtt@3.0.0", "fermyon:spin/llm@2.0.0", "--stub-imports")
	for _, args := range [][]string{{builtGuest("spin-python"), "--stub-imports"}, {builtGuest("spin-counter"), "--config-var=word=Visit"}} {
		args = append(args, "--keyvalue=default", "--data-dir", t.TempDir())
		for _, visits := range [][]int{{1, 2, 3}, {4, 5}} {
			s := p.serve(args...)
			for _, visit := range visits {
				s.wants(map[bool]string{true: "/visits", false: "/"}[args[1] == "--stub-imports"], 200, fmt.Sprintf("Visit %d\n", visit))
			}
			s.signal(syscall.SIGKILL)
			s.wait(-1)
		}
	}
}
