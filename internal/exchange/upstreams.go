package exchange

import (
	"container/list"
	"errors"
	"sync"
	"time"
)

const (
	// maxUnderWay is how many slots a guest has for outgoing requests. A request holds one for as long as it holds a
	// connection.
	maxUnderWay = 64
	// maxReceived bounds what is kept of the bodies that one guest has yet to read.
	maxReceived = 32 << 20
	// stallPatience is how long an unread body may keep a slot that a request waits for.
	stallPatience = 5 * time.Second
)

// ErrAbandoned ends a response that its guest left unread while it sent others.
var ErrAbandoned = errors.New("the response was left unread, and later requests needed its slot")

// Upstreams are the outgoing requests that a guest makes for one request. Past the limit they wait in order.
//
// A garbage-collected guest drops a response late or never, so an unread one must not keep its slot. Short bodies
// are read at once, and others when a request waits. Only once that has run out of memory or patience is a body
// thrown away, the one that has been left longest.
type Upstreams struct {
	waiter *Waiter

	mu       sync.Mutex
	underWay int
	waiting  []*Upstream
	// bodies holds those that take a slot or memory, least recently read first.
	bodies   list.List
	received int
	filling  map[*upstreamBody]struct{}
	// leavesUnread is set once a body has been thrown away. Such a guest will not read the next one either, so that is
	// not buffered.
	leavesUnread bool
	stallTimer   *time.Timer
}

// NewUpstreams returns an empty set for the waiter's guest.
func (w *Waiter) NewUpstreams() *Upstreams {
	return &Upstreams{waiter: w, filling: map[*upstreamBody]struct{}{}}
}

func (s *Upstreams) enqueue(u *Upstream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = append(s.waiting, u)
	s.advance()
}

// Close gives up every body that is left, so that an instance that is used again carries none along.
func (s *Upstreams) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.bodies.Len() > 0 {
		s.bodies.Front().Value.(*upstreamBody).discard(ErrAbandoned)
	}
}

func (s *Upstreams) releaseSlot() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.underWay--
	s.advance()
}

// The methods below need s.mu.

// advance starts as many queued requests as there are free slots, and works on freeing slots for the rest.
func (s *Upstreams) advance() {
	for len(s.waiting) > 0 && s.underWay < maxUnderWay {
		s.underWay++
		go s.waiting[0].run()
		s.waiting[0] = nil
		s.waiting = s.waiting[1:]
	}
	if s.stallTimer != nil {
		s.stallTimer.Stop()
	}
	if len(s.waiting) > 0 {
		s.press()
	}
}

func holdsSlot(b *upstreamBody) bool { return b.end == nil }

func (s *Upstreams) press() {
	if s.leavesUnread && len(s.filling) == s.underWay {
		s.abandonOldest(holdsSlot)
	}
	for b := range s.filling {
		b.mayRead.send()
	}
	s.stallTimer = time.AfterFunc(stallPatience, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.waiting) > 0 {
			s.abandonOldest(holdsSlot)
			s.advance()
		}
	})
}

func (s *Upstreams) abandonOldest(matches func(*upstreamBody) bool) (found bool) {
	for e := s.bodies.Front(); e != nil; e = e.Next() {
		if b := e.Value.(*upstreamBody); !b.awaited && matches(b) {
			s.leavesUnread = true
			b.discard(ErrAbandoned)
			return true
		}
	}
	return false
}

// account records a change in what a body holds.
func (s *Upstreams) account(b *upstreamBody) {
	size := cap(b.arriving) + cap(b.reading)
	if b.isHTTP2 && b.end == nil {
		size += StreamWindow
	}
	s.received += size - b.size
	b.size = size
	if b.end != nil {
		delete(s.filling, b)
	}
	if size == 0 && b.end != nil && b.element != nil {
		s.bodies.Remove(b.element)
		b.element = nil
	}
}

func (s *Upstreams) keepWithinMemory() {
	holdsMemory := func(b *upstreamBody) bool { return b.size > 0 }
	wasSaving := !s.leavesUnread
	for s.received > maxReceived && s.abandonOldest(holdsMemory) {
	}
	if wasSaving && s.leavesUnread { // The bodies that a request waits for are no longer being read.
		s.advance()
	}
}
