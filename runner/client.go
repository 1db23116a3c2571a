package runner

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/runner/runner/internal/wasi"
)

const (
	// A client that moves fewer bytes a second than this falls behind.
	slowRate = 32 << 10
	// An unread body is discarded to keep the connection, if it is short and at hand.
	maxDiscard  = 256 << 10
	discardTime = 50 * time.Millisecond
	maxAhead    = 64 << 10
)

var (
	errBodyClosed = errors.New("the response has been sent and the request body is gone")
	longAgo       = time.Unix(1, 0)
)

// A client is the connection's side of a call. The guest reads from it, the
// handler writes to it, and stop interrupts both from any goroutine.
type client struct {
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	ctx     context.Context
	cancel  context.CancelCauseFunc
	maxBody int64

	readLock sync.Mutex // held during a read of the body

	mu                         sync.Mutex
	readingSince, writingSince time.Time
	behind                     time.Duration
	received                   int64
	ahead                      []byte // read before the guest asked
	wanted                     bool   // the guest has asked
	bodyErr                    error
	bodyEnded                  chan struct{}
	bodySettled                bool
	interrupted                bool // a deadline was set, which spoils the connection
	gone                       bool // the handler has returned
}

func (c *client) hasBody() bool { return c.bodyEnded != nil }

func (c *client) open(w http.ResponseWriter, r *http.Request) {
	c.w, c.r, c.control = w, r, http.NewResponseController(w)
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	if r.Body != nil && r.Body != http.NoBody && (r.ContentLength != 0 || len(r.Trailer) > 0) {
		c.bodyEnded = make(chan struct{})
		_ = c.control.EnableFullDuplex() // HTTP/2 always is.
	}
}

// stop cancels the guest and whatever waits for the client.
func (c *client) stop(cause error) {
	c.cancel(cause)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gone {
		return
	}
	if !c.readingSince.IsZero() {
		c.interrupted = true
		_ = c.control.SetReadDeadline(longAgo)
	}
	if !c.writingSince.IsZero() {
		c.interrupted = true
		_ = c.control.SetWriteDeadline(longAgo)
	}
}

// lag returns how far behind slowRate the client is, if it is being waited for.
func (c *client) lag() (lag time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, since := range []time.Time{c.readingSince, c.writingSince} {
		if !since.IsZero() && c.ctx.Err() == nil {
			lag = max(lag, c.behind+time.Since(since))
		}
	}
	return lag
}

// transfer runs a read or write such that stop can interrupt it.
func (c *client) transfer(since *time.Time, move func() (int, error)) (int, error) {
	c.mu.Lock()
	if err := context.Cause(c.ctx); err != nil {
		c.mu.Unlock()
		return 0, err
	}
	if since == &c.readingSince && c.bodySettled {
		c.mu.Unlock()
		return 0, errBodyClosed
	}
	*since = time.Now()
	c.mu.Unlock()

	n, err := move()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.behind = max(c.behind+time.Since(*since)-time.Duration(n)*time.Second/slowRate, 0)
	*since = time.Time{}
	return n, err
}

// send writes part of the response.
func (c *client) send(data []byte, flush bool) (int, error) {
	return c.transfer(&c.writingSince, func() (int, error) {
		n, err := c.w.Write(data)
		if err == nil && flush {
			if err = c.control.Flush(); errors.Is(err, http.ErrNotSupported) {
				err = nil
			}
		}
		return n, err
	})
}

// receive reads from the connection. It needs c.readLock.
func (c *client) receive(p []byte) (int, error) {
	if c.bodyErr != nil {
		return 0, c.bodyErr
	}
	n, err := c.transfer(&c.readingSince, func() (int, error) { return c.r.Body.Read(p) })
	if c.received += int64(n); c.maxBody > 0 && c.received > c.maxBody {
		n, err = 0, wasi.ErrBodyTooLarge
		c.stop(err)
	}
	if err != nil {
		c.bodyErr = err
		close(c.bodyEnded)
	}
	return n, err
}

// Read gives the guest the request's body.
func (c *client) Read(p []byte) (int, error) {
	if n := c.takeAhead(p); n > 0 {
		return n, nil
	}
	c.readLock.Lock()
	defer c.readLock.Unlock()
	if n := c.takeAhead(p); n > 0 {
		return n, nil
	}
	return c.receive(p)
}

func (c *client) takeAhead(p []byte) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := copy(p, c.ahead)
	c.ahead, c.wanted = c.ahead[n:], true
	return n
}

// readAhead buffers the start of a body until the guest asks for it. net/http
// notices that a client has left only once its body has been read.
func (c *client) readAhead() {
	var buffer []byte
	for more := true; more; {
		c.readLock.Lock()
		c.mu.Lock()
		more = !c.wanted && len(c.ahead) < maxAhead
		c.mu.Unlock()
		if more {
			if buffer == nil {
				buffer = make([]byte, 4096)
			}
			n, err := c.receive(buffer)
			c.mu.Lock()
			c.ahead, more = append(c.ahead, buffer[:n]...), err == nil
			c.mu.Unlock()
		}
		c.readLock.Unlock()
	}
}

func (c *client) bodyArrivesWithin(limit time.Duration) bool {
	if !c.hasBody() {
		return true
	}
	arrived := make(chan struct{})
	go func() {
		c.readAhead()
		close(arrived)
	}()
	select {
	case <-arrived:
		return true
	case <-time.After(limit):
		return false
	}
}

func (c *client) expectsContinue() bool {
	return strings.EqualFold(c.r.Header.Get("Expect"), "100-continue")
}

// settleBody takes the body away from the guest and leaves the connection
// either at the next request or marked to be closed. Left to itself, net/http
// would wait for the rest of the body without a deadline.
func (c *client) settleBody() {
	c.mu.Lock()
	if !c.hasBody() || c.bodySettled {
		c.mu.Unlock()
		return
	}
	c.bodySettled = true
	reading := !c.readingSince.IsZero()
	c.interrupted = c.interrupted || reading
	interrupted := c.interrupted
	c.mu.Unlock()
	if reading && c.control.SetReadDeadline(longAgo) != nil {
		return // This writer cannot interrupt the read; the server will.
	}
	c.readLock.Lock()
	defer c.readLock.Unlock()
	if c.r.ProtoMajor != 1 || !interrupted && (c.bodyErr == io.EOF || c.discardBody()) {
		return
	}
	_ = c.control.SetReadDeadline(longAgo)
	closeAfterReply(c.w)
}

func (c *client) discardBody() bool {
	if c.expectsContinue() && c.received == 0 || c.r.ContentLength-c.received > maxDiscard ||
		c.control.SetReadDeadline(time.Now().Add(discardTime)) != nil {
		return false
	}
	_, err := io.CopyN(io.Discard, c.r.Body, maxDiscard+1)
	return err == io.EOF && c.control.SetReadDeadline(time.Time{}) == nil
}

// closeAfterReply overruns a MaxBytesReader, which is net/http's one way to end
// a connection gently once the headers may have gone.
func closeAfterReply(w http.ResponseWriter) {
	for {
		wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			break
		}
		w = wrapper.Unwrap()
	}
	_, _ = io.Copy(io.Discard, http.MaxBytesReader(w, io.NopCloser(strings.NewReader("x")), 0))
}

// close ends the handler's use of the connection.
func (c *client) close() {
	c.settleBody()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gone = true; c.interrupted && c.r.ProtoMajor == 1 {
		closeAfterReply(c.w)
	}
}
