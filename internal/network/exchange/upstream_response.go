package exchange

import (
	"container/list"
	"context"
	"io"
	"net/http"
	"sync"
	"time"
)

// How far a response's body is read ahead of a guest that has not begun to read, and of one that has.
const (
	unaskedWindow = 32 << 10
	readingWindow = 128 << 10
	// readSize is how much is read from the network at once.
	readSize = readingWindow / 2
)

// StreamWindow must be the HTTP/2 transport's window for a stream. It holds that much of a
// body whether or not anybody reads, so that counts towards a guest's limit too.
const StreamWindow = 256 << 10

var readBuffers = sync.Pool{New: func() any { return new([readSize]byte) }}

// An upstreamResponse is all of a response that its guest has yet to read: the head, some of the body, and the
// trailers. It is the [Source] of the body, which its request's goroutine fills. All but the first five fields are
// under the set's lock.
type upstreamResponse struct {
	set     *Upstreams
	cancel  context.CancelCauseFunc
	mayRead signal
	isHTTP2 bool
	status  int

	// header is nil once the guest has taken it, or the response has been given up.
	header, trailers http.Header
	// fieldsCost is the size of those two.
	fieldsCost int
	// The guest reads from one buffer while bytes arrive in the other.
	arriving, reading []byte
	offset            int
	end               error

	// asked says that the guest has begun to read the body, and awaited that it is waiting for more.
	asked, awaited bool
	// readsToEnd says that the sender must not be kept waiting.
	readsToEnd bool
	// unread is the charge for all that the response holds. records is the request's own charge, which moves here when
	// the guest takes the head.
	unread, records Charge
	element         *list.Element
}

func newUpstreamResponse(u *Upstream, from *http.Response) *upstreamResponse {
	r := &upstreamResponse{
		set: u.set, cancel: u.cancel, mayRead: newSignal(), isHTTP2: from.ProtoMajor == 2,
		status: from.StatusCode, header: from.Header, fieldsCost: HeaderCost(from.Header), unread: u.set.waiter.Budget.Overhead(),
	}
	if r.header == nil {
		r.header = http.Header{}
	}
	return r
}

// size returns how much memory the response holds. The caller holds the set's lock.
func (r *upstreamResponse) size() int {
	size := r.fieldsCost + cap(r.arriving) + cap(r.reading)
	if r.isHTTP2 && r.end == nil {
		size += StreamWindow
	}
	return size
}

// takeHeader returns the header and stops charging for it. The caller holds the set's lock.
func (r *upstreamResponse) takeHeader() http.Header {
	header := r.header
	r.header, r.fieldsCost = nil, HeaderCost(r.trailers)
	r.set.account(r)
	return header
}

// fill reads the body from the network to its end, pausing while enough is buffered. It passes any error but io.EOF
// through explain.
func (r *upstreamResponse) fill(ctx context.Context, read func([]byte) (int, error), explain func(error) error, trailers func() http.Header) {
	buffer := readBuffers.Get().(*[readSize]byte)
	defer readBuffers.Put(buffer)
	for {
		for !r.wantsMore() && ctx.Err() == nil {
			select {
			case <-r.mayRead:
			case <-ctx.Done():
			}
		}
		n, err := 0, ctx.Err()
		if err == nil {
			n, err = read(buffer[:])
		}
		if err != nil && err != io.EOF {
			err = bodyError(explain(err))
		}
		r.arrive(buffer[:n], err, trailers)
		if err != nil {
			return
		}
	}
}

func (r *upstreamResponse) wantsMore() bool {
	r.set.mu.Lock()
	defer r.set.mu.Unlock()
	switch {
	case r.asked && !r.isHTTP2 && len(r.arriving) < readingWindow: // In HTTP/2 the transport reads ahead.
		return true
	case r.readsToEnd && r.mayGrow():
		return true
	}
	return len(r.arriving) < unaskedWindow || len(r.set.waiting) > 0 && !r.set.leavesUnread
}

// mayGrow reports whether one more read would fit without any response being given up. The caller holds the set's
// lock.
func (r *upstreamResponse) mayGrow() bool {
	return r.set.hasRoomFor(cap(r.arriving)/4 + 2*readSize) // That is the most by which append grows a large buffer.
}

func (r *upstreamResponse) arrive(data []byte, end error, trailers func() http.Header) {
	s := r.set
	defer s.waiter.wake.send()
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.end != nil {
		return
	}
	r.arriving, r.end, r.awaited = append(r.arriving, data...), end, false
	if end == io.EOF {
		r.trailers = trailers()
		r.fieldsCost += HeaderCost(r.trailers)
	}
	s.account(r)
	s.keepWithinMemory()
}

func (r *upstreamResponse) finalTrailers() http.Header {
	r.set.mu.Lock()
	defer r.set.mu.Unlock()
	return r.trailers
}

// discard ends the body and drops all that the response holds. The buffers are not reused, because the guest may still
// hold some of their bytes. The caller holds the set's lock.
func (r *upstreamResponse) discard(cause error) {
	r.header, r.trailers, r.fieldsCost = nil, nil, 0
	r.arriving, r.reading, r.offset, r.end = nil, nil, 0, bodyError(cause)
	r.set.account(r)
	r.cancel(cause)
}

// ask notes that the guest wants to read, and reports whether there are bytes or an end. The caller holds the set's
// lock.
func (r *upstreamResponse) ask() bool {
	if r.offset == len(r.reading) && (len(r.arriving) > 0 || r.end != nil) {
		r.reading, r.arriving, r.offset = r.arriving, r.reading[:0], 0
		if r.end != nil || cap(r.arriving) > 2*readingWindow {
			r.arriving = nil
		}
		if len(r.reading) == 0 {
			r.reading = nil // The guest may never close what it has read to the end.
		}
		r.set.account(r)
	}
	if r.element != nil {
		r.set.responses.MoveToBack(r.element)
	}
	r.asked, r.awaited = true, r.offset == len(r.reading) && r.end == nil
	r.mayRead.send()
	if r.awaited {
		r.set.waiter.Expect("the body of an outgoing request's response")
	}
	return !r.awaited
}

func (r *upstreamResponse) Ready() bool {
	r.set.mu.Lock()
	defer r.set.mu.Unlock()
	return r.ask()
}

func (r *upstreamResponse) Await() {
	for !r.Ready() {
		r.set.waiter.Sleep(time.Time{})
	}
}

func (r *upstreamResponse) Take(limit int) ([]byte, error) {
	r.set.mu.Lock()
	defer r.set.mu.Unlock()
	r.ask()
	data := r.reading[r.offset:]
	if len(data) == 0 {
		return nil, r.end
	}
	data = data[:min(len(data), limit)]
	r.offset += len(data)
	return data, nil
}

func (r *upstreamResponse) Close() {
	r.set.mu.Lock()
	defer r.set.mu.Unlock()
	r.discard(io.EOF)
	r.records.Release()
}
