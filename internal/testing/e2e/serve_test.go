package e2e

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/gofrs/flock"
)

func TestExamplesAnswerAndEcho(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(repository + "/examples/modules")
	s.wants("/hello/", 200, "Hello from C!")
	s.wants("/_runner/healthz", 200, "ok")
	s.wants("/", 404, "no module")
	s.echoes("/echo/", 10<<20)
	s.says("ROUTE", "/hello/", "compiled")
}

func TestBodiesSurviveEveryWayOfReading(t *testing.T) {
	t.Parallel()
	for _, wrapping := range []string{"--no-wrap=false", "--no-wrap"} {
		s := newProject(t).serve(probe, composed, wrapping)
		for _, path := range []string{"/probe/echo", "/probe/poll-echo", "/probe/splice", "/composed/"} {
			for _, size := range []int{0, 1, 4096, 700_001} {
				s.echoes(path, size)
			}
		}
		equal(t, "skip", s.post("/probe/splice?skip=3", []byte("abcdef")).body, "def")
		s.wants("/composed/outer", 200, "from the middleware")
	}
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for _, name := range []string{"a.wasm", "team.wasm", "team/b.wasm", "LOUD.WASM", "my app.wasm", "gru\u0308ße.wasm"} {
		p.copy("modules/"+name, probe)
	}
	for _, leftover := range []string{".hidden.wasm", ".git/x.wasm", "a.wasm~", "#a.wasm#", ".a.wasm.swp", "~$a.wasm", "notes.txt"} {
		p.write("modules/"+leftover, "junk")
	}
	p.copy("elsewhere/c.wasm", probe)
	must(os.Symlink("../elsewhere/c.wasm", p.path("modules/link.wasm")))
	must(os.Symlink("../elsewhere", p.path("modules/linked")))
	must(os.Symlink("..", p.path("modules/team/loop")))
	s := p.serve()
	for target, want := range map[string][2]string{
		"/a":                 {"/a", "/"},
		"/a?x=1":             {"/a", "/?x=1"},
		"/a//x/../y%2Fz?":    {"/a", "//x/../y%2Fz?"},
		"/a/\xff?\xfe":       {"/a", "/%FF?%FE"},
		"/a/{é}":             {"/a", "/{é}"},
		"/team/b/x":          {"/team/b", "/x"},
		"/team/bb":           {"/team", "/bb"},
		"/team/loop/a":       {"/team", "/loop/a"},
		"/LOUD/":             {"/LOUD", "/"},
		"/my%20app/":         {"/my%20app", "/"},
		"/gr%C3%BC%C3%9Fe/":  {"/gr%C3%BC%C3%9Fe", "/"},
		"/link/":             {"/link", "/"},
		"/linked/c/":         {"/linked/c", "/"},
		"http://other/a/abs": {"/a", "/abs"},
	} {
		body := s.dial(head("GET", target, "X-Forwarded-Prefix: /forged")).answer().body
		contains(t, body, "path "+want[1]+"\n", "x-forwarded-prefix: "+want[0]+"\n")
		equal(t, "prefix headers", strings.Count(body, "x-forwarded-prefix"), 1)
	}
	for _, target := range []string{"/ab", "/team%2Fb/", "//a/", "/.hidden/", "/\xff", "*"} {
		equal(t, target, s.dial(head("GET", target)).answer().status, 404)
	}
	s.neverSaid("failed")
}

func TestTheRulesOfTheWIT(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	equal(t, "rules", s.get("/rules").body, "received: immutable\nclone: ok\nconnection: forbidden\nhost: forbidden\n"+
		"bad name: invalid-syntax\nbad value: invalid-syntax\nvalues: 2\nhas deleted: 0\nsent: immutable\nstatus 99: 0\n"+
		"body: 1 consume: 1\nbody: 0 consume: 0\n")
	s.wants("/body-first", 200, "written before the head")
	s.wants("/status?code=101", 500, "")
	equal(t, "an untyped body's type", s.wants("/headers", 200, "<html>").header["Content-Type"] == nil, true)
	for _, path := range []string{"/trailers", "/trailers?declare=1"} {
		equal(t, path, s.wants(path, 200, "body").trailer.Get("X-Checksum"), "abc")
	}
	chunked := head("POST", "/echo", "Transfer-Encoding: chunked", "Trailer: X-Sum") + "2\r\nhi\r\n0\r\nX-Sum: 5\r\n\r\n"
	equal(t, "request trailers", s.dial(chunked).answer().body, "hitrailer x-sum: 5\n")
	equal(t, "a fresh instance", s.get("/visits").body+s.get("/visits").body+s.get("/visits").body, "111")
}

func TestAFailedBodyNeverPassesAsComplete(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	s.wants("/length?declare=10&ms=20", 200, "1234567890")
	for _, path := range []string{
		"/length?declare=11", "/length?declare=9", "/length?declare=x",
		"/unfinished?how=trap", "/unfinished?how=drop", "/unfinished?how=child",
	} {
		for _, pause := range []string{"&ms=0", "&ms=100"} {
			if got := s.get(path + pause); got.err == nil && got.status != 500 {
				t.Errorf("%s: got %d %q", path+pause, got.status, got.body)
			}
		}
	}
	if got := s.dial("GET /unfinished?how=trap&ms=100 HTTP/1.0\r\n\r\n").answer(); got.is(200, "") {
		t.Errorf("over HTTP/1.0: got %q", got.body)
	}
	s.says("wrote 10 bytes of a body whose Content-Length is 11", "still alive", "did not finish the body")
}

func TestEventsArriveWhileTheGuestRuns(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--timeout=0")
	for _, busyWith := range []string{"ms=3600000", "spin=1"} {
		response := get(s.client.Get(s.url + "/events?n=2&" + busyWith))
		equal(t, "first event", get(bufio.NewReader(response.Body).ReadString('\n')), "data: 0\n")
		must(response.Body.Close())
	}
}

