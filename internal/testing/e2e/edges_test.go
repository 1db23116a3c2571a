package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// newHTTP2Client speaks HTTP/2 without TLS.
func newHTTP2Client() *http.Client {
	client := newClient()
	transport := client.Transport.(*http.Transport)
	transport.Protocols = new(http.Protocols)
	transport.Protocols.SetUnencryptedHTTP2(true)
	return client
}

// overBothProtocols serves a guest of each kind, as /p2, /p3 and /cgi, once for each version of HTTP.
func overBothProtocols(t *testing.T, flags []string, test func(*testing.T, *server)) {
	t.Parallel()
	for name, client := range map[string]*http.Client{"HTTP1": newClient(), "HTTP2": newHTTP2Client()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := withSharedCache(t)
			p.copy("modules/p2.wasm", probe)
			p.copy("modules/p3.wasm", probe3)
			p.copy("modules/cgi.wasm", tool)
			s := p.serve(append([]string{"--admin-addr=127.0.0.1:0"}, flags...)...)
			s.client = client
			t.Cleanup(client.CloseIdleConnections)
			test(t, s)
		})
	}
}

func (s *server) admin(path string) string {
	plain := *s
	plain.client = newClient()
	defer plain.client.CloseIdleConnections()
	return plain.adminGet(path).body
}

func (s *server) counts(series string) {
	s.Helper()
	s.until("it counts "+series, func() bool { return strings.Contains(s.admin("/metrics"), series+"\n") })
}

// runs reports whether any goroutine of the server is in a function.
func (s *server) runs(function string) bool {
	return strings.Contains(s.admin("/debug/pprof/goroutine?debug=1"), function)
}

func TestContinueGoesBeforeTheHead(t *testing.T) {
	overBothProtocols(t, nil, func(t *testing.T, s *server) {
		s.client.Transport.(*http.Transport).ExpectContinueTimeout = patience
		post := func(path string, body io.Reader) (_ answer, continued bool) {
			var got100 atomic.Bool
			ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got100Continue: func() { got100.Store(true) }})
			request := get(http.NewRequestWithContext(ctx, http.MethodPost, s.url+path, body))
			request.Header.Set("Expect", "100-continue")
			return answerOf(s.client.Do(request)), got100.Load()
		}
		for _, path := range []string{"/p2/echo", "/p2/poll-echo", "/p2/splice", "/p3/echo", "/p3/pass", "/cgi/?cat"} {
			for range 5 {
				for _, body := range []io.Reader{strings.NewReader("sent"), unsized([]byte("sent"))} {
					if got, continued := post(path, body); !got.is(200, "sent") || !continued {
						t.Fatalf("%s: got %d %q (%v), and 100 is %t", path, got.status, got.body, got.err, continued)
					}
				}
			}
		}
		// These never take the body. A 100 after the head would break an HTTP/2 connection.
		for path, want := range map[string]string{"/p2/events?n=2&ms=150": "data: 1", "/p3/events?n=2&ms=150": "data: 1", "/p2/answer-then-work?ms=300": "early"} {
			got, continued := post(path, strings.NewReader("unwanted"))
			equal(t, path+" is complete", got.is(200, want), true)
			equal(t, path+" asks for the body over HTTP/1", continued && got.protocol == "HTTP/1.1", false)
		}
	})
}

type countingReader struct {
	io.Reader
	count *atomic.Int64
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.count.Add(int64(n))
	return n, err
}

func TestUnreadUploadsStallNoOtherRequest(t *testing.T) {
	overBothProtocols(t, []string{"--timeout=0"}, func(t *testing.T, s *server) {
		s.wants("/p2/hello", 200, "hello") // All requests then share this HTTP/2 connection.
		for _, path := range []string{"/p2/sleep?ms=3600000", "/p3/sleep?ms=3600000", "/cgi/?sleep"} {
			var sent atomic.Int64
			request := get(http.NewRequestWithContext(t.Context(), http.MethodPost, s.url+path, countingReader{bytes.NewReader(make([]byte, 2<<20)), &sent}))
			request.ContentLength = 2 << 20
			go func() { answerOf(s.client.Do(request)) }()
			s.until("the upload is under way", func() bool { return sent.Load() >= 1<<20 || s.client.Transport.(*http.Transport).Protocols == nil })
			for _, echo := range []string{"/p2/echo", "/p3/echo", "/cgi/?cat"} {
				s.echoes(echo, 1000)
			}
		}
	})
}

