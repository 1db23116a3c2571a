package exchange

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	// A client that moves fewer bytes a second than this falls behind.
	slowRate = 32 << 10
	// A download's progress shows only in bursts, as buffers and windows open. So a client earns credit for the bytes
	// that it has taken, up to maxLead, and a large write is made in pieces.
	maxLead   = 15 * time.Second
	sendPiece = 128 << 10
	// A body that the guest has not read is discarded so that the connection can be used again, if at most maxDiscard
	// bytes are left and they arrive within discardTime.
	maxDiscard  = 256 << 10
	discardTime = 50 * time.Millisecond
)

var (
	errBodyClosed = errors.New("the response has ended, and the rest of the request's body is gone")
	pastDeadline  = time.Unix(1, 0)
)

// A connection is the client's side of an exchange. The guest reads from it, the
// handler writes to it, and Stop interrupts both from any goroutine.
type connection struct {
	// MaxBody bounds the request's body if it is above 0. It must be set before the request queues for a slot, because
	// BodyIsAtHand reads from another goroutine.
	MaxBody int64
	// Status is 0 until the response has begun. Sent counts its body.
	Status, Sent int

	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	ctx     context.Context
	cancel  context.CancelCauseFunc
	// caller is nil unless the client is another guest in this process.
	caller *Upstream

	body     requestBody
	received int64 // under the body's readLock

	mu                         sync.Mutex
	readingSince, writingSince time.Time
	behind                     time.Duration // negative for a lead
	bodySettled                bool
	interrupted                bool // a deadline was set, which spoils the connection
	gone                       bool // the handler has returned
}

func (c *connection) hasBody() bool { return c.body.ended != nil }

func (c *connection) open(w http.ResponseWriter, r *http.Request) {
	c.w, c.r, c.control = w, r, http.NewResponseController(w)
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	if local, isLocal := w.(*localWriter); isLocal {
		c.caller = local.caller
	}
	if r.Body != nil && r.Body != http.NoBody && (r.ContentLength != 0 || len(r.Trailer) > 0) {
		c.body.open(c.receive, c.Stop)
		_ = c.control.EnableFullDuplex() // This fails under HTTP/2, which is always full duplex.
	}
}

// Stop cancels the guest and whatever waits for the client.
func (c *connection) Stop(cause error) {
	c.cancel(cause)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gone {
		return
	}
	if !c.readingSince.IsZero() {
		c.interrupted = true
		_ = c.control.SetReadDeadline(pastDeadline)
	}
	if !c.writingSince.IsZero() {
		c.interrupted = true
		_ = c.control.SetWriteDeadline(pastDeadline)
	}
}

// Await waits for done on the handler's goroutine, or returns why the exchange has stopped.
func (c *connection) Await(done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-c.r.Context().Done():
		c.Stop(ErrClientLeft)
	case <-c.ctx.Done():
	}
	return context.Cause(c.ctx)
}

// Lag returns how far the client is behind slowRate, if a read or write is waiting for it. If the client is a guest
// that has made a chained request, it may well be busy with other things. So it counts as slow only if the real client
// at the start of the chain is, or once it has kept this request waiting for stallPatience.
func (c *connection) Lag() time.Duration {
	lag, waited := c.ownLag()
	if c.caller == nil {
		return lag
	}
	if firstLag, firstWaited := c.firstInChain().ownLag(); firstWaited > 0 {
		return max(min(lag, firstLag), lag-stallPatience)
	}
	return max(lag, waited) - stallPatience // A guest earns no credit, since its reads do not come in bursts.
}

// firstInChain returns the connection of the real client, for whom all guests in a chain work.
func (c *connection) firstInChain() *connection {
	if c.caller == nil || c.caller.set.client == nil {
		return c
	}
	return c.caller.set.client.firstInChain()
}

// Hasten tries to finish a chained request whose slot others are waiting for. If the calling guest has yet to read the
// response, that is read into the caller's memory, so that this request can end. Hasten reports whether that will
// happen. Nothing is read ahead while a write waits for the real client, because a slow one could then fill the
// server's memory.
func (c *connection) Hasten() bool {
	if c.caller == nil || !c.isWriting() {
		return false
	}
	first := c.firstInChain()
	return c.caller.readToEnd(first == c || !first.isWriting())
}

func (c *connection) isWriting() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.writingSince.IsZero()
}

// ownLag returns the lag of this connection's own client, and how long the read or write that is under way has waited.
// Both are 0 if none is.
func (c *connection) ownLag() (lag, waited time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, since := range []time.Time{c.readingSince, c.writingSince} {
		if !since.IsZero() && c.ctx.Err() == nil {
			waited = max(waited, time.Since(since), 1)
			lag = max(lag, c.behind+time.Since(since))
		}
	}
	return lag, waited
}

// BodyIsAtHand reports whether enough of the body has arrived for a guest to start without waiting for the client.
// If not, it starts to read, so that the answer can change.
func (c *connection) BodyIsAtHand() bool { return !c.hasBody() || !c.body.readAhead(smallAhead) }

