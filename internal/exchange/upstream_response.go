package exchange

import (
	"container/list"
	"context"
	"io"
	"net/http"
	"time"
)

// How far a response's body is read ahead of a guest that has not begun to read, and of one that has.
const (
	unaskedWindow = 32 << 10
	readingWindow = 128 << 10
)

// StreamWindow must be the HTTP/2 transport's window for a stream. It holds that much of a
// body whether or not anybody reads, so that counts towards a guest's limit too.
const StreamWindow = 256 << 10

// An upstreamBody is a [Source] that its request's goroutine fills. All but the
// first four fields are under the set's lock.
type upstreamBody struct {
	set     *Upstreams
	cancel  context.CancelCauseFunc
	mayRead signal
	isHTTP2 bool

	// The guest reads from one buffer while bytes arrive in the other.
	arriving, reading []byte
	offset            int
	end               error
	trailers          http.Header

	asked, awaited bool
	size           int
	element        *list.Element
}

func (s *Upstreams) newBody(cancel context.CancelCauseFunc, isHTTP2 bool) *upstreamBody {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &upstreamBody{set: s, cancel: cancel, mayRead: newSignal(), isHTTP2: isHTTP2}
	b.element = s.bodies.PushBack(b)
	s.filling[b] = struct{}{}
	s.account(b)
	s.keepWithinMemory()
	s.advance()
	return b
}

// fill reads to the end. explain is given any error but io.EOF.
func (b *upstreamBody) fill(ctx context.Context, read func([]byte) (int, error), explain func(error) error, trailers func() http.Header) {
	chunk := chunks.Get().(*[ChunkSize]byte)
	defer chunks.Put(chunk)
	for {
		for !b.wantsMore() && ctx.Err() == nil {
			select {
			case <-b.mayRead:
			case <-ctx.Done():
			}
		}
		n, err := 0, ctx.Err()
		if err == nil {
			n, err = read(chunk[:readingWindow/2])
		}
		if err != nil && err != io.EOF {
			err = bodyError(explain(err))
		}
		b.arrive(chunk[:n], err, trailers)
		if err != nil {
			return
		}
	}
}

func (b *upstreamBody) wantsMore() bool {
	b.set.mu.Lock()
	defer b.set.mu.Unlock()
	if b.asked && !b.isHTTP2 && len(b.arriving) < readingWindow { // In HTTP/2 the transport reads ahead.
		return true
	}
	return len(b.arriving) < unaskedWindow || len(b.set.waiting) > 0 && !b.set.leavesUnread
}

func (b *upstreamBody) arrive(data []byte, end error, trailers func() http.Header) {
	s := b.set
	defer s.waiter.wake.send()
	s.mu.Lock()
	defer s.mu.Unlock()
	if b.end != nil {
		return
	}
	b.arriving, b.end, b.awaited = append(b.arriving, data...), end, false
	if end == io.EOF {
		b.trailers = trailers()
	}
	s.account(b)
	s.keepWithinMemory()
}

func (b *upstreamBody) finalTrailers() http.Header {
	b.set.mu.Lock()
	defer b.set.mu.Unlock()
	return b.trailers
}

// discard ends the body and drops its buffers. They are not reused, because the guest may still hold some of their
// bytes. The caller holds the set's lock.
func (b *upstreamBody) discard(cause error) {
	b.arriving, b.reading, b.offset, b.end = nil, nil, 0, bodyError(cause)
	b.set.account(b)
	b.cancel(cause)
}

// ask notes that the guest wants to read, and reports whether there are bytes or an end. The caller holds the set's
// lock.
func (b *upstreamBody) ask() bool {
	if b.offset == len(b.reading) && (len(b.arriving) > 0 || b.end != nil) {
		b.reading, b.arriving, b.offset = b.arriving, b.reading[:0], 0
		if b.end != nil {
			b.arriving = nil
		}
		if len(b.reading) == 0 {
			b.reading = nil // The guest may never close what it has read to the end.
		}
		b.set.account(b)
	}
	if b.element != nil {
		b.set.bodies.MoveToBack(b.element)
	}
	b.asked, b.awaited = true, b.offset == len(b.reading) && b.end == nil
	b.mayRead.send()
	return !b.awaited
}

func (b *upstreamBody) Ready() bool {
	b.set.mu.Lock()
	defer b.set.mu.Unlock()
	return b.ask()
}

func (b *upstreamBody) Await() {
	for !b.Ready() {
		b.set.waiter.Sleep(time.Time{})
	}
}

func (b *upstreamBody) Take(limit int) ([]byte, error) {
	b.set.mu.Lock()
	defer b.set.mu.Unlock()
	b.ask()
	data := b.reading[b.offset:]
	if len(data) == 0 {
		return nil, b.end
	}
	data = data[:min(len(data), limit)]
	b.offset += len(data)
	return data, nil
}

func (b *upstreamBody) Close() {
	b.set.mu.Lock()
	defer b.set.mu.Unlock()
	b.discard(io.EOF)
}