// A deafConn stops reading once it has had some bytes.
type deafConn struct {
	net.Conn
	left int
	done <-chan struct{}
}

func (c *deafConn) Read(p []byte) (int, error) {
	if c.left <= 0 {
		<-c.done
		return 0, net.ErrClosed
	}
	n, err := c.Conn.Read(p)
	c.left -= n
	return n, err
}

var endless = []string{"/p2/zeroes?n=99999999999", "/p3/zeroes?n=99999999999", "/cgi/?zeroes"}

func TestHandlersEndThoughTheClientStopsReadingItsSocket(t *testing.T) {
	overBothProtocols(t, []string{"--timeout=1s", "--access-log"}, func(t *testing.T, s *server) {
		for _, path := range endless {
			transport := s.client.Transport.(*http.Transport).Clone()
			// With such a window, only the socket holds the server back.
			transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 30}
			transport.DialContext = func(_ context.Context, network, address string) (net.Conn, error) {
				conn := get(net.Dial(network, address))
				t.Cleanup(func() { _ = conn.Close() })
				return &deafConn{conn, 100_000, t.Context().Done()}, nil
			}
			go func() { answerOf((&http.Client{Transport: transport}).Get(s.url + path)) }()
		}
		s.until("all are logged", func() bool {
			return len(regexp.MustCompile(`msg=request .* module=\w`).FindAllString(s.log(), -1)) == len(endless)
		})
		s.until("no handler is left", func() bool { return !s.runs("server.(*Server).ServeHTTP") && !s.runs("runHandler") })
	})
}

func TestASteadyDownloadKeepsItsSlotOnAFullServer(t *testing.T) {
	overBothProtocols(t, []string{"--timeout=0", "--max-concurrent=4", "--queue-timeout=1m"}, func(t *testing.T, s *server) {
		const rate, step = 256 << 10, 16 << 10
		s.dial(head("GET", "/p2/sleep?ms=3600000&log=1"))
		s.says("falling asleep")
		var bodies []io.Reader
		for _, path := range []string{"/p3/zeroes?n=99999999999", "/cgi/?zeroes"} {
			response := get(s.client.Get(s.url + path))
			defer response.Body.Close()
			bodies = append(bodies, response.Body)
		}
		for _, path := range endless { // Each of these would fit if a download were dropped.
			s.dial(head("GET", path))
		}
		var readers sync.WaitGroup
		for _, body := range bodies {
			readers.Go(func() {
				for range 3 * rate / step {
					get(io.CopyN(io.Discard, body, step))
					time.Sleep(time.Second * step / rate) // This pace is what is tested.
				}
				// This is more than all buffers on the way can have held.
				if _, err := io.CopyN(io.Discard, body, 16<<20); err != nil {
					t.Errorf("the download ended: %v", err)
				}
			})
		}
		readers.Wait()
	})
}

func TestAnUpstreamThatSwitchesProtocolsIsClosed(t *testing.T) {
	var open atomic.Int32
	up := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		must(err)
		defer conn.Close()
		open.Add(1)
		defer open.Add(-1)
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(io.Discard, conn)
	}))
	t.Cleanup(up.Close)
	host := up.Listener.Addr().String()
	overBothProtocols(t, []string{"--allow-host=" + host}, func(_ *testing.T, s *server) {
		for _, path := range []string{"/p2/fetch?n=5&hold=1&host=", "/p2/fetch?host=", "/p3/fetch?host="} {
			s.wants(path+host, 200, "status 101")
		}
		s.until("all has ended", func() bool { return open.Load() == 0 && !s.runs("(*Upstream).run") })
	})
}

// An endlessUpstream answers /endless for ever. Other paths get 100,000 bytes.
type endlessUpstream struct {
	upstream
	// begun counts the endless responses, and sent the bytes that it could send of them.
	begun, sent atomic.Int64
}

