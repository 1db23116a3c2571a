package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

var greedy = repository + "/testdata/guests/greedy.wasm"

// heapBound is twice a guest's budget, and a little for the server itself.
const heapBound = (2*32 + 4) << 20

// A farEnd is an upstream on loopback whose paths say how it answers.
type farEnd struct {
	host    string
	arrived atomic.Int64
}

func newFarEnd(t *testing.T) *farEnd {
	far, ended := &farEnd{}, make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		far.arrived.Add(1)
		count, _ := strconv.Atoi(r.URL.RawQuery)
		switch r.URL.Path {
		case "/deaf":
			<-ended
		case "/head":
			w.Header().Set("Large", strings.Repeat("x", count))
		case "/lines":
			w.Header()["Date"], w.Header()["Line"] = nil, make([]string, count-1) // Content-Length is one more.
		default:
			_, _ = io.Copy(io.Discard, r.Body)
		}
	}))
	t.Cleanup(func() {
		close(ended)
		server.Close()
	})
	far.host = server.Listener.Addr().String()
	return far
}

// send returns the path at which the greedy guest sends requests there.
func (far *farEnd) send(query, path string) string {
	return "/send?host=" + far.host + "&" + query + "&path=" + path
}

func serveGreedy(t *testing.T, flags ...string) (*server, *farEnd) {
	t.Parallel()
	far, p := newFarEnd(t), withSharedCache(t)
	p.launcher = []string{plainBinary()}
	return p.serve(append(flags, greedy, "--allow-host="+far.host, "--timeout=0", "--admin-addr=127.0.0.1:0")...), far
}

// hold asks the greedy guest for a path, and returns once it holds all that it has asked for. It goes on at release.
func (s *server) hold(path string) (release func() answer) {
	s.Helper()
	before := strings.Count(s.output(), "text=holding")
	c := s.dial(head("POST", strings.Replace(path, "?", "?stay=1&", 1), "Content-Length: 1"))
	s.until("the guest holds it", func() bool { return strings.Count(s.output(), "text=holding") > before })
	return func() answer {
		c.send("\n")
		return c.answer()
	}
}

// heapFallsBelow waits for a collection that finds less than this, since garbage may be in use a little longer.
func (s *server) heapFallsBelow(bound int) {
	s.Helper()
	live := regexp.MustCompile(`# HeapAlloc = (\d+)`)
	s.until(fmt.Sprintf("the heap is under %d MiB", bound>>20), func() bool {
		return get(strconv.Atoi(live.FindStringSubmatch(s.admin("/debug/pprof/heap?gc=1&debug=1"))[1])) < bound
	})
}

func TestWhatAGuestHasLetGoOfTakesNoMemory(t *testing.T) {
	skipIfShort(t)
	s, far := serveGreedy(t)
	for path, want := range map[string]string{
		"/fields?n=400&values=5000":                 "done",
		"/views?n=300000":                           "done",
		far.send("n=200&header=250000&each=1", "/"): "answers=200 whole=200 ",
	} {
		release := s.hold(path)
		s.heapFallsBelow(16 << 20)
		contains(t, release().body, want)
	}
}

func TestResponsesThatAreNotTakenAreGivenUpToStayWithinTheLimit(t *testing.T) {
	s, far := serveGreedy(t)
	s.wants(far.send("n=200&each=1", "/head?120000"), 200, "answers=200 whole=200 bytes=0 limited=0 ")
	release := s.hold(far.send("n=1000", "/head?120000"))
	s.heapFallsBelow(heapBound)
	var answers, limited int
	get(fmt.Sscanf(release().body, "answers=%d whole=%d bytes=0 limited=%d oversized=0 refused=0 others=0", &answers, new(int), &limited))
	equal(t, "requests that ended in one of the two ways", answers+limited, 1000)
	equal(t, "the latest are kept, up to 32 MiB", answers > 100 && answers*120_000 < 32<<20, true)
}

func TestRequestsStayOnTheBudgetUntilTheyHaveGone(t *testing.T) {
	s, far := serveGreedy(t)
	s.wants(far.send("n=120&header=250000&ignore=1", "/deaf"), 200, "others=0")
	s.wants(far.send("n=1&writes=3&size=30000000", "/"), 200, "answers=1 whole=1 ")
	s.neverSaid("32 MiB")
	for i, query := range []string{"n=140&header=250000", "n=2&writes=1&size=30000000&pause=200"} {
		s.wants(far.send(query+"&ignore=1", "/deaf"), 500, "")
		s.until("it is stopped by its budget", func() bool { return strings.Count(s.log(), "32 MiB of headers and unsent bodies") == i+1 })
	}
}

func TestAResponsesBodyStaysOnTheBudgetUntilItHasGone(t *testing.T) {
	s, _ := serveGreedy(t)
	got := s.get("/flood?size=30000000&flush=1")
	equal(t, "what a client gets that reads", fmt.Sprint(len(got.body), got.err), "30000000 <nil>")
	s.neverSaid("32 MiB")
	deaf := s.dial(head("GET", "/flood?size=30000000&pause=300"))
	get(deaf.reader.Peek(1))
	s.until("the guest has ended", func() bool { return !s.runs("(*Guest).Serve") })
	equal(t, "the response fails", deaf.answer().err != nil, true)
	s.says("32 MiB of headers and unsent bodies")
}

