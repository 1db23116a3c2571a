package exchange

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// ServeLocally answers an outgoing request with a handler in this process, as if that were a server
// on the network. Both bodies stream. The request's URL has only a scheme and a host, and target is the rest.
func ServeLocally(handle http.HandlerFunc, outgoing *http.Request, target string) (*http.Response, error) {
	address, err := url.ParseRequestURI(target)
	if err != nil {
		return nil, errors.Unwrap(err) // Without the target, which may hold secrets.
	}
	if trace := httptrace.ContextClientTrace(outgoing.Context()); trace != nil && trace.GotConn != nil {
		trace.GotConn(httptrace.GotConnInfo{})
	}
	ctx, leave := context.WithCancel(outgoing.Context())
	r := outgoing.WithContext(ctx)
	r.URL, r.RequestURI, r.Host, r.RemoteAddr = address, target, outgoing.URL.Host, "0.0.0.0:0"
	r.Proto, r.ProtoMajor, r.ProtoMinor = "HTTP/1.1", 1, 1
	if r.Body == nil {
		r.Body = http.NoBody
	} else if r.Body != http.NoBody && r.ContentLength == 0 {
		r.ContentLength = -1
	}
	removeUnset(r.Header)

	reader, writer := io.Pipe()
	w := &localWriter{request: r, header: http.Header{}, pipe: writer, answered: make(chan struct{}), left: -1}
	w.response = &http.Response{ProtoMajor: 1, ProtoMinor: 1, Body: reader, Trailer: http.Header{}}
	w.caller, _ = ctx.Value(upstreamKey{}).(*Upstream)
	unwatch := bug.AfterDone(ctx, func() { _ = reader.CloseWithError(context.Cause(ctx)) }, nil)
	bug.Go(func() {
		defer leave()
		defer unwatch()
		handle(w, r)
		w.finish(false)
	}, func(error) { w.finish(true) })
	// It is the caller's context that counts here. ctx ends a moment later, and also when the handler has returned.
	select {
	case <-w.answered:
		return w.response, nil
	case <-outgoing.Context().Done():
		return nil, context.Cause(outgoing.Context())
	}
}

// removeUnset drops the names that are there only to keep net/http from adding them.
func removeUnset(header http.Header) {
	for name, values := range header {
		if len(values) == 0 {
			delete(header, name)
		}
	}
}

// A localWriter is the [http.ResponseWriter] of a local request. Nothing is buffered.
type localWriter struct {
	caller   *Upstream // may be nil
	request  *http.Request
	header   http.Header
	response *http.Response
	pipe     *io.PipeWriter
	answered chan struct{}
	once     sync.Once
	// left is how much of a declared length has yet to be written, or -1.
	left int
}

func (w *localWriter) Header() http.Header { return w.header }

func (w *localWriter) WriteHeader(status int) {
	w.once.Do(func() {
		w.response.StatusCode, w.response.Header = status, w.header.Clone()
		removeUnset(w.response.Header)
		delete(w.response.Header, "Transfer-Encoding")
		if length, err := strconv.Atoi(w.header.Get("Content-Length")); err == nil {
			w.left = length
		}
		if w.request.Method == http.MethodHead {
			w.left = 0
		}
		w.endAtLength()
		close(w.answered)
	})
}

// endAtLength ends the body as soon as its declared length has been written. A network client would see the end then
// too, even if the handler goes on.
func (w *localWriter) endAtLength() {
	if w.left == 0 {
		_ = w.pipe.Close()
	}
}

func (w *localWriter) Write(p []byte) (int, error) {
	if w.WriteHeader(http.StatusOK); w.left == 0 {
		return len(p), nil
	}
	n, err := w.pipe.Write(p)
	if w.left > 0 {
		w.left = max(w.left-n, 0)
		w.endAtLength()
	}
	return n, err
}

// SetReadDeadline supports only pastDeadline, with which Stop interrupts a transfer. So does SetWriteDeadline.
func (w *localWriter) SetReadDeadline(deadline time.Time) error {
	if deadline != pastDeadline {
		return http.ErrNotSupported
	}
	return w.request.Body.Close()
}

func (w *localWriter) SetWriteDeadline(deadline time.Time) error {
	if deadline != pastDeadline {
		return http.ErrNotSupported
	}
	return w.pipe.CloseWithError(io.ErrUnexpectedEOF)
}

// finish ends the response. A handler that aborts, or falls short of its length, must not look complete.
func (w *localWriter) finish(aborted bool) {
	_ = w.request.Body.Close()
	if aborted {
		w.WriteHeader(http.StatusInternalServerError)
	}
	if w.WriteHeader(http.StatusOK); w.left == 0 {
		return
	}
	if aborted || w.left > 0 {
		_ = w.pipe.CloseWithError(io.ErrUnexpectedEOF)
		return
	}
	// Whoever reads the body looks at its trailers only after a proper end.
	for name, values := range w.header {
		if name, isTrailer := strings.CutPrefix(name, http.TrailerPrefix); isTrailer {
			w.response.Trailer[name] = values
		}
	}
	_ = w.pipe.Close()
}
