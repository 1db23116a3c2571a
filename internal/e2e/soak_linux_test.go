package e2e

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// warmAllowanceKiB is for pool slots and pages that load touches first. They level
// off at about 25 MiB; leaking each bad request's instance would take 100.
const warmAllowanceKiB = 40 << 10

type footprint struct{ residentKiB, threads, descriptors, mappedEntries int }

func (s *server) footprint() footprint {
	proc := fmt.Sprintf("/proc/%d/", s.cmd.Process.Pid)
	status := string(get(os.ReadFile(proc + "status")))
	field := func(name string) int {
		return get(strconv.Atoi(regexp.MustCompile(name + `:\s+(\d+)`).FindStringSubmatch(status)[1]))
	}
	code := regexp.MustCompile(`r-xp.*\.aot`).FindAll(get(os.ReadFile(proc+"maps")), -1)
	return footprint{field("VmRSS"), field("Threads"), len(get(os.ReadDir(proc + "fd"))), len(code)}
}

// soak sends a bounded mix of good and bad requests, with reloads between.
func (p *project) soak(s *server, first, reloads int) {
	stop := s.keepAsking(4, "/good/hello", "hello")
	for round := first; round < first+reloads; round++ {
		var bad sync.WaitGroup
		for range 6 {
			bad.Go(func() { s.wants("/bad/trap", 500, "") })
			bad.Go(func() { s.wants("/bad/sleep?ms=3600000", 504, "") })
			bad.Go(func() { s.echoes("/good/echo", 100_000) })
			bad.Go(func() { s.wants("/good/files?op=hoard&path=runner.toml", 200, "quota") })
			for _, request := range []string{
				head("GET", "/good/spin"), head("GET", "/good/zeroes?n=1000000000"), head("POST", "/good/echo", "Content-Length: 99") + "x",
			} {
				bad.Go(func() {
					c := s.dial(request)
					time.Sleep(20 * time.Millisecond)
					_ = c.Close()
				})
			}
		}
		bad.Go(func() { s.wants("/bad/spin", 504, "") })
		must(os.Rename(p.write("next", variantOf(probe, round%3)), p.path("modules/good.wasm")))
		s.signal(syscall.SIGHUP)
		s.until("the reload ends", func() bool { return strings.Count(s.stderr.String(), "msg=reloaded") > round })
		bad.Wait()
	}
	stop()
	s.client.CloseIdleConnections()
}

func TestSoakEndsWhereItBegan(t *testing.T) {
	p := newProject(t)
	p.copy("modules/bad.wasm", probe)
	for i := range 3 {
		p.precompile(p.write("modules/good.wasm", variantOf(probe, i)))
	}
	p.precompile()
	p.write("runner.toml", "[modules.bad]\ntimeout = '400ms'")
	s := p.serve("--timeout=0", "--dir=.::/::ro")
	s.client.CloseIdleConnections()
	cold := s.footprint()
	var now footprint
	defer func() { t.Logf("at the start %+v, at the end %+v", cold, now) }()
	for round := range 3 {
		p.soak(s, 4*round, 4)
		s.until("all is released", func() bool {
			now = s.footprint()
			// The race detector's shadow memory only grows.
			memoryIsBack := buildFlags != nil || now.residentKiB <= cold.residentKiB+warmAllowanceKiB
			return memoryIsBack && now.threads <= max(cold.threads, runtime.GOMAXPROCS(0)+4)+2 && now.descriptors <= cold.descriptors && now.mappedEntries == cold.mappedEntries
		})
	}
}
