package e2e

import (
	"bufio"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// serveChain serves "front" at /..., which may call itself, "back" and "async", and has no grant for "secret".
func serveChain(t *testing.T, flags ...string) *server {
	t.Parallel()
	p := withSharedCache(t)
	const mayCallAll = "allowed_outbound_hosts = ['http://*.spin.internal']"
	return p.serve(append(flags, p.manifest(
		triggered("front", "/...", probe, "allowed_outbound_hosts = ['http://self', 'http://back.spin.internal', 'http://async.spin.internal']"),
		triggered("back", "", probe, mayCallAll), triggered("async", "", probe3, mayCallAll), triggered("secret", "", hello),
	))...)
}

// through returns the path of a request that goes through these components, and asks the last one for path.
func through(path string, components ...string) string {
	for _, name := range slices.Backward(components) {
		path = "/fetch?host=" + name + ".spin.internal&then=" + path
	}
	return path
}

func TestChainingReachesOnlyWhatIsGranted(t *testing.T) {
	s := serveChain(t)
	contains(t, strings.ToLower(s.get(through("/a?b", "back")).body), "status 200", "path /a?b\n", "x-from: probe\n", "spin-path-info: /a\n")
	s.wants(through("/", "secret"), 200, "HTTP-request-denied")
	s.wants(through("/", "back", "secret"), 200, "Hello from C!")
	s.wants(through("/", "back", "nobody"), 200, "status 404")
	s.wants(through("/fetch?host=back.spin.internal&path=/hello", "async"), 200, "hello")
	for _, self := range []string{"self.alt", ""} {
		s.wants("/fetch?path=/hello&host="+self, 200, "status 200\nhello")
		s.wants(through("/fetch?path=/hello&host="+self, "back"), 200, "HTTP-request-denied")
	}
	s.wants(through("/trap", "back"), 200, "status 500")
	s.wants(through("/unfinished?how=trap&ms=50", "back"), 200, "error")
}

func TestChainedBodiesStream(t *testing.T) {
	s := serveChain(t)
	body := randomBytes(3 << 20)
	equal(t, "an upload", s.post("/fetch?post=1&host=back.spin.internal&path=/count-body", body).body, "status 200\n3145728")
	equal(t, "a download", len(s.get(through("/zeroes?n=50000000", "back")).body), len("status 200\n")+50_000_000)

	response := get(s.client.Get(s.url + through("/events?n=2&ms=3600000", "async")))
	lines := bufio.NewScanner(response.Body)
	for lines.Scan() && lines.Text() != "data: 0" {
	}
	equal(t, "the first event, an hour before the last", lines.Text(), "data: 0")
	must(response.Body.Close())
	s.signal(syscall.SIGTERM)
	s.wait(0).neverSaid("drain")
}

func TestAFullServerFinishesChainsUpToTheirLimit(t *testing.T) {
	s := serveChain(t, "--max-concurrent=1", "--queue-timeout=1m")
	const deepest = 8
	chain := slices.Repeat([]string{"back"}, deepest)
	concurrently(8, 24, func(int) { s.wants(through("/hello", chain...), 200, strings.Repeat("status 200\n", deepest)+"hello") })
	s.wants(through("/hello", append(chain, "back")...), 200, "loop-detected")
	equal(t, "answers to one guest", strings.Count(s.get("/fetch?n=40&host=back.spin.internal&path=/hello").body, "hello"), 40)
}

func TestAShutdownLetsAChainGoOn(t *testing.T) {
	s := serveChain(t, "--max-concurrent=1")
	// The second of these waits for the first, and so starts after the signal.
	answer := s.later("/fetch?n=2&host=back.spin.internal&then=/sleep?ms=300&log=1")
	s.says("falling asleep").signal(syscall.SIGTERM)
	equal(t, "the answer", (<-answer).body, strings.Repeat("status 200\nawake", 2))
	s.wait(0)
}

func TestClientsThatLeaveAChainedCallDoNotEndTheServer(t *testing.T) {
	s := serveChain(t)
	concurrently(10, 300, func(i int) {
		c := s.dial(head("GET", "/fetch?n=30&host=back.spin.internal&then=/sleep?ms=3600000"))
		time.Sleep(time.Duration(5+i%11) * time.Millisecond)
		must(c.Close())
	})
	s.becomes(through("/hello", "back"), 200, "status 200\nhello")
}

func serveGreedyChain(t *testing.T, flags ...string) *server {
	t.Parallel()
	p := withSharedCache(t)
	return p.serve(append(flags, p.manifest(
		triggered("front", "/...", greedy, "allowed_outbound_hosts = ['http://back.spin.internal']"), triggered("back", "", probe),
	))...)
}

// There are 8 slots for chained requests, and a guest that reads no response until it has the heads of all.
func TestChainedResponsesWaitForTheirCaller(t *testing.T) {
	s := serveGreedyChain(t, "--max-concurrent=16", "--timeout=0")
	for _, calls := range []int{12, 40} {
		want := fmt.Sprintf("answers=%d whole=%[1]d bytes=%d ", calls, calls*600_000)
		s.wants(fmt.Sprintf("/send?n=%d&host=back.spin.internal&path=/zeroes?n=600000", calls), 200, want)
	}
	s.neverSaid("too slow")
}

// Its caller cannot hold this much, so something must give way, or the two would wait for each other for ever.
// On a slow machine the first response would count as a stream, and so give back its slot, if there could be any.
func TestChainedResponsesThatDoNotFitGiveWay(t *testing.T) {
	s := serveGreedyChain(t, "--max-concurrent=2", "--max-streams=0", "--timeout=0")
	s.wants("/send?n=2&host=back.spin.internal&path=/zeroes?n=50000000", 200, "answers=2 whole=1 ")
}
