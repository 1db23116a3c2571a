package exchange

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
)

const (
	// PipeCapacity is how far a guest may get ahead of whoever reads its body.
	PipeCapacity = 256 << 10
	// UnattachedCapacity is for guests that write a whole body before they send
	// its head. wasmtime lets them get this far.
	UnattachedCapacity = 2 << 20
	// eagerFlush is enough to be worth sending while the guest goes on.
	eagerFlush = 64 << 10
)

// ErrUnfinishedBody ends a body that its guest left open.
var ErrUnfinishedBody = errors.New("the guest did not finish the body")

// A LengthError ends a body that is not as long as it was declared to be.
type LengthError struct {
	Written, Declared int64
	OfRequest         bool
}

func (e *LengthError) Error() string {
	return fmt.Sprintf("the guest wrote %d bytes of a body whose Content-Length is %d", e.Written, e.Declared)
}

var pipeBuffers = sync.Pool{New: func() any { return new([]byte) }}

// A Pipe carries a body from a guest to the goroutine that sends it. Its exported
// methods are the guest's.
type Pipe struct {
	writer *Waiter

	// These belong to the guest's goroutine.
	length    LengthError // Declared is -1 without a Content-Length
	unflushed bool
	readable  signal

	taken *[]byte // the reader's

	mu       sync.Mutex
	buffered *[]byte
	capacity int
	end      error // io.EOF once the body is complete
	trailers http.Header
	unread   bool // the reader has gone
}

// NewPipe starts the body of a request or a response, with a declared length or -1.
func (w *Waiter) NewPipe(declared int64, ofRequest bool) *Pipe {
	return &Pipe{writer: w, length: LengthError{Declared: declared, OfRequest: ofRequest}, capacity: UnattachedCapacity}
}

// attach names the signal that the reader waits on.
func (p *Pipe) attach(readable signal) {
	p.mu.Lock()
	p.capacity = PipeCapacity + p.pending()
	p.mu.Unlock()
	p.readable = readable
	p.writer.flushLater(p)
}

// pending returns how many bytes the reader has yet to take. The caller holds p.mu.
func (p *Pipe) pending() int {
	if p.buffered == nil {
		return 0
	}
	return len(*p.buffered)
}

// Available returns how much may be written now. io.EOF says that nobody reads.
func (p *Pipe) Available() (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.unread || p.end != nil {
		return 0, io.EOF
	}
	return max(p.capacity-p.pending(), 0), nil
}

// Put appends a copy of data, even past the pipe's capacity.
func (p *Pipe) Put(data []byte) error {
	p.length.Written += int64(len(data))
	if p.length.Declared >= 0 && p.length.Written > p.length.Declared {
		return p.Finish(nil)
	}
	p.writer.Budget.Spend(len(data))
	p.mu.Lock()
	if p.unread {
		p.writer.Budget.Refund(len(data))
	} else {
		if p.buffered == nil {
			p.buffered = pipeBuffers.Get().(*[]byte)
		}
		*p.buffered = append(*p.buffered, data...)
	}
	eager := p.pending() >= eagerFlush
	p.mu.Unlock()
	if eager {
		p.readable.send()
	} else {
		p.writer.flushLater(p)
	}
	return nil
}

// Finish completes the body, or fails it if its length is not the declared one.
func (p *Pipe) Finish(trailers http.Header) error {
	if p.length.Declared >= 0 && p.length.Written != p.length.Declared {
		err := new(p.length)
		p.endWith(err, nil)
		return err
	}
	p.endWith(io.EOF, trailers)
	return nil
}

// Fail ends the body so that it cannot pass as complete, unless it has ended.
func (p *Pipe) Fail(cause error) { p.endWith(cause, nil) }

// endWith reports whether the reader will hear of this end.
func (p *Pipe) endWith(end error, trailers http.Header) (heard bool) {
	p.mu.Lock()
	heard = p.end == nil && !p.unread
	if p.end == nil {
		p.end, p.trailers = end, trailers
	}
	p.mu.Unlock()
	p.writer.flushLater(p)
	return heard
}

// take returns the bytes written since its last call, valid until its next, and
// how the body ended, if it has: io.EOF when it is complete.
func (p *Pipe) take() (data []byte, end error) {
	recycle(p.taken)
	p.mu.Lock()
	wasFull := p.pending() >= p.capacity
	p.taken, p.buffered, end = p.buffered, nil, p.end
	p.mu.Unlock()
	if p.taken != nil {
		data = *p.taken
		p.writer.Budget.Refund(len(data))
	}
	if wasFull {
		p.writer.wake.send()
	}
	return data, end
}

// finalTrailers returns the trailers of a complete body.
func (p *Pipe) finalTrailers() http.Header {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.trailers
}

// close is for the reader: it frees the buffers, and further writes fail.
func (p *Pipe) close() {
	recycle(p.taken)
	p.taken = nil
	p.Abandon()
}

// Abandon says that nobody will read the body. Any goroutine may call it.
func (p *Pipe) Abandon() {
	p.mu.Lock()
	p.writer.Budget.Refund(p.pending())
	recycle(p.buffered)
	p.buffered, p.unread = nil, true
	open := p.end == nil
	p.mu.Unlock()
	if open {
		p.writer.wake.send()
	}
}

func recycle(buffer *[]byte) {
	if buffer != nil && cap(*buffer) <= 2*PipeCapacity {
		*buffer = (*buffer)[:0]
		pipeBuffers.Put(buffer)
	}
}
