package e2e

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/runner/runner/internal/testing/wittest"
)

const overloadMaxBody = 50_000

// A pacedBody is a request's body that comes in pieces, with a pause before each.
type pacedBody struct {
	left  int
	pause time.Duration
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.left == 0 {
		return 0, io.EOF
	}
	time.Sleep(b.pause)
	n := min(len(p), b.left, 20_000)
	clear(p[:n])
	b.left -= n
	return n, nil
}

// askAtRandom sends one request, which may be slow, too large, chained or given up. size is that of its body.
func (s *server) askAtRandom(random *rand.Rand, client *http.Client) (path string, size int, _ answer) {
	path = wittest.Pick(random, "/count-body", "/count-body", "/count-body", "/count-body", "/echo", "/answer-then-read", "/answer-then-work",
		"/events?n=4&ms=100", "/sleep?ms=30", "/trap", "/trailers", "/unfinished")
	if random.IntN(5) == 0 {
		path = fmt.Sprintf("/fetch?host=%s.runner.internal&post=1&path=%s", wittest.Pick(random, "p2", "p3"), strings.Split(path, "?")[0])
	}
	wait := 5 * time.Second
	if random.IntN(6) == 0 {
		wait = time.Duration(random.IntN(200)) * time.Millisecond
	}
	ctx, cancel := context.WithTimeout(s.Context(), wait)
	defer cancel()

	size = wittest.Pick(random, 3, overloadMaxBody, overloadMaxBody+1, 4*overloadMaxBody)
	body := &pacedBody{size, wittest.Pick(random, 0, 0, 0, 0, 0, 0, 3*time.Millisecond, 700*time.Millisecond)}
	request := get(http.NewRequestWithContext(ctx, http.MethodPost, s.url+wittest.Pick(random, "/p2", "/p3")+path, body))
	request.ContentLength = wittest.Pick(random, -1, -1, int64(size))
	request.Header.Set("Accept-Encoding", wittest.Pick(random, "identity", "identity", "gzip", "zstd"))
	if random.IntN(5) == 0 {
		request.Header.Set("Expect", "100-continue")
	}
	return path, size, answerOf(client.Do(request))
}

// Some code runs only while requests queue and slow clients lose their slots. This test mixes that with streams, chains,
// traces and reloads, so that the race detector sees them side by side.
func TestAnOverloadedServerKeepsItsBodyLimitAndRecovers(t *testing.T) {
	startFirst(t)
	p := withSharedCache(t)
	p.copy("modules/p2.wasm", probe)
	p.copy("modules/p3.wasm", probe3)
	p.collectTraces()
	s := p.serve("--max-concurrent=6", "--max-streams=2", "--max-body="+strconv.Itoa(overloadMaxBody), "--queue-timeout=2s",
		"--chaining", "--allow-host=http://*.runner.internal", "--compress", "--access-log")
	var counted, refused atomic.Int32
	var clients sync.WaitGroup
	for seed := range uint64(40) {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			client := wittest.Pick(random, newClient, newClient, newHTTP2Client)()
			defer client.CloseIdleConnections()
			for round := range rounds(20) {
				switch path, size, got := s.askAtRandom(random, client); {
				case path != "/count-body" || got.err != nil || got.header.Get("Content-Encoding") != "":
				case got.status == http.StatusOK && size <= overloadMaxBody && got.body == strconv.Itoa(size):
					counted.Add(1)
				case got.status == http.StatusRequestEntityTooLarge && size > overloadMaxBody:
					refused.Add(1)
				case got.status != http.StatusRequestTimeout && got.status != http.StatusServiceUnavailable:
					t.Errorf("client %d sent %d bytes in round %d, and got %d %q", seed, size, round, got.status, got.body)
				}
				if seed == 0 {
					_ = s.cmd.Process.Signal(syscall.SIGHUP) // If the server has died, its log will say why.
				}
			}
		})
	}
	clients.Wait()
	if counted.Load() == 0 || refused.Load() == 0 {
		t.Errorf("%d bodies were counted and %d refused, want some of each", counted.Load(), refused.Load())
	}
	s.becomes("/p2/hello", 200, "hello")
	s.becomes("/p3/hello", 200, "hello")
	s.signal(syscall.SIGTERM)
	s.wait(0)
}