func newEndlessUpstream(t *testing.T, withHTTP2 bool) *endlessUpstream {
	up := &endlessUpstream{}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/endless" {
			up.begun.Add(1)
		}
		for chunk := make([]byte, 4096); r.URL.Path == "/endless"; up.sent.Add(int64(len(chunk))) {
			if _, err := w.Write(chunk); err != nil {
				return
			}
		}
		fmt.Fprint(w, strings.Repeat("x", 100_000))
	}))
	if server.EnableHTTP2 = withHTTP2; withHTTP2 {
		server.StartTLS()
	} else {
		server.Start()
	}
	t.Cleanup(server.Close)
	up.Server, up.host = server, server.Listener.Addr().String()
	return up
}

func TestUnreadResponsesOverHTTP2StayWithinTheLimit(t *testing.T) {
	t.Parallel()
	up := newEndlessUpstream(t, true)
	p := withSharedCache(t)
	p.env = append(p.env, "SSL_CERT_FILE="+p.write("ca.pem", up.certificate()))
	s := p.serve(probe, "--allow-host="+up.host)
	c := s.dial(head("POST", "/fetch?tls=1&n=64&hold=1&path=/endless&host="+up.host, "Content-Length: 1"))
	s.until("all responses have begun", func() bool { return up.begun.Load() == 64 })
	// Responses on one connection take turns. If a whole one passes while the endless ones stand still, those are held back.
	s.until("the upstream can send no more", func() bool {
		before := up.sent.Load()
		passed := s.get("/fetch?tls=1&path=/&host="+up.host).is(200, strings.Repeat("x", 100_000))
		return passed && before > 0 && up.sent.Load() == before
	})
	if sent := up.sent.Load(); sent > 32<<20 {
		t.Errorf("it sent %d MiB", sent>>20)
	}
	c.send("x")
	equal(t, "responses", strings.Count(c.answer().body, "status 200\n"), 64)
	got := s.get("/fetch?tls=1&n=200&path=/&host=" + up.host).body
	equal(t, "responses that are read", strings.Count(got, "status 200\n"+strings.Repeat("x", 100_000)), 200)
}

func TestOneRequestsUnreadResponsesCostTheNextNothing(t *testing.T) {
	up := newEndlessUpstream(t, false)
	overBothProtocols(t, []string{"--allow-host=" + up.host, "--reuse=100"}, func(t *testing.T, s *server) {
		// An instance is ready again a moment after its response.
		isIdle := func() bool { return !s.runs("(*Guest).Serve") }
		s.wants("/p2/visits", 200, "1")
		s.until("the guest has returned", isIdle)
		s.wants("/p2/fetch?n=70&hold=1&path=/endless&host="+up.host, 200, "status 200")
		s.until("the guest has returned", isIdle)
		got := s.get("/p2/fetch?n=150&path=/&host=" + up.host).body
		equal(t, "whole bodies", strings.Count(got, "status 200\n"+strings.Repeat("x", 100_000)), 150)
		s.until("the guest has returned", isIdle)
		s.wants("/p2/visits", 200, "2")
	})
}

func TestATrapBehindABodilessResponseIsLoggedAndCounted(t *testing.T) {
	overBothProtocols(t, nil, func(t *testing.T, s *server) {
		for module, path := range map[string]string{"p2": "/p2/status?code=204&trap=1", "p3": "/p3/status?code=204&trap=1", "cgi": "/cgi/?empty-then-trap"} {
			for range 5 {
				s.wants(path, 204, "")
			}
			s.counts(`runner_traps_total{module="` + module + `"} 5`)
			s.until("each is logged", func() bool {
				return strings.Count(s.log(), `msg="the guest failed after its response" module=`+module) == 5
			})
		}
		s.wants("/p2/status?code=304", 304, "")
		equal(t, "HEAD", answerOf(s.client.Head(s.url+"/p2/unfinished?how=trap")).status, 200)
		s.counts(`runner_traps_total{module="p2"} 6`)
	})
}

