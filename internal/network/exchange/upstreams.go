package exchange

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// maxUnderWay is how many slots a guest has for outgoing requests. A request holds one for as long as it holds a
	// connection.
	maxUnderWay = 64
	// maxWaiting bounds the requests that wait for a slot.
	maxWaiting = 10_000
	// maxFrameBuffers bounds what is set aside for the bodies that may go by HTTP/2, so that a guest is left room for
	// the bodies themselves.
	maxFrameBuffers = 32 * maxFrameBuffer
	// maxReceived bounds what is kept of the responses that one guest has yet to read.
	maxReceived = 32 << 20
	// stallPatience is how long an unread body may keep a slot that a request waits for.
	stallPatience = 5 * time.Second
)

var (
	// ErrAbandoned ends a response that its guest left unread while it sent others.
	ErrAbandoned = errors.New("the response was left unread, and later requests needed its slot or its memory")
	// ErrTooManyWaiting refuses a request that finds the queue full.
	ErrTooManyWaiting = fmt.Errorf("the guest has %d requests waiting to be sent", maxWaiting)
)

// Upstreams are the outgoing requests that a guest makes for one request. Past the limit they wait in order.
//
// A garbage-collected guest drops a response late or never, so an unread one must not keep its slot. Short bodies
// are read at once, and others when a request waits. Only once that has run out of memory or patience is a response
// thrown away, the one that has been left longest.
type Upstreams struct {
	waiter *Waiter
	// These are of the request for which the guest sends. client is nil for a command or a plugin.
	ctx         context.Context
	stopRequest func(cause error)
	client      *connection

	mu       sync.Mutex
	underWay int
	// frameBuffers is the sum of those of the requests under way.
	frameBuffers int
	waiting      []*transmission
	// responses holds those that take a slot or memory, least recently read first.
	responses list.List
	received  int
	filling   map[*upstreamResponse]struct{}
	// leavesUnread is set once a response has been thrown away. Such a guest will not read the next one either, so that
	// is not buffered.
	leavesUnread bool
	isClosed     bool
	stallTimer   *time.Timer
}

// NewUpstreams returns an empty set for the waiter's current request. x is that request's exchange, or nil.
func (w *Waiter) NewUpstreams(x *Exchange) *Upstreams {
	s := &Upstreams{waiter: w, ctx: w.ctx, stopRequest: w.stop, filling: map[*upstreamResponse]struct{}{}}
	if x != nil {
		s.client = &x.connection
	}
	w.Budget.upstreams.Store(s)
	return s
}

func (s *Upstreams) isQueueFull() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiting) >= maxWaiting
}

func (s *Upstreams) enqueue(t *transmission) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = append(s.waiting, t)
	s.advance()
}

// answer gives a request its response, or else the reason that it has none.
func (s *Upstreams) answer(u *Upstream, r *upstreamResponse, err error) {
	defer s.waiter.wake.send()
	s.mu.Lock()
	defer s.mu.Unlock()
	if r == nil {
		u.err = err
		return
	}
	u.response = r
	if s.isClosed || u.err != nil { // Nobody is left to take it.
		r.discard(ErrAbandoned)
		return
	}
	r.element = s.responses.PushBack(r)
	s.filling[r] = struct{}{}
	s.account(r)
	s.keepWithinMemory()
	s.advance()
}

// Close gives up every response that is left, so that an instance that is used again carries none along.
func (s *Upstreams) Close() {
	s.waiter.Budget.upstreams.CompareAndSwap(s, nil)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.isClosed = true
	for s.responses.Len() > 0 {
		s.responses.Front().Value.(*upstreamResponse).discard(ErrAbandoned)
	}
}

// makeRoom gives up unread responses until the guest is under its ceiling, and reports whether it is. s may be nil.
func (s *Upstreams) makeRoom() bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keepWithinMemory()
}

func (s *Upstreams) releaseSlot() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.underWay--
	s.advance()
}

