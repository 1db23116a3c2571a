package exchange

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type roundTrip = func(*http.Request) (*http.Response, error)

func outgoing(send roundTrip) Outgoing {
	return Outgoing{Head: &http.Request{URL: &url.URL{}}, RoundTrip: send, Failed: func(err error) error { return err }, Size: 1000}
}

func silence(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

// A fakeUpstream answers with size bytes, and counts the bodies that are open.
type fakeUpstream struct {
	size       int
	delay      time.Duration
	stalls     bool
	open, most atomic.Int32
}

type fakeBody struct {
	*fakeUpstream
	ctx  context.Context
	left int
}

func (u *fakeUpstream) answer(r *http.Request) (*http.Response, error) {
	for open := u.open.Add(1); u.most.Load() < open; {
		u.most.CompareAndSwap(open-1, open)
	}
	httptrace.ContextClientTrace(r.Context()).GotConn(httptrace.GotConnInfo{})
	time.Sleep(u.delay)
	return &http.Response{StatusCode: http.StatusOK, Body: &fakeBody{u, r.Context(), u.size}}, nil
}

func (b *fakeBody) Read(p []byte) (int, error) {
	if b.left == 0 && b.stalls {
		<-b.ctx.Done()
		return 0, b.ctx.Err()
	}
	if b.left == 0 {
		return 0, io.EOF
	}
	n := min(len(p), b.left)
	b.left -= n
	return n, nil
}

func (b *fakeBody) Close() error {
	b.open.Add(-1)
	return nil
}

func enqueue(set *Upstreams, request Outgoing) *Upstream {
	u, err := set.Send(request)
	if err != nil {
		panic(err)
	}
	return u
}

func await(w *Waiter, u *Upstream) (Received, error) {
	for !u.Ready() {
		w.Sleep(time.Time{})
	}
	return u.Response()
}

func fetch(w *Waiter, set *Upstreams, send roundTrip) Received {
	received, err := await(w, enqueue(set, outgoing(send)))
	if err != nil {
		panic(err)
	}
	return received
}

func withGuest(t *testing.T, guest func(*testing.T, *Waiter, *Upstreams)) {
	synctest.Test(t, func(t *testing.T) {
		w := NewWaiter()
		ctx, stop := context.WithCancelCause(t.Context())
		w.Begin(ctx, stop, func() {})
		guest(t, w, w.NewUpstreams(nil))
	})
}

func TestRequestsInARowWorkWhetherOrNotTheirBodiesAreRead(t *testing.T) {
	for _, size := range []int{0, 10, 100_000, 1 << 30} {
		withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
			up, start := &fakeUpstream{size: size}, time.Now()
			for range 1000 {
				equal(t, "status", fetch(w, set, up.answer).Status, http.StatusOK)
			}
			synctest.Wait()
			equal(t, "time spent waiting", time.Since(start), 0)
			equal(t, "within the limit on connections", up.most.Load() <= maxUnderWay, true)
			equal(t, "within the limit on memory", set.received <= maxReceived, true)
			equal(t, "only requests that are under way are charged for their heads", w.Budget.Used(), int64(up.open.Load())*1000)
			set.Close()
			synctest.Wait()
			equal(t, "budget", w.Budget.Used(), 0)
		})
	}
}

func TestRequestsPastTheLimitWaitAndLoseNothing(t *testing.T) {
	withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
		up, start := &fakeUpstream{size: 100_000, delay: time.Second}, time.Now()
		var sent []*Upstream
		for range 3 * maxUnderWay {
			request := outgoing(up.answer)
			request.Timeouts.FirstByte = Timeout{1500 * time.Millisecond, true} // It starts with the place.
			sent = append(sent, enqueue(set, request))
		}
		var bodies []Source
		for _, u := range sent {
			received, err := await(w, u)
			equal(t, "error", err, nil)
			bodies = append(bodies, received.Body)
		}
		equal(t, "time", time.Since(start), 3*time.Second)
		equal(t, "at once", up.most.Load(), maxUnderWay)
		for _, body := range bodies {
			size, err := readAll(body)
			equal(t, "size", size, up.size)
			equal(t, "end", err, io.EOF)
		}
		equal(t, "memory left", set.received, 0)
	})
}