func TestLimitsOnOutgoingRequestsHoldFromBothSides(t *testing.T) {
	s, far := serveGreedy(t)
	release := s.hold(far.send("n=10064&ignore=1", "/deaf"))
	s.until("64 are under way", func() bool { return far.arrived.Load() >= 64 })
	s.heapFallsBelow(heapBound)
	equal(t, "requests under way", far.arrived.Load(), 64)
	contains(t, release().body, " limited=0 ")
	s.wants(far.send("n=10065&ignore=1", "/deaf"), 200, " limited=1 ")

	s.wants(far.send("n=1", "/lines?1000"), 200, "answers=1 ")
	s.wants(far.send("n=1", "/lines?1001"), 200, " oversized=1 ")
	s.wants(far.send("n=1", "/head?130000"), 200, "answers=1 ")
	s.wants(far.send("n=1", "/head?132000"), 200, " oversized=1 ")
}

func TestLimitsOnAllThatAGuestHoldsTogetherHoldFromBothSides(t *testing.T) {
	skipIfShort(t)
	s, _ := serveGreedy(t)
	s.wants("/hoard?requests=32768", 200, "done")
	s.wants("/hoard?requests=32769", 500, "")
	s.says("more than 32768 handles of the type outgoing-request")

	// A pollable counts 80 bytes, so these come to 47.5 and 48.5 MiB. Each kind alone is within its own limit.
	release := s.hold("/hoard?pollables=393216&headers=140")
	s.heapFallsBelow(heapBound)
	contains(t, release().body, "done")
	s.wants("/hoard?pollables=393216&headers=148", 500, "")
	s.says("more than 48 MiB in the host")
}

func TestLimitsOnOpenFilesHoldFromBothSides(t *testing.T) {
	s, _ := serveGreedy(t, "--dir="+t.TempDir()+"::/")
	s.wants("/descend?n=1&dots=8192", 200, "opened=1 too-long=0")
	s.wants("/descend?n=1&dots=8193", 200, "opened=0 too-long=1")
	s.wants("/descend?n=100&dots=1024", 200, "opened=8 too-long=1")
	s.wants("/descend?n=200&dots=1&keep=1", 200, "opened=127 too-long=0") // The granted folder is one more.
}

// The guest starts 8 statements and sleeps in a blocking call, so that it takes none of their results.
func TestResultsOfAsyncSQLAreChargedBeforeTheyAreTaken(t *testing.T) {
	t.Parallel()
	const statement = "insert into t values (1) returning zeroblob(15000000)"
	p := newProject(t)
	p.launcher = []string{plainBinary()}
	p.run(0, "sql", "create table t (a)")
	s := p.serve("--sqlite=default", "--timeout=0", "--admin-addr=127.0.0.1:0", p.write("rows.wat", handler(`
		(import "spin:sqlite/sqlite@3.1.0" (instance $sql (export "connection" (type $c (sub resource)))
			(type $e (variant (case "no-such-database") (case "access-denied") (case "invalid-connection") (case "database-full") (case "io" string)))
			(type $v (variant (case "integer" s64) (case "real" f64) (case "text" string) (case "blob" (list u8)) (case "null")))
			(export "error" (type $error (eq $e))) (export "value" (type $value (eq $v)))
			(type $r (record (field "values" (list $value)))) (export "row-result" (type $row (eq $r)))
			(export "[static]connection.open" (func (param "database" string) (result (result (own $c) (error $error)))))
			(export "[method]connection.execute-async" (func async (param "self" (borrow $c)) (param "statement" string) (param "parameters" (list $value))
				(result (result (tuple (list string) (stream $row) (future (result (error $error)))) (error $error)))))))
		(import "wasi:io/poll@0.2.0" (instance $poll (export "pollable" (type $p (sub resource))) (export "[method]pollable.block" (func (param "self" (borrow $p))))))
		(alias export $poll "pollable" (type $pollable))
		(import "wasi:clocks/monotonic-clock@0.2.0" (instance $clock (export "pollable" (type $p (eq $pollable)))
			(export "subscribe-duration" (func (param "when" u64) (result (own $p))))))`+heapOf(1)+`
		(core func $open (canon lower (func $sql "[static]connection.open") (memory $memory) (realloc $realloc)))
		(core func $execute (canon lower (func $sql "[method]connection.execute-async") async (memory $memory) (realloc $realloc)))
		(core func $timer (canon lower (func $clock "subscribe-duration"))) (core func $block (canon lower (func $poll "[method]pollable.block")))`,
		`(export "memory" (memory $memory)) (export "open" (func $open)) (export "execute" (func $execute)) (export "timer" (func $timer)) (export "block" (func $block))`,
		fmt.Sprintf(`(import "" "memory" (memory 1)) (import "" "open" (func $open (param i32 i32 i32))) (import "" "execute" (func $execute (param i32 i32) (result i32)))
		(import "" "timer" (func $timer (param i64) (result i32))) (import "" "block" (func $block (param i32)))
		(data (i32.const 1024) %q)
		(func (export "handle") (param i32 i32) (call $open (i32.const 0) (i32.const 0) (i32.const 0))
			(i32.store (i32.const 8) (i32.const 1024)) (i32.store (i32.const 12) (i32.const %d))
			%s (call $block (call $timer (i64.const 3_600_000_000_000))))`,
			statement, len(statement), strings.Repeat("(drop (call $execute (i32.const 4) (i32.const 32)))", 8)))))
	s.dial(head("GET", "/"))
	s.until("all have run", func() bool { return p.run(0, "sql", "select count(*) from t").stdout.String() == "8\n" })
	s.heapFallsBelow(36 << 20)
}

// heapOf defines $memory with this many pages, and a $realloc that always returns the same place.
func heapOf(pages int) string {
	return fmt.Sprintf(`(core module $Heap (memory (export "memory") %d) (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 64)))
		(core instance $heap (instantiate $Heap)) (alias core export $heap "memory" (core memory $memory)) (alias core export $heap "realloc" (core func $realloc))`, pages)
}
