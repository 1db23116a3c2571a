package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func TestAnInstanceIsRewoundOrTheMetricSaysWhyNot(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/c.wasm", probe)
	p.copy("modules/async.wasm", probe3)
	p.copy("modules/new.wasm", probe)
	p.copy("modules/libc.wasm", repository+"/testdata/guests/core.wasm")
	p.write("runner.toml", "[modules.new]\nno-rewind = true\n[modules.c]\ntimeout = '1s'")
	s := p.serve("--admin-addr=127.0.0.1:0")
	for _, module := range []string{"new", "async", "c"} {
		for range 5 {
			equal(t, module+"'s counter", s.get("/"+module+"/visits").body, "1")
		}
	}
	s.counts(`runner_rewinds_total{module="c"} 5`)
	s.counts(`runner_rewinds_total{module="async"} 5`)
	for path, cause := range map[string]string{"/trap": "trap", "/spin": "stopped", "/silent": "no-response", "/hog?mib=4": "memory-grew"} {
		s.get("/c" + path)
		s.counts(`runner_rewind_fallbacks_total{cause="` + cause + `",module="c"} 1`)
		equal(t, "the counter after "+path, s.get("/c/visits").body, "1")
	}
	equal(t, "--no-rewind is counted", strings.Contains(s.adminGet("/metrics").body, `_total{module="new"} 5`), false)
}

func TestReuseEndsWithAnyFailure(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(probe, "--reuse=100", "--max-concurrent=1")
	for _, failure := range []string{"/silent", "/error", "/length?declare=11"} {
		s.becomes("/visits", 200, "3")
		s.get(failure)
		equal(t, "the counter after "+failure, s.get("/visits").body, "1")
	}
}

func TestEveryRequestBeginsFromTheWarmSnapshot(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/c.wasm", probe)
	p.copy("modules/async.wasm", probe3)
	p.copy("modules/unrewound.wasm", probe)
	p.write("data/page", "a page")
	settings := func(paths string) {
		p.write("runner.toml", "dir = ['data::/data']\nwarm = ["+paths+"]\n[modules.unrewound]\nno-rewind = true\n")
	}
	settings("'/visits', '/hello', '/visits'")
	s := p.serve("--admin-addr=127.0.0.1:0", "--access-log")
	expect := func(visits string) {
		t.Helper()
		var clients sync.WaitGroup
		for range 8 {
			clients.Go(func() {
				for _, path := range []string{"/c/visits", "/async/visits", "/unrewound/visits", "/c/hog?mib=2", "/c/visits", "/c/trap", "/c/visits"} {
					if got := s.get(path).body; strings.HasSuffix(path, "visits") && got != visits {
						t.Errorf("%s: got %q, want %s", path, got, visits)
					}
				}
			})
		}
		clients.Wait()
	}
	expect("3")
	s.counts(`runner_requests_total{code="200",module="async"} 8`)
	s.wants("/c/files?op=read&path=page", 200, "a page")
	s.echoes("/c/echo", 300_000)

	settings("'/visits'")
	s.hangUp()
	expect("2")
	// The pool's slots that had the snapshot mapped must be as good as any.
	settings("")
	s.hangUp()
	expect("1")
	s.neverSaid("without its warm snapshot")
}

func TestReadinessAndTheFirstRequestWaitForTheWarmUp(t *testing.T) {
	t.Parallel()
	var hasArrived atomic.Bool
	release := make(chan struct{})
	up := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		hasArrived.Store(true)
		select {
		case <-release:
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(up.Close)
	host := up.Listener.Addr().String()
	s := withSharedCache(t).listen("serve", probe3, "--allow-host="+host, "--warm=/visits", "--warm=/fetch?host="+host+"&path=/")
	s.until("the warm-up is under way", hasArrived.Load)
	s.wants("/_runner/readyz", 503, "loading")
	first := s.later("/visits")
	close(release)
	equal(t, "the first request's counter", (<-first).body, "2")
	s.becomes("/_runner/readyz", 200, "ready")
}

func TestAWarmUpThatCannotBeUsedGetsOneWarning(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	up, settings := newUpstream(t, false), ""
	causes := map[string][2]string{
		"trap":       {"/trap", "GET /trap: wasm trap"},
		"error":      {"/status?code=503", "it answered 503"},
		"silent":     {"/silent", "returned without a response"},
		"slow":       {"/spin", "ran out of time"},
		"body":       {"/unfinished", "left a handle of the type output-stream open"},
		"file":       {"/files?op=read&path=page", "left a handle of the type descriptor open"},
		"connection": {"/fetch?host=" + up.host + "&path=/", "left a handle of the type future-incoming-response open"},
		"random":     {"/random?n=8", "set warm-accept-random"},
		"allowed":    {"/random?n=8", ""},
	}
	for name, c := range causes {
		p.copy("modules/"+name+".wasm", probe)
		settings += fmt.Sprintf("[modules.%s]\nwarm = ['/visits', %q]\nwarm-accept-random = %t\n", name, c[0], name == "allowed")
		if name == "slow" {
			settings += "timeout = '1s'\n"
		}
	}
	p.write("data/page", "a page")
	p.write("runner.toml", settings)
	s := p.serve("--dir=data::/data", "--allow-host="+up.host)
	for name, c := range causes {
		var warnings []string
		for line := range strings.Lines(s.log()) {
			if strings.Contains(line, " module="+name+" ") && !strings.Contains(line, "level=INFO") {
				warnings = append(warnings, line)
			}
		}
		if name == "allowed" {
			equal(t, "an accepted warm-up", fmt.Sprint(len(warnings), s.get("/allowed/visits").body), "02")
			continue
		}
		equal(t, name+"'s warnings and its counter", fmt.Sprint(len(warnings), s.get("/"+name+"/visits").body), "11")
		contains(t, strings.Join(warnings, ""), "served without its warm snapshot", c[1])
	}
	p.run(2, "serve", "--warm=visits").says("--warm", "is not a path such as /")
	p.serve(repository+"/testdata/guests/tool.wasm", "--warm=/", "--config="+p.write("empty.toml", "")).says("it is a CGI script")
}

func TestWarmUpsMayCallEachOther(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	const mayCallAll = "allowed_outbound_hosts = ['http://*.spin.internal']"
	p.write("runner.toml", fmt.Sprintf("[modules.front]\nwarm = ['/visits', %q]\n[modules.back]\nwarm = ['/visits', '/visits', %q]\n",
		"/fetch?host=back.spin.internal&path=/hello", "/fetch?host=front.spin.internal&path=/hello"))
	s := p.serve(p.manifest(triggered("front", "/...", probe3, mayCallAll), triggered("back", "", probe3, mayCallAll)))
	equal(t, "the counters", s.get("/visits").body+s.get("/fetch?host=back.spin.internal&path=/visits").body, "2status 200\n3")
	s.neverSaid("without its warm snapshot")
}