func TestAnEndlessUnreadBodyGivesWayAndSaysSo(t *testing.T) {
	withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
		up, start := &fakeUpstream{size: 10, stalls: true}, time.Now()
		oldest := fetch(w, set, up.answer)
		for range 500 {
			fetch(w, set, up.answer)
		}
		equal(t, "time", time.Since(start), stallPatience)
		_, err := readAll(oldest.Body)
		equal(t, "abandoned", errors.Is(err, ErrAbandoned), true)
	})
}

func TestOnlyFailuresOfTheNetworkAreReported(t *testing.T) {
	refused := errors.New("refused")
	withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
		reports := make(chan error, 3)
		send := func(trip roundTrip, timeouts Timeouts) *Upstream {
			request := outgoing(trip)
			request.Timeouts, request.Failed = timeouts, func(err error) error { reports <- err; return err }
			return enqueue(set, request)
		}
		send(silence, Timeouts{}).Cancel()
		_, err := await(w, send(func(*http.Request) (*http.Response, error) { return nil, refused }, Timeouts{}))
		equal(t, "the guest's error", err, refused)
		_, err = await(w, send(silence, Timeouts{Connect: Timeout{time.Second, true}}))
		equal(t, "the guest's error", err, ErrConnectTimeout)
		equal(t, "reports", len(reports), 2)
		equal(t, "first", <-reports, refused)
		equal(t, "second", <-reports, ErrConnectTimeout)
	})
}

func TestABodyIsSentAgainOnlyIfNoneOfItWasRead(t *testing.T) {
	withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
		request := outgoing(func(r *http.Request) (*http.Response, error) {
			_ = r.Body.Close()
			second, err := r.GetBody()
			equal(t, "an untouched body", err, nil)
			data, _ := io.ReadAll(second)
			equal(t, "its content", string(data), "once")
			_, err = r.GetBody()
			return nil, err
		})
		request.Body = w.NewPipe(-1, true)
		_ = request.Body.Put([]byte("once"))
		_ = request.Body.Finish(nil)
		_, err := await(w, enqueue(set, request))
		equal(t, "a body that was read", err, errPartlySent)
	})
}

func TestRunningOutOfMemoryDoesNotStallAWaitingRequest(t *testing.T) {
	withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
		short, endless := &fakeUpstream{size: 20_000}, &fakeUpstream{size: 1 << 30}
		for range 1000 { // These end, so giving them up frees no place.
			fetch(w, set, short.answer)
		}
		start := time.Now()
		for range maxUnderWay + 1 {
			fetch(w, set, endless.answer)
			synctest.Wait()
		}
		equal(t, "time spent waiting", time.Since(start), 0)
	})
}

func TestBodiesThatMayGoByHTTP2HaveTheirFrameBuffersSetAside(t *testing.T) {
	var underWay atomic.Int32
	connecting := func(r *http.Request) (*http.Response, error) {
		underWay.Add(1)
		return silence(r)
	}
	overHTTP1 := func(r *http.Request) (*http.Response, error) {
		httptrace.ContextClientTrace(r.Context()).GotConn(httptrace.GotConnInfo{})
		return connecting(r)
	}
	sentAtOnce := func(r *http.Request) (*http.Response, error) {
		_, _ = io.Copy(io.Discard, r.Body)
		_ = r.Body.Close()
		return connecting(r)
	}
	for _, test := range []struct {
		name, scheme string
		declared     int64
		send         roundTrip
		want         int32
	}{
		{"of unknown length", "https", -1, connecting, 32},
		{"long", "https", 1 << 30, connecting, 32},
		{"short", "https", 256 << 10, connecting, 64},
		{"without TLS", "http", -1, connecting, 64},
		{"over HTTP/1", "https", -1, overHTTP1, 64},
		{"that have gone", "https", -1, sentAtOnce, 64},
	} {
		withGuest(t, func(t *testing.T, w *Waiter, set *Upstreams) {
			underWay.Store(0)
			var all []*Upstream
			for range 100 {
				request := outgoing(test.send)
				request.Head.URL.Scheme, request.Body = test.scheme, w.NewPipe(test.declared, false)
				all = append(all, enqueue(set, request))
				if test.declared < 0 {
					_ = request.Body.Finish(nil)
				}
			}
			synctest.Wait()
			equal(t, "requests under way with bodies "+test.name, underWay.Load(), test.want)
			for _, u := range all {
				u.Cancel()
			}
			synctest.Wait()
			equal(t, "budget", w.Budget.Total(), 0)
		})
	}
}