func (s *Upstreams) releaseFrameBuffer(charge *Charge) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if charge.Bytes() > 0 {
		s.frameBuffers -= charge.Bytes()
		charge.Release()
		s.advance()
	}
}

// The methods below need s.mu.

// advance starts as many queued requests as there are free slots, and works on freeing slots for the rest.
func (s *Upstreams) advance() {
	for len(s.waiting) > 0 && s.takeSlot(s.waiting[0]) {
		bug.Go(s.waiting[0].run, s.stopRequest)
		s.waiting[0] = nil
		s.waiting = s.waiting[1:]
	}
	if s.stallTimer != nil {
		s.stallTimer.Stop()
	}
	if len(s.waiting) > 0 {
		s.freeSlots()
	}
}

// takeSlot gives a request a slot and sets memory aside for its connection, and reports whether it could. A guest that
// is short of memory has fewer slots, but always one.
func (s *Upstreams) takeSlot(t *transmission) bool {
	const cost = sendingCost + connectionCost + headRoom
	frameBuffer := t.frameBufferSize()
	isFull := s.underWay == maxUnderWay || s.frameBuffers+frameBuffer > maxFrameBuffers
	if isFull || s.underWay > 0 && !s.waiter.Budget.hasRoomFor(cost-t.overhead.Bytes()+frameBuffer) {
		return false
	}
	t.overhead.force(cost)
	t.frameBuffer.force(frameBuffer)
	s.frameBuffers += frameBuffer
	s.underWay++
	return true
}

func holdsSlot(r *upstreamResponse) bool { return r.end == nil }

// freeSlots works on getting slots for the requests that wait. It has the open responses read to their end, and gives
// up the oldest if nothing has moved after stallPatience. If the guest is known to leave responses unread, and those
// hold every slot, it gives one up at once.
func (s *Upstreams) freeSlots() {
	if s.leavesUnread && len(s.filling) == s.underWay {
		s.abandonOldest(holdsSlot)
	}
	for r := range s.filling {
		r.mayRead.send()
	}
	s.stallTimer = bug.AfterFunc(stallPatience, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.waiting) > 0 {
			s.abandonOldest(holdsSlot)
			s.advance()
		}
	}, s.stopRequest)
}

// abandonOldest gives up the least recently read response that matches and that the guest is not waiting for.
func (s *Upstreams) abandonOldest(matches func(*upstreamResponse) bool) (found bool) {
	for e := s.responses.Front(); e != nil; e = e.Next() {
		if r := e.Value.(*upstreamResponse); !r.awaited && matches(r) {
			s.leavesUnread = true
			r.discard(ErrAbandoned)
			return true
		}
	}
	return false
}

// account records a change in what a response holds. The memory is there already, so keepWithinMemory must follow if
// it has grown.
func (s *Upstreams) account(r *upstreamResponse) {
	size := r.size()
	s.received += size - r.unread.Bytes()
	r.unread.force(size)
	if r.end != nil {
		delete(s.filling, r)
	}
	if size == 0 && r.end != nil && r.element != nil {
		s.responses.Remove(r.element)
		r.element = nil
	}
}

// hasRoomFor reports whether responses could hold this many more bytes.
func (s *Upstreams) hasRoomFor(bytes int) bool {
	return s.received+bytes <= maxReceived && s.waiter.Budget.hasRoomFor(bytes)
}

// keepWithinMemory gives up responses while they take too much, and reports whether that was enough.
func (s *Upstreams) keepWithinMemory() bool {
	holdsMemory := func(r *upstreamResponse) bool { return r.unread.Bytes() > 0 }
	wasBuffering := !s.leavesUnread
	for !s.hasRoomFor(0) && s.abandonOldest(holdsMemory) {
	}
	fits := s.hasRoomFor(0)
	if wasBuffering && s.leavesUnread { // The bodies that a request waits for are no longer being read.
		s.advance()
	}
	return fits
}