// transfer runs a read or write so that Stop can interrupt it, and adds its pace to the client's lag. since is
// c.readingSince or c.writingSince.
func (c *connection) transfer(since *time.Time, move func() (int, error)) (int, error) {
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
	least := min(c.behind, 0)
	if since == &c.writingSince {
		least = -maxLead
	}
	c.behind = max(c.behind+time.Since(*since)-time.Duration(n)*time.Second/slowRate, least)
	*since = time.Time{}
	return n, err
}

// send writes part of the response.
func (c *connection) send(data []byte, flush bool) error {
	for ; len(data) > sendPiece; data = data[sendPiece:] {
		if err := c.write(data[:sendPiece], false); err != nil {
			return err
		}
	}
	return c.write(data, flush)
}

func (c *connection) write(data []byte, flush bool) error {
	n, err := c.transfer(&c.writingSince, func() (n int, err error) {
		if len(data) > 0 { // In HTTP/2, even an empty write is an error where no body is allowed.
			n, err = c.w.Write(data)
		}
		if err != nil || !flush {
			return n, err
		}
		if err := c.control.Flush(); !errors.Is(err, http.ErrNotSupported) {
			return n, err
		}
		return n, nil
	})
	c.Sent += n
	return err
}

func (c *connection) receive(p []byte) (int, error) {
	n, err := c.transfer(&c.readingSince, func() (int, error) { return c.r.Body.Read(p) })
	c.received += int64(n)
	if c.MaxBody > 0 && c.received > c.MaxBody {
		c.Stop(ErrBodyTooLarge)
		return 0, bodyError(ErrBodyTooLarge)
	}
	return n, bodyError(err)
}

func (c *connection) expectsContinue() bool {
	return strings.EqualFold(c.r.Header.Get("Expect"), "100-continue")
}

// settleBody takes the connection away from the guest and leaves it either at the
// next request or marked to be closed. Left to itself, net/http would wait for the
// rest of the body without a deadline.
func (c *connection) settleBody() {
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
	if reading && c.control.SetReadDeadline(pastDeadline) != nil {
		return // This writer cannot interrupt the read; the server will.
	}
	c.body.readLock.Lock()
	defer c.body.readLock.Unlock()
	if c.r.ProtoMajor != 1 || !interrupted && (c.body.isComplete() || c.discardBody()) {
		return
	}
	_ = c.control.SetReadDeadline(pastDeadline)
	closeAfterReply(c.w)
}

// discardBody reads and drops the rest of a short body, and reports whether it reached the end.
func (c *connection) discardBody() bool {
	awaitsContinue := c.expectsContinue() && c.received == 0
	if awaitsContinue || c.r.ContentLength-c.received > maxDiscard {
		return false
	}
	if c.control.SetReadDeadline(time.Now().Add(discardTime)) != nil {
		return false
	}
	_, err := io.CopyN(io.Discard, c.r.Body, maxDiscard+1)
	return err == io.EOF && c.control.SetReadDeadline(time.Time{}) == nil
}

// closeAfterReply makes net/http close the connection after the response. It does so by overrunning a MaxBytesReader,
// which is the only way to ask for that once the headers may have been sent.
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

// Reply sends a response of the server's own, as plain text.
func (c *connection) Reply(status int, text string) {
	c.settleBody()
	c.Status = status
	c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	c.w.Header().Set("X-Content-Type-Options", "nosniff")
	c.w.WriteHeader(status)
	c.Sent, _ = io.WriteString(c.w, text+"\n")
}

// Abort breaks off a response that has begun, so that it cannot pass as complete.
// It panics with [http.ErrAbortHandler].
func (c *connection) Abort() {
	// In HTTP/1.0, which proxies still speak, closing the connection is a body's normal end. So an abort needs a TCP reset.
	if !c.r.ProtoAtLeast(1, 1) {
		c.settleBody()
		if conn, _, err := c.control.Hijack(); err == nil {
			reset(conn)
		}
	}
	panic(http.ErrAbortHandler)
}

func reset(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

// Close ends the handler's use of the connection. The guest may go on.
func (c *connection) Close() {
	c.settleBody()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gone = true
	if c.interrupted && c.r.ProtoMajor == 1 {
		closeAfterReply(c.w)
	}
}

// Direct returns a writer for a response that no guest makes. It keeps Status and Sent. Each
// write fails if the client leaves it waiting for longer than patience, unless that is negative.
func (c *connection) Direct(patience time.Duration) http.ResponseWriter {
	c.settleBody()
	return directWriter{c, patience}
}

type directWriter struct {
	c        *connection
	patience time.Duration
}

func (w directWriter) Header() http.Header { return w.c.w.Header() }

func (w directWriter) WriteHeader(status int) {
	w.c.Status = status
	w.c.w.WriteHeader(status)
}

func (w directWriter) Write(p []byte) (int, error) {
	if w.patience > 0 {
		_ = w.c.control.SetWriteDeadline(time.Now().Add(w.patience))
	}
	n, err := w.c.w.Write(p)
	w.c.Sent += n
	return n, err
}
