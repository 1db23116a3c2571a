package exchange

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A fakeGuest uses an exchange as a version of WASI does.
type fakeGuest struct {
	*Exchange
	*Waiter
}

func (g fakeGuest) respond(declared int64) *Pipe {
	header, body := http.Header{}, g.NewPipe(declared, false)
	if declared >= 0 {
		header.Set("Content-Length", fmt.Sprint(declared))
	}
	g.Respond(http.StatusOK, header, body)
	return body
}

func (g fakeGuest) answer(text string) {
	body := g.respond(-1)
	_ = body.Put([]byte(text))
	_ = body.Finish(nil)
}

func pause(w *Waiter, d time.Duration) {
	for until := time.Now().Add(d); time.Now().Before(until); {
		w.Sleep(until)
	}
}

func readAll(source Source) (size int, err error) {
	for err == nil {
		var data []byte
		source.Await()
		data, err = source.Take(ChunkSize)
		size += len(data)
	}
	return size, err
}

// A session is one connection to a real HTTP server, in memory and on the fake clock.
type session struct {
	*testing.T
	net.Conn
	reader   *bufio.Reader
	start    time.Time
	blocks   atomic.Int32
	exchange atomic.Pointer[Exchange]
	traps    chan error
}

type oneConnection struct {
	net.Listener
	conns chan net.Conn
}

func (l oneConnection) Close() error { return nil }

func (l oneConnection) Accept() (net.Conn, error) {
	if conn, ok := <-l.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func serve(t *testing.T, guest func(fakeGuest)) *session {
	client, server := net.Pipe()
	s := &session{T: t, Conn: client, reader: bufio.NewReader(client), start: time.Now(), traps: make(chan error, 2)}
	listener := oneConnection{conns: make(chan net.Conn, 1)}
	listener.conns <- server
	close(listener.conns)
	_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := &Exchange{Request: Request{ContentLength: r.ContentLength}}
		x.Open(w, r)
		defer x.Close()
		s.exchange.Store(x)
		go s.run(x, guest)
		if err := x.Relay(); err != nil && x.Status == 0 {
			x.Reply(http.StatusInternalServerError, err.Error())
		} else if err != nil {
			x.Abort()
		}
	}))
	t.Cleanup(func() {
		_ = client.Close()
		time.Sleep(time.Hour)
	})
	return s
}

func (s *session) run(x *Exchange, guest func(fakeGuest)) {
	defer func() {
		trap, _ := recover().(error)
		_ = x.End(trap)
		s.traps <- trap
	}()
	w := NewWaiter()
	w.Begin(x.Context(), x.Stop, func() { s.blocks.Add(1) })
	guest(fakeGuest{x, w})
}

// send does not wait: a pipe takes only what is read.
func (s *session) send(text string) { go func() { _, _ = io.WriteString(s, text) }() }

func post(declared, sent int) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", declared, strings.Repeat("x", sent))
}

const get = "GET / HTTP/1.1\r\nHost: x\r\n\r\n"

func (s *session) response() string {
	response, err := http.ReadResponse(s.reader, nil)
	if err != nil {
		return "no response"
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return "broken after " + string(body)
	}
	return fmt.Sprint(response.StatusCode, " ", strings.TrimSpace(string(body)))
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestAResponseEndsWhileItsGuestWorksOn(t *testing.T) {
	for _, c := range []struct {
		declared, sent int
		ends           time.Duration
	}{{0, 0, 0}, {10, 10, 0}, {100_000, 100_000, 0}, {3 << 20, 3 << 20, 0}, {9 << 20, 9 << 20, bodyPatience}, {100_000, 5, bodyPatience}} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, func(g fakeGuest) {
				body := g.respond(-1)
				_ = body.Put([]byte("early"))
				pause(g.Waiter, 20*time.Millisecond)
				_ = body.Finish(nil)
				pause(g.Waiter, 12*time.Second)
			})
			s.send(post(c.declared, c.sent))
			equal(t, fmt.Sprint(c), s.response(), "200 early")
			equal(t, fmt.Sprint(c, " ends after"), time.Since(s.start), 20*time.Millisecond+c.ends)
			equal(t, "the guest's trap", <-s.traps, nil)
		})
	}
}

