package exchange

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
)

var errPartlySent = errors.New("the connection closed after part of the request's body had been sent")

// An upload is the body of an outgoing request. net/http closes a body after each
// attempt, and makes another only if GetBody lets it, which it does while nothing has been read.
type upload struct {
	ctx      context.Context
	pipe     *Pipe
	trailers http.Header // the request's, which net/http reads after the body
	// gone is called when net/http has finished with a body that it has begun to send.
	gone func()

	// readLock lets only one attempt wait for the pipe's signal, which wakes only one.
	readLock sync.Mutex

	mu                sync.Mutex
	current           *attempt
	started, answered bool
}

// An attempt is the body that net/http gets for one try at sending the request.
type attempt struct {
	*upload
	closed chan struct{}
	once   sync.Once
	// hasEnded says that Read has reported the body's end.
	hasEnded atomic.Bool
}

// sendBody makes pipe the request's body. The caller must call the result when the round trip has returned.
func sendBody(request *http.Request, pipe *Pipe, gone func()) (returned func()) {
	if pipe.length.Declared == 0 {
		request.Body = http.NoBody
		return func() {}
	}
	u := &upload{ctx: request.Context(), pipe: pipe, trailers: request.Trailer, gone: gone}
	request.Body, _ = u.next()
	request.GetBody = u.next
	return func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.answered = true
		u.abandonIfOver()
	}
}

func (u *upload) next() (io.ReadCloser, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.started {
		return nil, errPartlySent
	}
	u.current = &attempt{upload: u, closed: make(chan struct{})}
	return u.current, nil
}

// abandonIfOver tells the guest that nobody reads its body, once the round trip has returned and net/http has closed
// the last attempt. The caller holds u.mu.
func (u *upload) abandonIfOver() {
	select {
	case <-u.current.closed:
		if u.answered {
			u.pipe.stopReading()
		}
	default:
	}
}

// claim reserves the body's bytes for this attempt, after which there can be no other. It reports false if a later
// attempt has replaced this one.
func (a *attempt) claim() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.current != a {
		return false
	}
	a.started = true
	return true
}

func (a *attempt) Read(p []byte) (int, error) {
	a.readLock.Lock()
	defer a.readLock.Unlock()
	for {
		// Until this attempt has claimed the body, it may learn of the end but must take no bytes.
		var into []byte
		if a.pipe.hasBytes() {
			if !a.claim() {
				return 0, io.ErrClosedPipe
			}
			into = p
		}
		n, end := a.pipe.read(into)
		if end == io.EOF && a.trailers != nil {
			maps.Copy(a.trailers, a.pipe.finalTrailers())
		}
		a.hasEnded.Store(end != nil)
		if n > 0 || end != nil || len(p) == 0 {
			return n, end
		}
		if a.pipe.hasBytes() {
			continue
		}
		select {
		case <-a.pipe.readable:
		case <-a.closed:
			return 0, io.ErrClosedPipe
		case <-a.ctx.Done():
			return 0, context.Cause(a.ctx)
		}
	}
}

// Close may be called during a Read.
func (a *attempt) Close() error {
	a.once.Do(func() { close(a.closed) })
	a.mu.Lock()
	a.abandonIfOver()
	isLast := a.current == a && (a.started || a.hasEnded.Load())
	a.mu.Unlock()
	if isLast {
		a.gone()
	}
	return nil
}
