package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func TestAFoldersModulesCanBePrivateAndChain(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	for _, name := range []string{"front", "unchained", "team/Billing", "other"} {
		p.copy("modules/"+name+".wasm", probe)
	}
	p.env = append(p.env, "BILLING_KEY=s3cret")
	p.write("runner.toml", `
[modules.front]
chaining = true
allow-host = ["http://team.billing.runner.internal", "self.alt"]
[modules.unchained]
allow-host = ["http://other.runner.internal:1"]
[modules."team/Billing"]
private = true
config-env = { key = "BILLING_KEY" }
[modules.other]
patterns = ["/users/:id", "/hello"]
[responses."/robots.txt"]
status = 203
body = "none"`)
	s := p.serve()
	const billing = "/fetch?path=/grants&host=team.billing.runner.internal"
	s.wants("/front"+billing, 200, "config key=s3cret")
	s.wants("/front/fetch?path=/hello&host=self.alt", 200, "hello")
	s.wants("/front/fetch?path=/hello&host=other.runner.internal", 200, "HTTP-request-denied")
	s.wants("/unchained"+billing, 200, "HTTP-request-denied")
	s.says("(private)", "allow it with allow-host in runner.toml", "reaches it only with --chaining")

	for _, path := range []string{"/team/Billing/grants", "/other/hello", "/users/7/x"} {
		s.wants(path, 404, "")
	}
	contains(t, s.get("/users/7").body, "path /users/7\n", "spin-path-match-id: 7")
	s.wants("/robots.txt", 203, "none")
	s.neverSaid("s3cret")
}

// The first module gets its new settings long before the last does, and no client may be able to tell.
func TestAReloadIsOneStepForEveryClient(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	const modules = 60
	for i := range modules {
		p.copy(fmt.Sprintf("modules/m%02d.wasm", i), probe)
	}
	p.write("runner.toml", "env = { V = '000' }")
	s := p.serve()
	var isDone atomic.Bool
	var clients sync.WaitGroup
	for range 2 {
		clients.Go(func() {
			for !isDone.Load() {
				if first, last := s.get("/m00/grants").body, s.get(fmt.Sprintf("/m%02d/grants", modules-1)).body; last < first {
					t.Errorf("got %q after %q", last, first)
				}
			}
		})
	}
	for version := 1; version <= 8; version++ {
		p.write("runner.toml", fmt.Sprintf("env = { V = '%03d' }", version))
		s.hangUp()
		s.until("it has reloaded", func() bool { return strings.Count(s.log(), "msg=reloaded") == version })
	}
	isDone.Store(true)
	clients.Wait()
	s.wants("/m30/grants", 200, "V=008")
}

func TestTheManualHasEveryMetric(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/web.wasm", probe)
	p.copy("modules/job.wasm", probe)
	p.write("runner.toml", "[modules.job]\nschedule = '* * * * * *'\nschedule-request = '/hello'")
	s := p.serve("--metrics-addr=127.0.0.1:0", "--keyvalue=default=memory:")
	s.wants("/web/hello", 200, "")
	s.wants("/web/trap", 500, "")
	_, url, _ := strings.Cut(s.says("metrics on ").stdout.String(), "metrics on ")
	metrics := &server{process: s.process, url: strings.Fields(url)[0], client: s.client}
	for _, late := range []string{"runner_requests_total", "runner_rewinds_total", "runner_rewind_fallbacks_total", "runner_tick_last_success_timestamp_seconds"} {
		metrics.becomes("/metrics", 200, late)
	}
	var served, listed []string
	for _, match := range regexp.MustCompile(`(?m)^# TYPE (runner_\w+ \w+)`).FindAllStringSubmatch(metrics.get("/metrics").body, -1) {
		served = append(served, match[1])
	}
	for _, match := range regexp.MustCompile("(?m)^\\| `(runner_\\w+)` \\| (\\w+)").FindAllStringSubmatch(string(get(os.ReadFile(repository+"/docs/serving.md"))), -1) {
		listed = append(listed, match[1]+" "+match[2])
	}
	slices.Sort(listed)
	equal(t, "the metrics", strings.Join(listed, "\n"), strings.Join(served, "\n"))
}
