package e2e

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"slices"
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

type footprint struct{ residentKiB, threads, descriptors, mappedEntries, goroutines int }

func (s *server) footprint() footprint {
	goroutines := regexp.MustCompile(`total (\d+)`).FindStringSubmatch(s.adminGet("/debug/pprof/goroutine?debug=1").body)[1]
	s.client.CloseIdleConnections()
	proc := fmt.Sprintf("/proc/%d/", s.cmd.Process.Pid)
	status := string(get(os.ReadFile(proc + "status")))
	field := func(name string) int {
		return get(strconv.Atoi(regexp.MustCompile(name + `:\s+(\d+)`).FindStringSubmatch(status)[1]))
	}
	code := regexp.MustCompile(`r-xp.*\.aot`).FindAll(get(os.ReadFile(proc+"maps")), -1)
	// The first rewind opens the process's page map, which stays open.
	descriptors := slices.DeleteFunc(get(os.ReadDir(proc+"fd")), func(entry os.DirEntry) bool {
		target, _ := os.Readlink(proc + "fd/" + entry.Name())
		return strings.HasSuffix(target, "/pagemap")
	})
	return footprint{field("VmRSS"), field("Threads"), len(descriptors), len(code), get(strconv.Atoi(goroutines))}
}

func (s *server) abandon(request string) {
	c := s.dial(request)
	time.Sleep(20 * time.Millisecond)
	_ = c.Close()
}

func asyncTraffic(s *server, bad *sync.WaitGroup) {
	bad.Go(func() { s.wants("/good3/deadlock", 500, "") })
	bad.Go(func() { s.wants("/bad3/sleep?ms=3600000", 504, "") })
	bad.Go(func() { s.wants("/bad3/block?ms=3600000", 504, "") })
	bad.Go(func() { s.echoes("/good3/echo", 100_000) })
	bad.Go(func() { s.wants("/good3/files?op=read&path=runner.toml", 200, "timeout") })
	bad.Go(func() { s.abandon(head("GET", "/good3/zeroes?n=1000000000")) })
	bad.Go(func() { s.abandon(head("GET", "/good3/events?n=2&ms=3600000")) })
	bad.Go(func() { s.abandon(head("POST", "/good3/pass", "Content-Length: 99") + "x") })
}

// soak sends a bounded mix of good and bad requests, with reloads between.
func (p *project) soak(s *server, first, reloads int, more func(*server, *sync.WaitGroup)) {
	stop := s.keepAsking(4, "/good/hello", "hello")
	for round := first; round < first+reloads; round++ {
		var bad sync.WaitGroup
		for range 6 {
			bad.Go(func() { s.wants("/good/trap", 500, "") })
			bad.Go(func() { s.wants("/bad/sleep?ms=3600000", 504, "") })
			bad.Go(func() { s.echoes("/good/echo", 100_000) })
			bad.Go(func() { s.wants("/good/files?op=hoard&path=runner.toml", 200, "quota") })
			for _, request := range []string{
				head("GET", "/good/spin"), head("GET", "/good/zeroes?n=1000000000"), head("POST", "/good/echo", "Content-Length: 99") + "x",
			} {
				bad.Go(func() { s.abandon(request) })
			}
			more(s, &bad)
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
	skipIfShort(t)
	t.Parallel()
	checkSoak(t, warmAllowanceKiB, func(*server, *sync.WaitGroup) {})
}

// Twice as many requests at once warm twice as many slots. Leaking these instances would take 700 MiB.
func TestSoakWithAsyncGuestsEndsWhereItBegan(t *testing.T) {
	skipIfShort(t)
	startFirst(t)
	checkSoak(t, warmAllowanceKiB*5/2, asyncTraffic)
}

func checkSoak(t *testing.T, allowanceKiB int, more func(*server, *sync.WaitGroup)) {
	p := newProject(t)
	p.copy("modules/bad.wasm", probe)
	p.copy("modules/bad3.wasm", probe3)
	p.copy("modules/good3.wasm", probe3)
	for i := range 3 {
		p.precompile(p.write("modules/good.wasm", variantOf(probe, i)))
	}
	p.precompile()
	p.write("runner.toml", "[modules.bad]\ntimeout = '400ms'\n[modules.bad3]\ntimeout = '1s'")
	s := p.serve("--timeout=0", "--dir=.::/::ro", "--admin-addr=127.0.0.1:0")
	cold := s.footprint()
	var now footprint
	defer func() { t.Logf("at the start %+v, at the end %+v", cold, now) }()
	for round := range 3 {
		p.soak(s, 4*round, 4, more)
		s.until("all is released", func() bool {
			now = s.footprint()
			// The race detector's shadow memory only grows.
			memoryIsBack := buildFlags != nil || now.residentKiB <= cold.residentKiB+allowanceKiB
			idleWorkers := 2*runtime.GOMAXPROCS(0) + 4
			return memoryIsBack && now.goroutines <= cold.goroutines+idleWorkers &&
				now.threads <= max(cold.threads, runtime.GOMAXPROCS(0)+4)+2 && now.descriptors <= cold.descriptors && now.mappedEntries == cold.mappedEntries
		})
		t.Logf("after round %d: %+v", round, now)
	}
}

func TestAnAsyncGuestThatWaitsHoldsNoThread(t *testing.T) {
	t.Parallel()
	const streams = 200
	p := newProject(t)
	p.env = append(p.env, "GOMAXPROCS=2")
	s := p.serve(probe3, "--timeout=0", "--admin-addr=127.0.0.1:0")
	for range streams {
		contains(t, get(s.dial(head("GET", "/events?n=2&ms=3600000")).reader.ReadString('\n')), " 200 ")
	}
	s.until("there are few threads", func() bool { return s.footprint().threads < streams/4 })
}
