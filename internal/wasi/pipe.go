package wasi

import (
	"io"
	"net/http"
	"sync"
)

const (
	pipeCapacity = 256 << 10
	// Some guests write a whole body before they send its head. wasmtime lets
	// them get this far.
	unattachedCapacity = 2 << 20
	// eagerFlush is enough to be worth sending while the guest goes on.
	eagerFlush = 64 << 10
)

var pipeBuffers = sync.Pool{New: func() any { return new([]byte) }}

// A Pipe carries a body from a guest to the goroutine that sends it.
type Pipe struct {
	// These belong to the guest's goroutine.
	declared, written int64 // declared is -1 without a Content-Length
	sizeError         string
	unflushed         bool
	readable          signal

	writable signal
	budget   *budget
	taken    *[]byte // the reader's

	mu       sync.Mutex
	buffered *[]byte
	capacity int
	end      error // io.EOF once the body is complete
	trailers http.Header
	unread   bool // the reader has gone
}

// newPipe takes the error-code case that reports a wrong length.
func newPipe(h *Host, declared int64, sizeError string) *Pipe {
	return &Pipe{declared: declared, sizeError: sizeError, writable: h.wake, budget: &h.budget, capacity: unattachedCapacity}
}

// attach names the signal that the reader waits on.
func (p *Pipe) attach(h *Host, readable signal) {
	p.mu.Lock()
	p.capacity = pipeCapacity + p.length()
	p.mu.Unlock()
	p.readable = readable
	h.flushLater(p)
}

func (p *Pipe) length() int {
	if p.buffered == nil {
		return 0
	}
	return len(*p.buffered)
}

func (p *Pipe) room() (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.unread || p.end != nil {
		return 0, io.EOF
	}
	return max(p.capacity-p.length(), 0), nil
}

func (p *Pipe) write(h *Host, data []byte) error {
	if p.written += int64(len(data)); p.declared >= 0 && p.written > p.declared {
		return p.finish(h, nil)
	}
	p.budget.spend(len(data))
	p.mu.Lock()
	if p.unread {
		p.budget.refund(len(data))
	} else {
		if p.buffered == nil {
			p.buffered = pipeBuffers.Get().(*[]byte)
		}
		*p.buffered = append(*p.buffered, data...)
	}
	eager := p.length() >= eagerFlush
	p.mu.Unlock()
	if eager {
		p.readable.send()
	} else if p.readable != nil {
		h.flushLater(p)
	}
	return nil
}

// finish completes the body, or fails it if its length is not the declared one.
func (p *Pipe) finish(h *Host, trailers http.Header) error {
	if p.declared >= 0 && p.written != p.declared {
		err := bodySizeError(p.sizeError, p.written, p.declared)
		p.endWith(h, err, nil)
		return err
	}
	p.endWith(h, io.EOF, trailers)
	return nil
}

// endWith ends the body, unless it has ended.
func (p *Pipe) endWith(h *Host, end error, trailers http.Header) {
	p.mu.Lock()
	if p.end == nil {
		p.end, p.trailers = end, trailers
	}
	p.mu.Unlock()
	if p.readable != nil {
		h.flushLater(p)
	}
}

// Take returns the bytes written since its last call, valid until its next, and
// how the body ended, if it has: io.EOF when it is complete.
func (p *Pipe) Take() (data []byte, end error) {
	recycle(p.taken)
	p.mu.Lock()
	wasFull := p.length() >= p.capacity
	p.taken, p.buffered, end = p.buffered, nil, p.end
	p.mu.Unlock()
	if p.taken != nil {
		data = *p.taken
		p.budget.refund(len(data))
	}
	if wasFull {
		p.writable.send()
	}
	return data, end
}

// Trailers returns the trailers of a complete body.
func (p *Pipe) Trailers() http.Header {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.trailers
}

// Close is for the reader: it frees the buffers, and further writes fail.
func (p *Pipe) Close() {
	recycle(p.taken)
	p.taken = nil
	p.abandon()
}

// abandon is the part of Close that is safe while the reader still holds bytes.
func (p *Pipe) abandon() {
	p.mu.Lock()
	p.budget.refund(p.length())
	recycle(p.buffered)
	p.buffered, p.unread = nil, true
	open := p.end == nil
	p.mu.Unlock()
	if open {
		p.writable.send()
	}
}

func recycle(buffer *[]byte) {
	if buffer != nil && cap(*buffer) <= 2*pipeCapacity {
		*buffer = (*buffer)[:0]
		pipeBuffers.Put(buffer)
	}
}
