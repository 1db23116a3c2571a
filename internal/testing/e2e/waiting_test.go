package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestAResponseEndsThoughItsGuestWorksOnAndLeavesTheBodyUnread(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--timeout=0")
	for _, size := range []int{100, 100_000, 3 << 20} {
		body := string(randomBytes(size))
		for framing, upload := range map[string]string{
			fmt.Sprint("Content-Length: ", size): body,
			"Transfer-Encoding: chunked":         fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", size, body),
		} {
			// The server may close the connection on an upload that nobody reads. Go's client would report that in place of the
			// answer, or send its next request on that connection.
			c := s.dial(head("POST", "/answer-then-work?ms=3600000", framing))
			go c.send(upload)
			if got := c.answer(); !got.is(200, "early") {
				t.Errorf("%d bytes with %s: got %d %q (%v), want 200 early", size, framing, got.status, got.body, got.err)
			}
		}
	}
}

func TestIdleRequestsOnOneModuleLeaveSlotsForOthers(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(probe, hello, "--timeout=0", "--queue-timeout=0", "--max-streams=0", "--admin-addr=127.0.0.1:0")
	open := 0
	for range 256 {
		c := s.dial(head("GET", "/probe/events?n=2&ms=3600000"))
		if line, _ := c.reader.ReadString('\n'); strings.Contains(line, " 200 ") {
			open++
		}
	}
	equal(t, "streams", open, 224)
	s.wants("/hello/", 200, "Hello")
	s.says(`msg="request refused; see --max-concurrent and --queue-timeout" module=probe`)
	s.until("refusals are counted", func() bool {
		return strings.Contains(s.adminGet("/metrics").body, `runner_refused_total{module="probe"} 32`)
	})
}

func TestABurstOverTheLimitQueues(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--max-concurrent=2", "--queue-timeout=2m", "--timeout=0")
	var burst []<-chan answer
	for range 40 {
		burst = append(burst, s.later("/sleep?ms=20"))
	}
	for _, got := range burst {
		equal(t, "a request of the burst", (<-got).body, "awake")
	}

	for range 2 {
		s.dial(head("GET", "/sleep?ms=3600000&log=1"))
	}
	s.until("both slots are taken", func() bool { return strings.Count(s.output(), "falling asleep") == 2 })
	for range 257 {
		s.dial(head("GET", "/hello"))
	}
	s.says("the queue is full")
}
