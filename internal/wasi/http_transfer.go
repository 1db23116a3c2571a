package wasi

import (
	"cmp"
	"context"
	"io"
	"maps"
	"net/http"
	"net/http/httptrace"
	"sync"
	"time"
)

// pipeReader is an outgoing request's body.
type pipeReader struct {
	ctx              context.Context
	pipe             *Pipe
	readable, closed signal
	trailers         http.Header // the request's, which Go reads after the body
	data             []byte
	end              error
}

func (r *pipeReader) Read(p []byte) (int, error) {
	for len(r.data) == 0 && r.end == nil {
		if r.data, r.end = r.pipe.Take(); len(r.data) > 0 || r.end != nil {
			break
		}
		select {
		case <-r.readable:
		case <-r.closed:
			r.end = io.ErrClosedPipe
		case <-r.ctx.Done():
			r.end = context.Cause(r.ctx)
		}
	}
	if len(r.data) > 0 {
		n := copy(p, r.data)
		r.data = r.data[n:]
		return n, nil
	}
	if r.end == io.EOF && r.trailers != nil {
		maps.Copy(r.trailers, r.pipe.Trailers())
	}
	return 0, r.end
}

// Close may be called during a Read.
func (r *pipeReader) Close() error {
	r.pipe.abandon()
	r.closed.send()
	return nil
}

// A watchdog ends an outgoing request that stays too long in one phase. Without
// a timeout from the guest, only the guest's own deadline applies.
type watchdog struct {
	options requestOptions
	cancel  context.CancelCauseFunc

	mu    sync.Mutex
	timer *time.Timer
}

func newWatchdog(options *requestOptions, cancel context.CancelCauseFunc) *watchdog {
	w := &watchdog{cancel: cancel}
	if options != nil {
		w.options = *options
	}
	return w
}

// watch times connecting and then the wait for the response's head.
func (w *watchdog) watch(ctx context.Context) context.Context {
	w.start(connectTimeout, "connection-timeout")
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(httptrace.GotConnInfo) { w.start(firstByteTimeout, "connection-read-timeout") },
	})
}

func (w *watchdog) start(phase int, code string) {
	w.stop()
	if timeout := w.options.timeouts[phase]; timeout.Some {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.timer = time.AfterFunc(nanoseconds(timeout.Value), func() { w.cancel(errorCode(code)) })
	}
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
	}
}

// watchedReader is a response's body under the between-bytes timeout.
type watchedReader struct {
	ctx      context.Context
	body     io.Reader
	watchdog *watchdog
	ended    func()
}

func (r *watchedReader) Read(p []byte) (int, error) {
	r.watchdog.start(betweenBytesTimeout, "connection-read-timeout")
	n, err := r.body.Read(p)
	r.watchdog.stop()
	if err != nil {
		r.ended()
		if err != io.EOF {
			err = cmp.Or(context.Cause(r.ctx), err)
		}
	}
	return n, err
}
