package wasi

import (
	"io"
	"sync"
	"time"
)

const (
	chunkSize  = 128 << 10
	flushDelay = time.Millisecond
)

var (
	chunks     = sync.Pool{New: func() any { return new([chunkSize]byte) }}
	noDeadline time.Time
)

// How a source's reader may be called.
type readerKind int

const (
	// blocking readers are read on another goroutine.
	blocking readerKind = iota
	// interruptible readers return when the guest's context ends, so a guest
	// that waits for nothing else can read them itself and save two thread switches.
	interruptible
	// immediate readers never wait.
	immediate
)

// A source lets a guest read from an io.Reader without blocking. It reads only
// on demand, one chunk at a time, which is what gives backpressure.
type source struct {
	reader     io.Reader
	kind       readerKind
	budget     *budget
	chunk      *[chunkSize]byte
	data       []byte
	err        error
	pending    chan readResult // set while another goroutine reads into chunk
	asked      bool
	flushTimer *time.Timer
}

type readResult struct {
	n   int
	err error
}

func emptySource() *source { return &source{err: io.EOF} }

func (s *source) settled() bool { return len(s.data) > 0 || s.err != nil }

func (s *source) buffer(h *Host) []byte {
	if s.chunk == nil {
		h.budget.spend(chunkSize)
		s.budget, s.chunk = &h.budget, chunks.Get().(*[chunkSize]byte)
	}
	return s.chunk[:]
}

func (s *source) accept(n int, err error) { s.data, s.err, s.asked = s.chunk[:n], err, false }

// ready reports whether take has bytes or an error, and starts a read if not.
func (s *source) ready(h *Host) bool {
	if s.pending != nil {
		select {
		case result := <-s.pending:
			s.pending = nil
			s.accept(result.n, result.err)
		default:
			return false
		}
	}
	switch {
	case s.settled():
	case s.kind == immediate:
		s.accept(io.ReadAtLeast(s.reader, s.buffer(h), 1))
	default:
		pending, reader, buffer := make(chan readResult, 1), s.reader, s.buffer(h)
		s.pending = pending
		go func() {
			n, err := reader.Read(buffer)
			pending <- readResult{n, err}
			h.wake.send()
		}()
	}
	return s.settled()
}

// await blocks until take has bytes or an error.
func (s *source) await(h *Host) {
	for !s.settled() && s.kind == interruptible && s.pending == nil {
		s.readDirectly(h)
	}
	for !s.ready(h) {
		h.sleep(noDeadline)
	}
}

// readDirectly cannot know if it will block. A body of known length is usually
// at hand, so the response is flushed only if the read does take a while.
func (s *source) readDirectly(h *Host) {
	x := h.exchange
	if x.ContentLength > 0 && len(h.unflushed) == 1 && h.unflushed[0].readable == x.changed {
		if s.flushTimer == nil {
			s.flushTimer = time.AfterFunc(flushDelay, x.changed.send)
		}
		s.flushTimer.Reset(flushDelay)
		defer s.flushTimer.Stop()
	} else {
		h.flush()
	}
	s.accept(s.reader.Read(s.buffer(h)))
	h.stopIfCancelled()
}

// take returns what has arrived, valid until the source's next use.
func (s *source) take(h *Host, limit int) ([]byte, error) {
	// A guest that gets nothing usually waits next, and can then read by itself.
	if !s.settled() && s.kind == interruptible && s.pending == nil && !s.asked {
		s.asked = true
		return nil, nil
	}
	if s.ready(h); len(s.data) == 0 {
		return nil, s.err
	}
	n := min(limit, len(s.data))
	taken := s.data[:n]
	s.data = s.data[n:]
	return taken, nil
}

func (s *source) close() {
	if s.chunk != nil {
		s.budget.refund(chunkSize)
		if s.pending == nil {
			chunks.Put(s.chunk)
		}
	}
	*s = source{err: io.EOF}
}