func TestBodiesFlowBothWaysAtOnce(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	for _, path := range []string{"/echo", "/poll-echo"} {
		c := s.dial(head("POST", path, "Transfer-Encoding: chunked"))
		response := get(http.ReadResponse(c.reader, nil))
		for _, word := range []string{"ping", "pong"} {
			c.send("4\r\n" + word + "\r\n")
			equal(t, path, string(get(io.ReadAll(io.LimitReader(response.Body, 4)))), word)
		}
		c.send("0\r\n\r\n")
		equal(t, "the end", answerOf(response, nil).err, nil)
	}
}

func TestAStalledUploadDoesNotHoldBackWhatWasEchoed(t *testing.T) {
	t.Parallel()
	c := newProject(t).serve(probe).dial(head("POST", "/echo", "Content-Length: 8") + "ping")
	response := get(http.ReadResponse(c.reader, nil))
	equal(t, "the first half", string(get(io.ReadAll(io.LimitReader(response.Body, 4)))), "ping")
}

func TestAClientThatDoesNotReadHoldsTheGuestBack(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--timeout=2s")
	c := s.dial(head("GET", "/zeroes?n=100000000&log=1"))
	s.says("ran out of time")
	s.neverSaid("all zeroes written")
	if got := c.answer(); got.err == nil || len(got.body) > 50<<20 {
		t.Errorf("%d bytes were sent or buffered, and the end was %v", len(got.body), got.err)
	}
}

func TestAGuestMayWorkAfterItsResponse(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--timeout=0")
	s.wants("/answer-then-work?ms=3600000", 200, "early")
	c := s.dial(head("POST", "/answer-then-read", "Content-Length: 5"))
	equal(t, "answer", c.answer().body, "accepted")
	c.send("12345")
	s.says("read 5 bytes afterwards")
}

func TestAnUnreadBodyIsNeverTakenForARequest(t *testing.T) {
	// This test runs alone. What the server does with a body depends on how soon that arrives.
	s := newProject(t).serve(probe)
	hidden := head("GET", "/status?code=418")
	whole := s.dial(head("POST", "/hello", "Content-Length: 50") + hidden[:len(hidden)-2] + "  " + head("GET", "/visits"))
	equal(t, "the length of the body", len(hidden), 50)
	equal(t, "both answers", whole.answer().body+whole.answer().body, "hello1")

	late := s.dial(head("POST", "/hello", "Content-Length: 50"))
	equal(t, "the answer", late.answer().body, "hello")
	late.send(hidden)
	equal(t, "a second answer", late.answer().status, 0)
}

// holdCompile keeps a module loading by taking its entry's lock.
func (p *project) holdCompile(guest string) (release func()) {
	entry := p.run(0, "precompile", "--json", guest).objects()[0]["artifact"].(string)
	must(os.Remove(entry))
	lock := flock.New(entry + ".lock")
	must(lock.Lock())
	p.Cleanup(func() { _ = lock.Unlock() })
	return func() { must(lock.Unlock()) }
}

func TestASlowOrBrokenModuleHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	release := p.holdCompile(probe)
	s := p.listen("serve", probe, hello, p.write("broken.wasm", "junk"))
	waiting := s.later("/probe/hello")
	s.says("waiting for another process", "broken.wasm: not WebAssembly")
	s.wants("/hello/", 200, "Hello")
	s.wants("/broken/", 503, "")
	s.wants("/_runner/readyz", 503, "loading")
	s.wants("/_runner/healthz", 200, "ok")
	release()
	equal(t, "the request that waited", (<-waiting).body, "hello")
	s.becomes("/_runner/readyz", 200, "ready")
}

func TestAWaiterCanBeInterrupted(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	release := p.holdCompile(hello)
	for command, code := range map[string]int{"precompile": -1, "serve": 0} {
		p.env = append(p.env, "RUNNER_ADDR=127.0.0.1:0")
		waiter := p.start("", command, hello).says("waiting for another process", ".aot.lock")
		if command == "serve" {
			waiter.says("listening")
		}
		waiter.signal(syscall.SIGINT)
		waiter.wait(code).neverSaid("compiled")
		// The holder's lock file is all there is, and it still holds.
		left := p.entries()
		if len(left) != 1 || !strings.HasSuffix(left[0], ".aot.lock") || get(flock.New(left[0]).TryLock()) {
			t.Errorf("%s left %v, or broke the lock", command, left)
		}
	}
	next := p.start("", "precompile", hello).says("waiting for another process")
	release()
	next.wait(0).says("compiled")
}

func TestSIGTERMDrains(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(probe)
	s.wants("/answer-then-work?ms=900", 200, "early")
	running := s.later("/sleep?ms=500&log=1")
	s.says("falling asleep").signal(syscall.SIGTERM)
	equal(t, "the running request", (<-running).body, "awake")
	s.wait(0).says("background work done")

	s = p.serve(probe, "--drain-timeout=100ms")
	s.later("/sleep?ms=3600000&log=1")
	s.says("falling asleep").signal(syscall.SIGTERM)
	s.wait(0).says("stopped before all requests had ended")
}

func TestReuse(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--reuse=3", "--max-concurrent=1")
	visits := func(n int) (counts string) {
		for range n {
			counts += s.get("/visits").body
		}
		return counts
	}
	equal(t, "visits", visits(4), "1231")
	s.wants("/trap", 500, "")
	equal(t, "visits after a trap", visits(2), "12")
	s.echoes("/echo", 300_000)

	s = newProject(t).serve(probe, "--reuse=3", "--max-concurrent=20000")
	s.becomes("/visits", 200, "3")
}