func TestAResponseThatIsCutOffShowsAsSuch(t *testing.T) {
	overBothProtocols(t, []string{"--timeout=1s", "--access-log"}, func(t *testing.T, s *server) {
		answers := map[string]<-chan answer{
			"p2": s.later("/p2/events?n=2&ms=3600000"), "p3": s.later("/p3/events?n=2&ms=3600000"), "cgi": s.later("/cgi/?partial&3600"),
		}
		for module, answered := range answers {
			got := <-answered
			equal(t, module+" began and broke", got.status == 200 && got.err != nil, true)
			s.counts(`runner_requests_total{code="504",module="` + module + `"} 1`)
			logged := regexp.MustCompile(`module=` + module + ` .* status=504 .* cut-off=true sent-status=200`)
			s.until("it is logged", func() bool { return logged.MatchString(s.log()) })
		}
		equal(t, "any counts as 200", strings.Contains(s.admin("/metrics"), `runner_requests_total{code="200"`), false)
	})
}

func TestNoSpellingOfOurHeadersReachesAGuest(t *testing.T) {
	overBothProtocols(t, []string{"--trusted-proxy=127.0.0.1"}, func(t *testing.T, s *server) {
		for _, path := range []string{"/p2/", "/p3/", "/cgi/?env"} {
			request := get(http.NewRequest(http.MethodGet, s.url+path, nil))
			for name := range strings.FieldsSeq("X-Forwarded-Prefix X_Forwarded_Prefix x.forwarded_PREFIX X~Runner_Client.Ip X_Forwarded_For X.Forwarded.Proto") {
				request.Header[name] = []string{"forged"}
			}
			request.Header.Set("X-Forwarded-Host", "from-the-proxy")
			got := answerOf(s.client.Do(request)).body
			contains(t, got, "from-the-proxy", strings.Split(path, "/")[1]+"\n")
			equal(t, path+" has a forged header", strings.Contains(got, "forged"), false)
		}
	})
}

func TestABodyThatIsLeftOpenIsCompleteIfItsGuestReturns(t *testing.T) {
	overBothProtocols(t, nil, func(t *testing.T, s *server) {
		for _, pause := range []string{"&ms=0", "&ms=50"} {
			for _, module := range []string{"/p2", "/p3"} {
				equal(t, module, s.wants(module+"/unfinished?how=return"+pause, 200, "").body, "partial")
			}
		}
		s.wants("/cgi/?partial&0", 200, "partial")
		s.neverSaid("failed")
		for _, path := range []string{"/p2/unfinished?how=trap", "/p2/unfinished?how=drop", "/p2/length?declare=11", "/p3/unfinished?how=trap", "/p3/length?declare=11"} {
			equal(t, path+" passes as complete", s.get(path).is(200, ""), false)
		}
	})
}

func TestARedirectWithoutABodyLosesItsStaleLength(t *testing.T) {
	overBothProtocols(t, nil, func(t *testing.T, s *server) {
		paths := []string{"/cgi/?stale-length"}
		for _, query := range []string{"", "?open=1", "?open=1&ms=50"} {
			paths = append(paths, "/p2/stale-length"+query, "/p3/stale-length"+query)
		}
		for _, path := range paths {
			header := s.wants(path, 301, "").header
			equal(t, path, header.Get("Location")+" "+header.Get("Content-Length"), "/elsewhere 0")
			equal(t, "HEAD "+path, answerOf(s.client.Head(s.url+path)).header.Get("Content-Length"), "13")
		}
		s.neverSaid("failed")
	})
}

func TestFieldsOverTheLimitAreAnErrorIn03(t *testing.T) {
	const most = 256<<10 - 1 - 48 // less the name and what the host keeps besides
	overBothProtocols(t, nil, func(_ *testing.T, s *server) {
		s.wants("/p3/large-fields?n="+strconv.Itoa(most), 200, "[Ok(()), Ok(()), Ok(())] "+strconv.Itoa(most))
		s.wants("/p3/large-fields?n="+strconv.Itoa(most+1), 200, "["+strings.Repeat("Err(HeaderError::SizeExceeded), ", 2)+"Err(HeaderError::SizeExceeded)] 4")
	})
}
