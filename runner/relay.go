package runner

import (
	"context"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/runner/runner/internal/wasi"
)

const (
	// readAheadAfter is how long a guest may ignore a body before we read it anyway.
	readAheadAfter = 100 * time.Millisecond
	// lastBytesTime bounds the server's write of a stream's end, after the handler has returned.
	lastBytesTime = 10 * time.Second
	// smallResponse fits net/http's buffer, which the server then flushes by itself.
	smallResponse = 2048
)

// relay sends the guest's response to the client.
func (c *call) relay(exchange *wasi.Exchange) {
	if c.hasBody() && !c.expectsContinue() {
		defer time.AfterFunc(readAheadAfter, c.readAhead).Stop()
	}
	var state wasi.State
	for state.Response == nil {
		err := c.await(exchange)
		if state = exchange.State(); state.Failure != nil && err == nil {
			err = state.Failure
		}
		if err != nil {
			c.fail(err)
			return
		}
	}
	response := state.Response
	defer response.Body.Close()

	data, end := response.Body.Take()
	bodiless := c.r.Method == http.MethodHead || response.Status == http.StatusNoContent || response.Status == http.StatusNotModified
	if bodiless {
		data, end = nil, io.EOF
	}
	if end != nil && end != io.EOF {
		c.fail(end) // Nothing has been sent, so there is still time for an honest status.
		return
	}
	c.writeHead(response, len(data), end == io.EOF && !bodiless, end == io.EOF && exchange.State().BodyReleased)
	if err := c.stream(exchange, response.Body, data, end); err != nil {
		c.abort(err)
	}
	if !bodiless {
		for name, values := range response.Body.Trailers() {
			c.w.Header()[http.TrailerPrefix+name] = values
			delete(c.w.Header(), name)
		}
	}
	c.awaitBodyRelease(exchange)
}

// await returns when the guest has news, or else why it never will.
func (c *call) await(exchange *wasi.Exchange) error {
	select {
	case <-exchange.Changed():
		return nil
	case <-c.r.Context().Done():
		// A client that has had the whole declared length is done, not gone.
		if c.status != 0 && c.w.Header().Get("Content-Length") == strconv.Itoa(c.sent) {
			return io.EOF
		}
		c.stop(errClientLeft)
	case <-c.ctx.Done():
	}
	return context.Cause(c.ctx)
}

func (c *call) writeHead(response *wasi.Response, length int, isWhole, isOver bool) {
	if isOver {
		c.settleBody() // Before the head, which can then say if the connection closes.
	}
	header := c.w.Header()
	maps.Copy(header, response.Header)
	if _, set := header["Content-Type"]; !set {
		header["Content-Type"] = nil // Or net/http guesses one.
	}
	if _, set := header["Content-Length"]; !set && isWhole && header["Trailer"] == nil {
		if len(response.Body.Trailers()) == 0 {
			header.Set("Content-Length", strconv.Itoa(length))
		} else {
			header.Set("Transfer-Encoding", "chunked")
		}
	}
	c.status = response.Status
	c.w.WriteHeader(response.Status)
}

func (c *call) stream(exchange *wasi.Exchange, body *wasi.Pipe, data []byte, end error) error {
	for first := true; ; first = false {
		small := first && end == io.EOF && len(data) <= smallResponse
		if first || len(data) > 0 {
			n, err := c.send(data, !small)
			if c.sent += n; err != nil {
				c.stop(errClientLeft)
				return context.Cause(c.ctx)
			}
		}
		if end == io.EOF {
			if !first {
				_ = c.control.SetWriteDeadline(time.Now().Add(lastBytesTime))
			}
			return nil
		}
		if end != nil {
			return end
		}
		if data, end = nil, c.await(exchange); end == nil {
			data, end = body.Take()
		}
	}
}

// awaitBodyRelease keeps the request's body open for a guest that answers
// first and reads afterwards.
func (c *call) awaitBodyRelease(exchange *wasi.Exchange) {
	for flushed := false; c.hasBody() && !exchange.State().BodyReleased; flushed = true {
		if !flushed {
			_, _ = c.send(nil, true)
		}
		select {
		case <-exchange.Changed():
		case <-c.bodyEnded:
			return
		case <-c.ctx.Done():
			return
		case <-c.r.Context().Done():
			return
		}
	}
}
