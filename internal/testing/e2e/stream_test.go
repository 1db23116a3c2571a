package e2e

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const idleEvents = "/events?n=2&ms=3600000"

// openStream returns a response of which only the head has been read.
func (s *server) openStream(path string) *http.Response {
	return get(http.ReadResponse(s.dial(head("GET", path)).reader, nil))
}

func TestAThousandIdleStreamsLeaveTheirModuleAnswering(t *testing.T) {
	startFirst(t)
	p := newProject(t)
	p.launcher = []string{plainBinary()} // The race detector takes megabytes for each thread.
	s := p.serve(probe, "--timeout=0", "--drain-timeout=1h", "--queue-timeout=1h")
	streams := make([]*http.Response, 1024)
	for i := range streams {
		streams[i] = s.openStream(idleEvents)
		equal(t, "a stream within the limit", streams[i].StatusCode, 200)
	}
	equal(t, "one more", s.wants(idleEvents, 503, "").header.Get("Retry-After"), "1")
	s.says("event stream refused; see --max-streams")
	concurrently(256, 512, func(int) { s.wants("/sleep?ms=20", 200, "awake") })

	s.signal(syscall.SIGTERM)
	for _, stream := range streams {
		if got := answerOf(stream, nil); got.err != nil || got.body != "data: 0\n\n" {
			t.Fatalf("a stream ended with %q (%v)", got.body, got.err)
		}
	}
	s.wait(0).neverSaid("failed")
}

func TestStreamsLeaveSlotsForOtherModules(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(probe, probe3, "--timeout=0", "--max-streams=16")
	for range 14 {
		equal(t, "a stream within its module's share", s.openStream("/probe"+idleEvents).StatusCode, 200)
	}
	s.wants("/probe"+idleEvents, 503, "")
	equal(t, "another module's", s.openStream("/probe3"+idleEvents).StatusCode, 200)
}

func TestAStreamsSlotIsFreeOnceItsClientLeaves(t *testing.T) {
	overBothProtocols(t, []string{"--max-streams=2", "--timeout=0"}, func(t *testing.T, s *server) {
		for _, guest := range []string{"/p2", "/p3", "/p2"} {
			var stream *http.Response
			s.until("there is a slot", func() bool {
				stream = get(s.client.Get(s.url + guest + idleEvents))
				return stream.StatusCode == http.StatusOK || stream.Body.Close() != nil
			})
			equal(t, "the first event", get(bufio.NewReader(stream.Body).ReadString('\n')), "data: 0\n")
			must(stream.Body.Close())
		}
	})
}

func TestAStreamHasATimeoutOfItsOwn(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	for _, name := range []string{"long", "short", "unset"} {
		p.copy("modules/"+name+".wasm", probe)
	}
	p.write("runner.toml", "[modules.long]\nstream-timeout = '1h'\n[modules.short]\ntimeout = 0\nstream-timeout = '100ms'")
	s := p.serve("--timeout=2s")
	outlasting, computing, unset := s.later("/long/events?n=3&ms=1000"), s.later("/long/events?n=2&spin=1"), s.later("/unset"+idleEvents)
	plain := s.later("/long/unfinished?how=trap&ms=3600000")
	equal(t, "a stream past its own timeout is cut off", s.get("/short"+idleEvents).err, io.ErrUnexpectedEOF)
	s.says(`after 100ms of streaming; see stream-timeout in runner.toml" method=GET path=/short/events guest-was="waiting for a timer"`)
	equal(t, "a stream that outlasts the timeout of requests", (<-outlasting).is(200, "data: 2\n\n"), true)
	equal(t, "one that computes", (<-computing).err, io.ErrUnexpectedEOF)
	s.says(`after computing for 2s in a stream" method=GET path=/long/events guest-was=computing`)
	equal(t, "one whose module has only a timeout", (<-unset).err, io.ErrUnexpectedEOF)
	select {
	case got := <-plain:
		t.Errorf("a stream of plain text has ended with %v", got.err)
	default:
	}
}

func TestOtherStreamsGiveWayAndFinishInADrain(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(probe, "--max-concurrent=1", "--max-streams=1", "--timeout=0", "--queue-timeout=1h", "--drain-timeout=1h")
	const idleText = "/unfinished?how=trap&ms=3600000"
	kept, dropped := s.openStream(idleText), s.openStream(idleText) // The second waits until the first has left its slot.
	s.wants("/hello", 200, "")
	equal(t, "the stream that has found no slot", answerOf(dropped, nil).err, io.ErrUnexpectedEOF)

	s.signal(syscall.SIGTERM)
	s.says("shutting down")
	select {
	case <-s.exited:
		t.Error("the drain has not waited for the stream")
	case <-time.After(200 * time.Millisecond):
	}
	s.signal(syscall.SIGTERM)
	s.wait(0)
	equal(t, "the stream that has been waited for", answerOf(kept, nil).err, io.ErrUnexpectedEOF)
}

func TestATimeoutSaysWhereItsGuestWas(t *testing.T) {
	t.Parallel()
	up := newUpstream(t, false)
	s := withSharedCache(t).serve(probe, probe3, storeGuest, "--timeout=1s", "--allow-host="+up.host, "--sqlite=default")
	const endless = "with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n"
	var all sync.WaitGroup
	for request, want := range map[string]string{
		head("GET", "/probe/spin?key=s3cret"):                           "GET path=/probe/spin guest-was=computing backtrace=",
		head("GET", "/probe/sleep?ms=3600000"):                          `path=/probe/sleep guest-was="waiting for a timer" backtrace=`,
		head("GET", "/probe3/sleep?ms=3600000"):                         `path=/probe3/sleep guest-was="waiting for a timer"`,
		head("GET", "/probe/fetch?path=/silent&host="+up.host):          `guest-was="waiting for the response to an outgoing request"`,
		head("GET", "/probe/fetch?path=/stall&host="+up.host):           `guest-was="waiting for the body of an outgoing request's response"`,
		head("POST", "/probe/count-body", "Content-Length: 5"):          `POST path=/probe/count-body guest-was="waiting for the request's body"`,
		head("POST", "/store/sql3/run", "Content-Length: 86") + endless: `path=/store/sql3/run guest-was="waiting for a SQLite statement"`,
	} {
		// On a busy machine, a guest may still be on its way to its wait when its time is up.
		all.Go(func() {
			for start := time.Now(); !strings.Contains(s.log(), want) && time.Since(start) < patience; time.Sleep(50 * time.Millisecond) {
				s.dial(request).answer()
			}
			contains(t, s.log(), want)
		})
	}
	all.Wait()
	s.neverSaid("s3cret")
}
