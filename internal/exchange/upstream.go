package exchange

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"sync"
	"time"
)

// The ends of an outgoing request that ran into one of its guest's own timeouts.
var (
	ErrConnectTimeout = errors.New("connecting took longer than the guest allows")
	ErrReadTimeout    = errors.New("the answer took longer than the guest allows")
)

// A Timeout applies if it is set.
type Timeout struct {
	Duration time.Duration
	Set      bool
}

// Timeouts are a guest's own. They start when its request leaves the queue.
type Timeouts struct{ Connect, FirstByte, BetweenBytes Timeout }

// An Outgoing is a request to send.
type Outgoing struct {
	// Head has no body and no context.
	Head *http.Request
	// Body is nil if there is none.
	Body     *Pipe
	Timeouts Timeouts
	// RoundTrip and Failed are called on another goroutine. Failed hears of what
	// the network caused, and not of a request that its guest gave up.
	RoundTrip func(*http.Request) (*http.Response, error)
	Failed    func(error)
	// Cost is on the guest's budget until the request has been sent.
	Cost int
}

// An Upstream is an outgoing request under way.
type Upstream struct {
	set      *Upstreams
	outgoing Outgoing
	ctx      context.Context
	cancel   context.CancelCauseFunc

	timerLock sync.Mutex
	timer     *time.Timer

	// The rest is set before answered is closed.
	answered chan struct{}
	response *http.Response
	body     *upstreamBody
	err      error
	headCost int
}

// Send starts a request, or queues it if the guest has too many under way.
func (s *Upstreams) Send(outgoing Outgoing) *Upstream {
	s.waiter.Budget.Spend(outgoing.Cost)
	u := &Upstream{set: s, outgoing: outgoing, answered: make(chan struct{})}
	u.ctx, u.cancel = context.WithCancelCause(s.waiter.ctx)
	if outgoing.Body != nil {
		outgoing.Body.attach(newSignal())
	}
	s.enqueue(u)
	return u
}

// Ready reports whether Response has its answer. The guest's waiter is woken when it does.
func (u *Upstream) Ready() bool {
	select {
	case <-u.answered:
		return true
	default:
		return false
	}
}

// A Received is the head of a response, with its body.
type Received struct {
	Status int
	Header http.Header
	Body   Source
	// Trailers may be called once Body has ended.
	Trailers func() http.Header
}

// Response may be called once, when the request is Ready. Closing the body then ends the request.
func (u *Upstream) Response() (Received, error) {
	if u.err != nil {
		return Received{}, u.err
	}
	r, body := u.response, u.body
	u.releaseHead()
	return Received{r.StatusCode, r.Header, body, body.finalTrailers}, nil
}

// Cancel gives up a request whose response has not been taken.
func (u *Upstream) Cancel() {
	u.cancel(nil)
	if u.Ready() && u.response != nil {
		u.releaseHead()
		u.body.Close()
	}
}

// chargeHead adds the response's headers to the guest's budget. This goroutine cannot trap the guest, so an excess
// traps at the guest's next charge.
func (u *Upstream) chargeHead() {
	for name, values := range u.response.Header {
		for _, value := range values {
			u.headCost += len(name) + len(value) + FieldCost
		}
	}
	u.set.waiter.Budget.used.Add(int64(u.headCost))
}

func (u *Upstream) releaseHead() {
	u.set.waiter.Budget.Refund(u.headCost)
	u.response = nil
}

func (u *Upstream) run() {
	defer u.set.releaseSlot()
	outgoing := u.outgoing
	u.outgoing = Outgoing{}
	response, err := u.roundTrip(outgoing)
	u.set.waiter.Budget.Refund(outgoing.Cost)
	if err == nil {
		u.response, u.body = response, u.set.newBody(u.cancel, response.ProtoMajor == 2)
		u.chargeHead()
	} else {
		u.err = u.failure(err, outgoing)
		u.cancel(nil)
	}
	close(u.answered)
	u.set.waiter.wake.send()
	if err != nil {
		return
	}
	defer u.cancel(nil)
	defer response.Body.Close()
	u.body.fill(u.ctx, func(p []byte) (int, error) {
		u.limit(outgoing.Timeouts.BetweenBytes, ErrReadTimeout)
		defer u.limit(Timeout{}, nil)
		return response.Body.Read(p)
	}, func(err error) error { return u.failure(err, outgoing) }, func() http.Header { return response.Trailer })
}

func (u *Upstream) roundTrip(outgoing Outgoing) (*http.Response, error) {
	request := outgoing.Head.WithContext(httptrace.WithClientTrace(u.ctx, &httptrace.ClientTrace{
		GotConn: func(httptrace.GotConnInfo) { u.limit(outgoing.Timeouts.FirstByte, ErrReadTimeout) },
	}))
	if outgoing.Body != nil {
		defer sendBody(request, outgoing.Body)()
	}
	u.limit(outgoing.Timeouts.Connect, ErrConnectTimeout)
	defer u.limit(Timeout{}, nil)
	response, err := outgoing.RoundTrip(request)
	if err == nil && response.StatusCode == http.StatusSwitchingProtocols {
		// Its body is the connection itself, which no context closes, and a guest cannot use.
		_ = response.Body.Close()
		response.Body = http.NoBody
	}
	return response, err
}

// failure returns the root cause, and reports it unless the guest or its end is to blame.
func (u *Upstream) failure(err error, outgoing Outgoing) error {
	cause := context.Cause(u.ctx)
	if cause == nil || errors.Is(cause, ErrConnectTimeout) || errors.Is(cause, ErrReadTimeout) {
		outgoing.Failed(cmp.Or(cause, err))
	}
	return cmp.Or(cause, err)
}

// limit replaces the timeout of the phase before.
func (u *Upstream) limit(timeout Timeout, cause error) {
	u.timerLock.Lock()
	defer u.timerLock.Unlock()
	if u.timer != nil {
		u.timer.Stop()
	}
	if timeout.Set {
		u.timer = time.AfterFunc(timeout.Duration, func() { u.cancel(cause) })
	}
}
