package exchange

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptrace"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// These errors end an outgoing request that has run into one of its guest's own timeouts.
var (
	ErrConnectTimeout = errors.New("connecting took longer than the guest allows")
	ErrReadTimeout    = errors.New("the answer took longer than the guest allows")
)

// What an outgoing request costs the host, besides the bytes of its head and its bodies.
const (
	// upstreamCost stands for its records, from Send until the guest has no more use for it.
	upstreamCost = 1 << 10
	// sendingCost stands for the records that it needs only until it has ended.
	sendingCost = 1 << 10
	// connectionCost stands for a connection's buffers and ours.
	connectionCost = 80 << 10
	// headRoom is set aside for the response's head, which net/http reads without asking us.
	headRoom = 128 << 10
	// maxFrameBuffer is the most that net/http allocates to send one body over HTTP/2. The peer chooses the size.
	maxFrameBuffer = 512 << 10
)

// A Timeout applies if it is set.
type Timeout struct {
	Duration time.Duration
	Set      bool
}

// Timeouts are those that a guest has set on an outgoing request. They start when the request leaves the queue.
type Timeouts struct{ Connect, FirstByte, BetweenBytes Timeout }

// An Outgoing is a request to send.
type Outgoing struct {
	// Head has no body and no context.
	Head *http.Request
	// Size is how much memory Head and RoundTrip hold.
	Size int
	// Body is nil if there is none.
	Body     *Pipe
	Timeouts Timeouts
	// RoundTrip and Failed are called on another goroutine. Failed hears of what the network caused, and not of a
	// request that its guest gave up. It returns the error to keep for the guest, which must be small.
	RoundTrip func(*http.Request) (*http.Response, error)
	Failed    func(error) error
}

// An Upstream is an outgoing request as its guest sees it. It stays small, since a guest may keep thousands.
type Upstream struct {
	set    *Upstreams
	cancel context.CancelCauseFunc
	charge Charge // the guest's goroutine owns it

	// These are under the set's lock. One of them is set once there is an answer.
	response *upstreamResponse
	err      error
}

// A transmission is the work of one outgoing request. It lasts from Send until the response's body has ended, which
// is as long as net/http holds the request. Only its own goroutine uses it once it has left the queue.
type transmission struct {
	Outgoing
	upstream *Upstream
	ctx      context.Context
	// head is the charge for Outgoing, and overhead that for the connection.
	head, overhead Charge
	// frameBuffer is under the set's lock. It is set aside until the body has gone, or is known not to go by HTTP/2.
	frameBuffer Charge

	timerLock sync.Mutex
	timer     *time.Timer
}

// upstreamKey finds a request's *Upstream in its context.
type upstreamKey struct{}

// Send starts a request, or queues it if the guest has too many under way. The error is [ErrTooManyWaiting].
func (s *Upstreams) Send(outgoing Outgoing) (*Upstream, error) {
	if s.isQueueFull() {
		return nil, ErrTooManyWaiting
	}
	budget := &s.waiter.Budget
	u := &Upstream{set: s, charge: budget.Overhead()}
	t := &transmission{Outgoing: outgoing, upstream: u, head: budget.Data(), overhead: budget.Overhead(), frameBuffer: budget.Overhead()}
	u.charge.Set(upstreamCost)
	t.overhead.Set(sendingCost)
	t.head.Set(outgoing.Size)
	t.ctx, u.cancel = context.WithCancelCause(s.ctx)
	if outgoing.Body != nil {
		outgoing.Body.attach(newSignal())
	}
	s.enqueue(t)
	return u, nil
}

// Ready reports whether Response has its answer. The guest's waiter is woken when it does.
func (u *Upstream) Ready() bool {
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	isReady := u.response != nil || u.err != nil
	if !isReady {
		u.set.waiter.Expect("the response to an outgoing request")
	}
	return isReady
}

// A Received is the head of a response, with its body.
type Received struct {
	Status int
	// Header is no longer on the guest's budget. The caller must charge for what it keeps of it.
	Header http.Header
	Body   Source
	// Trailers may be called once Body has ended, and until it is closed.
	Trailers func() http.Header
}

// Response returns the response or the request's error. It may be called once, when the request is Ready. Closing the
// body then ends the request.
func (u *Upstream) Response() (Received, error) {
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	if u.err == nil && u.response.header == nil {
		u.err = ErrAbandoned
	}
	if u.err != nil {
		u.charge.Release()
		return Received{}, u.err
	}
	r := u.response
	r.records = u.charge.Move()
	return Received{r.status, r.takeHeader(), r, r.finalTrailers}, nil
}

