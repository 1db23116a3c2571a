package exchange

import (
	"context"
	"io"
	"sync"
)

// A pipeReader lets a Go program read what a guest writes.
type pipeReader struct {
	ctx     context.Context
	pipe    *Pipe
	closed  chan struct{}
	onClose func()
	// readLock lets only one Read wait for the pipe's signal, which wakes only one.
	readLock sync.Mutex
}

// Reader returns the other end of the pipe, for any goroutine. Once ctx has ended, a Read that would
// have to wait fails. onClose is called at the first Close, before the guest can see it.
func (p *Pipe) Reader(ctx context.Context, onClose func()) io.ReadCloser {
	p.attach(newSignal())
	r := &pipeReader{ctx: ctx, pipe: p, closed: make(chan struct{})}
	r.onClose = sync.OnceFunc(func() {
		close(r.closed)
		onClose()
		p.Abandon()
	})
	return r
}

func (r *pipeReader) Read(p []byte) (int, error) {
	r.readLock.Lock()
	defer r.readLock.Unlock()
	for {
		select {
		case <-r.closed:
			return 0, io.ErrClosedPipe
		default:
		}
		// The cause is read first, so that all which the guest wrote before it stopped is still taken.
		stopped := context.Cause(r.ctx)
		n, end := r.pipe.read(p)
		switch {
		case n > 0 || len(p) == 0:
			return n, nil
		case end != nil:
			return 0, end
		case stopped != nil:
			return 0, stopped
		}
		select {
		case <-r.pipe.readable:
		case <-r.closed:
		case <-r.ctx.Done():
		}
	}
}

// Close may be called during a Read.
func (r *pipeReader) Close() error {
	r.onClose()
	return nil
}
