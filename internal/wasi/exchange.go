package wasi

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
)

var errNoResponse = errors.New("the guest returned without a response")

// A Request is what a guest is told. Nothing may change it while the guest runs.
type Request struct {
	RequestID string
	Method    string
	// Target is the path below Prefix with the query, still percent-encoded.
	Target, Prefix                  string
	Authority, Protocol, RemoteAddr string
	TLS                             bool
	Header                          http.Header
	// Body is nil if there is none. Its Read must return when the guest's context ends.
	Body          io.Reader
	ContentLength int64
	// Trailers is called after Body has ended.
	Trailers func() http.Header
	// WillWait is called whenever the guest is about to block.
	WillWait func()
}

// A Response is a guest's answer. Its reader must close Body.
type Response struct {
	Status int
	Header http.Header
	Body   *Pipe
}

// An Exchange joins a guest's goroutine to the one that talks to the client.
type Exchange struct {
	Request
	changed signal

	mu    sync.Mutex
	state State
}

// State is how far a guest has come.
type State struct {
	// Response is set at most once, and Failure only instead of it.
	Response *Response
	Failure  error
	// BodyReleased says that the guest will read no more of the request.
	BodyReleased bool
}

// NewExchange starts an exchange.
func NewExchange(request Request) *Exchange { return &Exchange{Request: request, changed: newSignal()} }

// Changed gets a value when the state or the response's body has news.
func (x *Exchange) Changed() <-chan struct{} { return x.changed }

// State returns the state.
func (x *Exchange) State() State {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.state
}

func (x *Exchange) update(change func(*State)) {
	x.mu.Lock()
	defer x.mu.Unlock()
	change(&x.state)
}

func (x *Exchange) source() *source {
	if x.Body == nil {
		return emptySource()
	}
	return &source{reader: bodyReader{x.Body}, kind: interruptible}
}

// releaseBody sends no signal: it is worth knowing, but not worth a wake-up.
func (x *Exchange) releaseBody() { x.update(func(s *State) { s.BodyReleased = true }) }

func (x *Exchange) respond(h *Host, r *outgoingResponse) {
	if r.status < http.StatusOK {
		r.pipe.abandon()
		x.fail(fmt.Errorf("the guest gave %d, an interim status, as its response", r.status))
		return
	}
	r.pipe.attach(h, x.changed)
	response := &Response{int(r.status), r.fields.header(), r.pipe}
	x.update(func(s *State) {
		if s.Response == nil && s.Failure == nil {
			s.Response = response
		}
	})
}

// Refuse fails an exchange whose guest never started.
func (x *Exchange) Refuse(err error) {
	x.releaseBody()
	x.fail(err)
}

func (x *Exchange) fail(err error) {
	x.update(func(s *State) {
		if s.Response == nil && s.Failure == nil {
			s.Failure = err
		}
	})
	x.changed.send()
}

// end settles what the guest left open. It returns trap unless that is now the
// cause of a failed response, where the exchange's reader will find it.
func (x *Exchange) end(h *Host, trap error) error {
	x.releaseBody()
	state, cause := x.State(), trap
	if state.Response == nil {
		if cause == nil {
			cause = errNoResponse
		}
		if x.fail(cause); state.Failure == nil {
			return nil
		}
		return trap
	}
	body := state.Response.Body
	if cause == nil {
		cause = errUnfinishedBody
		if body.written == body.declared { // All that was promised is there.
			cause = io.EOF
		}
	}
	body.mu.Lock()
	if body.end == nil && !body.unread {
		trap = nil
	}
	body.mu.Unlock()
	body.endWith(h, cause, nil)
	h.flush()
	return trap
}