func TestAGuestMayReadAfterItsResponse(t *testing.T) {
	for _, size := range []int{1, 100_000, 3 << 20} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, func(g fakeGuest) {
				source := g.Body(g.Waiter)
				g.answer("accepted")
				pause(g.Waiter, time.Second)
				got, err := readAll(source)
				equal(t, "bytes read", got, size)
				equal(t, "the end", err, io.EOF)
			})
			s.send(post(size, size))
			equal(t, "response", s.response(), "200 accepted")
			equal(t, "the guest's trap", <-s.traps, nil)
		})
	}
}

func TestEveryWaitIsAnnouncedAndCanBeStopped(t *testing.T) {
	for name, wait := range map[string]func(fakeGuest){
		"a timer":       func(g fakeGuest) { pause(g.Waiter, time.Hour) },
		"the body":      func(g fakeGuest) { g.Body(g.Waiter).Await() },
		"a polled body": func(g fakeGuest) { source := g.Body(g.Waiter); source.Ready(); source.Await() },
		"an upstream":   func(g fakeGuest) { _, _ = await(g.Waiter, enqueue(g.NewUpstreams(nil), outgoing(silence))) },
		"an upstream body": func(g fakeGuest) {
			fetch(g.Waiter, g.NewUpstreams(nil), (&fakeUpstream{stalls: true}).answer).Body.Await()
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, wait)
			s.send(post(10, 0))
			synctest.Wait()
			equal(t, name+" was announced", s.blocks.Load() > 0, true)
			stop := errors.New("stopped")
			s.exchange.Load().Stop(stop)
			equal(t, name+" traps", <-s.traps, stop)
			equal(t, name, s.response(), "500 stopped")
		})
	}
}

func TestAnUnfinishedResponseCannotPassAsComplete(t *testing.T) {
	for want, guest := range map[string]func(fakeGuest){
		"500 the guest returned without a response": func(fakeGuest) {},
		"500 " + ErrUnfinishedBody.Error():          func(g fakeGuest) { _ = g.respond(-1).Put([]byte("part")) },
		"broken after part": func(g fakeGuest) {
			_ = g.respond(-1).Put([]byte("part"))
			pause(g.Waiter, time.Second)
		},
		"broken after 12": func(g fakeGuest) {
			body := g.respond(3)
			_ = body.Put([]byte("12"))
			pause(g.Waiter, time.Second)
			_ = body.Finish(nil)
		},
		"200 123": func(g fakeGuest) { _ = g.respond(3).Put([]byte("123")) },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, guest)
			s.send(get)
			equal(t, "response", s.response(), want)
		})
	}
}

func TestAClientThatDoesNotReadHoldsItsGuestBackAndFallsBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var written atomic.Int64
		s := serve(t, func(g fakeGuest) {
			for body := g.respond(-1); ; {
				available, _ := body.Available()
				_ = body.Put(make([]byte, available))
				if written.Add(int64(available)); available == 0 {
					g.Sleep(time.Time{})
				}
			}
		})
		s.send(get)
		time.Sleep(time.Minute)
		equal(t, "written", written.Load(), 2*PipeCapacity)
		equal(t, "lag", s.exchange.Load().Lag(), time.Minute)
		_ = s.Close()
		equal(t, "trap", <-s.traps, ErrClientLeft)
	})
}

func TestOnlyADownloadBelowTheThresholdFallsBehind(t *testing.T) {
	// Each client reads in bursts, as one does behind buffers.
	for rate, isSlow := range map[int]bool{slowRate * 9 / 8: false, slowRate * 7 / 8: true} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, func(g fakeGuest) {
				for body := g.respond(-1); ; g.Sleep(time.Time{}) {
					available, _ := body.Available()
					_ = body.Put(make([]byte, available))
				}
			})
			s.send(get)
			var worst time.Duration
			for range 50 {
				_, _ = io.CopyN(io.Discard, s.reader, 256<<10+1000)
				time.Sleep(time.Second * (256<<10 + 1000) / time.Duration(rate))
				worst = max(worst, s.exchange.Load().Lag())
			}
			equal(t, fmt.Sprint("it is slow at ", rate, " with ", worst), worst >= time.Second/2, isSlow)
		})
	}
}

func TestAClientThatLeavesStopsAGuestThatNeverReads(t *testing.T) {
	for _, request := range []string{get, post(100, 100)} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, func(g fakeGuest) { g.Sleep(time.Time{}) })
			s.send(request)
			time.Sleep(time.Second)
			_ = s.Close()
			equal(t, "trap", <-s.traps, ErrClientLeft)
			equal(t, "cause", context.Cause(s.exchange.Load().Context()), ErrClientLeft)
		})
	}
}