// Cancel gives up a request whose response has not been taken.
func (u *Upstream) Cancel() {
	u.cancel(nil)
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	u.charge.Release()
	if u.err = context.Canceled; u.response != nil {
		u.response.discard(context.Canceled)
	}
}

// readToEnd sets whether the response's body is read into memory although the guest has not asked for it. It reports
// whether that will happen, which it does not once the guest's budget is used up.
func (u *Upstream) readToEnd(wanted bool) bool {
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	r := u.response
	if r == nil {
		return false
	}
	r.readsToEnd = wanted
	r.mayRead.send()
	return wanted && r.mayGrow()
}

func (t *transmission) run() {
	u := t.upstream
	defer t.release()
	response, err := t.roundTrip()
	if err != nil {
		u.set.answer(u, nil, t.failure(err))
		return
	}
	defer response.Body.Close()
	kept := newUpstreamResponse(u, response)
	response.Header = nil // net/http holds the response until its body has ended, and has no use for this.
	t.overhead.Set(sendingCost + connectionCost)
	u.set.answer(u, kept, nil)
	kept.fill(t.ctx, func(p []byte) (int, error) {
		t.limit(t.Timeouts.BetweenBytes, ErrReadTimeout)
		defer t.limit(Timeout{}, nil)
		return response.Body.Read(p)
	}, t.failure, func() http.Header { return response.Trailer })
}

// release ends the request, and frees its memory and its slot.
func (t *transmission) release() {
	t.upstream.cancel(nil)
	if t.Body != nil {
		t.Body.Abandon()
	}
	t.head.Release()
	t.overhead.Release()
	t.releaseFrameBuffer()
	t.upstream.set.releaseSlot()
}

// frameBufferSize returns how much net/http may allocate to send the body.
func (t *transmission) frameBufferSize() int {
	switch {
	case t.Body == nil || t.Head.URL.Scheme != "https":
		return 0
	case t.Body.length.Declared < 0:
		return maxFrameBuffer
	}
	return int(min(t.Body.length.Declared, maxFrameBuffer))
}

func (t *transmission) releaseFrameBuffer() {
	if t.frameBufferSize() > 0 {
		t.upstream.set.releaseFrameBuffer(&t.frameBuffer)
	}
}

func (t *transmission) roundTrip() (*http.Response, error) {
	if err := context.Cause(t.ctx); err != nil { // It was given up while it waited.
		return nil, err
	}
	ctx := httptrace.WithClientTrace(context.WithValue(t.ctx, upstreamKey{}, t.upstream), &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) {
			t.limit(t.Timeouts.FirstByte, ErrReadTimeout)
			if secure, ok := info.Conn.(*tls.Conn); !ok || secure.ConnectionState().NegotiatedProtocol != "h2" {
				t.releaseFrameBuffer()
			}
		},
	})
	request := t.Head.WithContext(ctx)
	if t.Body != nil {
		defer sendBody(request, t.Body, t.releaseFrameBuffer)()
	}
	t.limit(t.Timeouts.Connect, ErrConnectTimeout)
	defer t.limit(Timeout{}, nil)
	response, err := t.RoundTrip(request)
	if err == nil && response.StatusCode == http.StatusSwitchingProtocols {
		// Its body is the connection itself, which no context closes, and a guest cannot use.
		_ = response.Body.Close()
		response.Body = http.NoBody
	}
	return response, err
}

// failure returns the error that the guest gets for err. A failure of the network or a timeout goes through Failed. If
// the request was cancelled, the result is the cause of that.
func (t *transmission) failure(err error) error {
	cause := context.Cause(t.ctx)
	if cause == nil || errors.Is(cause, ErrConnectTimeout) || errors.Is(cause, ErrReadTimeout) {
		return t.Failed(cmp.Or(cause, err))
	}
	return cause
}

// limit starts the timeout of the request's next phase, and stops that of the phase before.
func (t *transmission) limit(timeout Timeout, cause error) {
	t.timerLock.Lock()
	defer t.timerLock.Unlock()
	if t.timer != nil {
		t.timer.Stop()
	}
	if cancel := t.upstream.cancel; timeout.Set {
		t.timer = bug.AfterFunc(timeout.Duration, func() { cancel(cause) }, t.upstream.set.stopRequest)
	}
}
