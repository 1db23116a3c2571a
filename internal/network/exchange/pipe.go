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
	// uploadCapacity replaces PipeCapacity for an outgoing request, because a guest may have many of those under way.
	uploadCapacity = PipeCapacity / 2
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

// A Pipe carries a body from a guest to the goroutine that sends it. Its exported
// methods are the guest's.
//
// It has two buffers. The guest writes to one while the reader sends the other. Each stays on the guest's
// budget until its bytes have gone, and not merely until the reader has taken it.
type Pipe struct {
	writer *Waiter

	// These belong to the guest's goroutine.
	length    LengthError // Declared is -1 without a Content-Length
	unflushed bool
	readable  signal

	mu              sync.Mutex
	buffered, taken buffer
	copied          int // how much of taken has been read
	capacity        int
	end             error // io.EOF once the body is complete
	trailers        http.Header
	trailersCharge  Charge
	unread          bool // the reader has gone
}

// NewPipe starts the body of a request or a response, with a declared length or -1.
func (w *Waiter) NewPipe(declared int64, ofRequest bool) *Pipe {
	return &Pipe{writer: w, length: LengthError{Declared: declared, OfRequest: ofRequest}, capacity: UnattachedCapacity}
}

// attach gives the pipe a reader, which waits on readable, and lowers its capacity to the usual one.
func (p *Pipe) attach(readable signal) {
	p.mu.Lock()
	p.capacity, p.buffered.early = PipeCapacity, len(p.buffered.bytes())
	if p.length.OfRequest {
		p.capacity = uploadCapacity
	}
	p.mu.Unlock()
	p.readable = readable
	p.writer.flushLater(p)
}

// room returns how much may be written now. Nothing but a write makes it smaller, so a guest can rely on what it was
// told. After a write that was far too large, there is no room until those bytes have gone. The caller holds p.mu.
func (p *Pipe) room() int {
	excess := max(p.taken.backlog()-p.capacity, 0)
	return max(p.capacity-p.buffered.backlog()-excess, 0)
}

// Available returns how much may be written now. io.EOF says that nobody reads.
func (p *Pipe) Available() (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.unread || p.end != nil {
		return 0, io.EOF
	}
	room := p.room()
	if room == 0 {
		p.writer.Expect("the reader of a body that it writes")
	}
	return room, nil
}

// Put appends a copy of data, even past the pipe's capacity.
func (p *Pipe) Put(data []byte) error {
	p.length.Written += int64(len(data))
	if p.length.Declared >= 0 && p.length.Written > p.length.Declared {
		return p.Finish(nil)
	}
	if p.append(data) >= eagerFlush {
		p.readable.send()
	} else {
		p.writer.flushLater(p)
	}
	return nil
}

// append adds data to the buffer, and returns how many bytes the reader has yet to take.
func (p *Pipe) append(data []byte) (pending int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.unread {
		p.buffered.append(&p.writer.Budget, data)
	}
	return len(p.buffered.bytes())
}

// Finish completes the body, or fails it if its length is not the declared one. The pipe keeps the trailers.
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

// endWith ends the body, unless it has ended. It reports whether the reader will see this end.
func (p *Pipe) endWith(end error, trailers http.Header) (heard bool) {
	defer p.writer.flushLater(p)
	p.mu.Lock()
	defer p.mu.Unlock()
	heard = p.end == nil && !p.unread
	if heard && len(trailers) > 0 {
		p.trailersCharge = p.writer.Budget.Data()
		p.trailersCharge.Set(HeaderCost(trailers))
		p.trailers = trailers
	}
	if p.end == nil {
		p.end = end
	}
	return heard
}

// asReader runs one step of the reader under the lock, and wakes the guest if that has made room for it.
func (p *Pipe) asReader(step func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	wasFull := p.room() == 0
	step()
	if wasFull && p.room() > 0 {
		p.writer.wake.send()
	}
}

// swap frees the reader's buffer, and gives the reader what has been written since. The caller holds p.mu.
func (p *Pipe) swap() {
	p.taken.free()
	p.taken, p.buffered, p.copied = p.buffered, buffer{}, 0
}

// take lends the reader the bytes written since its last call, until its next or until giveBack. It also returns
// how the body ended, if it has: io.EOF when it is complete.
func (p *Pipe) take() (data []byte, end error) {
	p.asReader(func() {
		p.swap()
		data, end = p.taken.bytes(), p.end
	})
	return data, end
}

// giveBack says that the bytes from take have been sent.
func (p *Pipe) giveBack() { p.asReader(p.taken.free) }

// read copies bytes out of the pipe without waiting. It returns how the body ended only after the last bytes.
func (p *Pipe) read(to []byte) (n int, end error) {
	p.asReader(func() {
		if p.taken.data == nil {
			p.swap()
		}
		switch {
		case p.unread:
			end = io.ErrClosedPipe
		case p.taken.data == nil:
			end = p.end
		default:
			n = copy(to, p.taken.bytes()[p.copied:])
			if p.copied += n; p.copied == len(p.taken.bytes()) {
				p.taken.free()
			}
		}
	})
	return n, end
}

// hasFailed reports whether the body has ended in any way but complete.
func (p *Pipe) hasFailed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.end != nil && p.end != io.EOF
}

// hasBytes reports whether read would return some.
func (p *Pipe) hasBytes() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.taken.data != nil || p.buffered.data != nil
}

// finalTrailers returns the trailers of a complete body.
func (p *Pipe) finalTrailers() http.Header {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.trailers
}

// Abandon says that nobody will read the body, and frees all of it. Further writes fail.
// Any goroutine may call it, once the reader has no more use for what it has taken.
func (p *Pipe) Abandon() {
	p.stopReading()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.trailers = nil
	p.trailersCharge.Release()
}

// stopReading is like Abandon for a reader that still holds the trailers.
func (p *Pipe) stopReading() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.buffered.free()
	p.taken.free()
	p.unread = true
	if p.end == nil {
		p.writer.wake.send()
	}
}
