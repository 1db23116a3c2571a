package exchange

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// ChunkSize is the most that a source reads at once.
	ChunkSize  = 128 << 10
	flushDelay = time.Millisecond
)

// A chunk is what a source reads into, with its charge.
type chunk struct {
	bytes  *[ChunkSize]byte
	charge Charge
	// users counts the source, and a goroutine that is reading into the chunk. That may outlast the source.
	users atomic.Int32
}

var chunkPool = sync.Pool{New: func() any { return new([ChunkSize]byte) }}

func newChunk(budget *Budget) *chunk {
	c := &chunk{charge: budget.Data()}
	c.charge.Set(ChunkSize)
	c.bytes = chunkPool.Get().(*[ChunkSize]byte)
	c.users.Store(1)
	return c
}

func (c *chunk) release() {
	if c.users.Add(-1) == 0 {
		chunkPool.Put(c.bytes)
		c.bytes = nil
		c.charge.Release()
	}
}

// A Source is bytes that a guest can read without blocking.
type Source interface {
	// Ready reports whether Take has bytes or an error. If not, the guest's waiter
	// will be woken when it may have.
	Ready() bool
	// Await blocks until it has.
	Await()
	// Take returns what has arrived, valid until the source's next use. The error
	// comes after the last bytes, and is io.EOF at a proper end.
	Take(limit int) ([]byte, error)
	Close()
}

// A BodyError is why a body could not be received.
type BodyError struct{ error }

func (e BodyError) Unwrap() error { return e.error }

func bodyError(err error) error {
	if err == nil || err == io.EOF {
		return err
	}
	return BodyError{err}
}

// A readerKind says how a source's reader may be called.
type readerKind int

const (
	// blocking readers are read on another goroutine.
	blocking readerKind = iota
	// interruptible readers return when the guest's context ends, so a guest
	// that waits for nothing else can read them itself and save two thread switches.
	interruptible
	// immediate readers never wait. One that has nothing yet returns 0 and no error, and sees to it that the guest is
	// woken when it may have more.
	immediate
)

// A readerSource reads only on demand, one chunk at a time, which is what gives backpressure.
type readerSource struct {
	waiter *Waiter
	reader io.Reader
	kind   readerKind
	// subject is as for [Waiter.Expect]. An immediate reader notes its own.
	subject string
	chunk   *chunk
	data    []byte
	err     error
	pending bool // another goroutine is reading into chunk
	asked   bool

	// These are made once, so that a long body leaves no garbage.
	readChunk func()
	results   chan readResult

	// response, if it is set, is the signal of a response whose flush readDirectly may delay.
	response   signal
	flushTimer *time.Timer
}

type readResult struct {
	n   int
	err error
}

// Empty returns a source that has ended.
func Empty() Source { return &readerSource{err: io.EOF} }

// Blocking returns a source for a reader that may wait for ever.
func (w *Waiter) Blocking(reader io.Reader) Source {
	return &readerSource{waiter: w, reader: reader, kind: blocking, subject: "its input"}
}

// Immediate returns a source for a reader that never waits.
func (w *Waiter) Immediate(reader io.Reader) Source {
	return &readerSource{waiter: w, reader: reader, kind: immediate}
}

func (s *readerSource) settled() bool { return len(s.data) > 0 || s.err != nil }

func (s *readerSource) mayReadDirectly() bool {
	return !s.settled() && s.kind == interruptible && !s.pending
}

func (s *readerSource) buffer() []byte {
	if s.chunk == nil {
		s.chunk = newChunk(&s.waiter.Budget)
	}
	return s.chunk.bytes[:]
}

func (s *readerSource) accept(n int, err error) {
	s.data, s.err, s.asked = s.chunk.bytes[:n], err, false
}

func (s *readerSource) Ready() bool {
	if s.pending {
		select {
		case result := <-s.results:
			s.pending = false
			s.accept(result.n, result.err)
		default:
			s.waiter.Expect(s.subject)
			return false
		}
	}
	switch {
	case s.settled():
	case s.kind == immediate:
		s.accept(s.reader.Read(s.buffer()))
	default:
		s.readInBackground()
		s.waiter.Expect(s.subject)
	}
	return s.settled()
}

func (s *readerSource) readInBackground() {
	if s.readChunk == nil {
		results, reader, buffer, wake := make(chan readResult, 1), s.reader, s.buffer(), s.waiter.wake
		into := s.chunk
		s.results, s.readChunk = results, func() {
			n, err := reader.Read(buffer)
			into.release()
			results <- readResult{n, err}
			wake.send()
		}
	}
	s.pending = true
	s.chunk.users.Add(1)
	s.waiter.Background(s.readChunk)
}

func (s *readerSource) Await() {
	for s.mayReadDirectly() {
		s.readDirectly()
	}
	for !s.Ready() {
		s.waiter.Sleep(time.Time{})
	}
}

// readDirectly reads on the guest's own goroutine. Output must be flushed before the guest blocks, but it is not known
// whether this read will. A body of known length has usually arrived already, so in that case the response is flushed
// only if the read takes longer than flushDelay.
func (s *readerSource) readDirectly() {
	w, buffer := s.waiter, s.buffer()
	if s.response != nil && len(w.unflushed) == 1 && w.unflushed[0].readable == s.response {
		if s.flushTimer == nil {
			s.flushTimer = bug.AfterFunc(flushDelay, s.response.send, w.stop)
		}
		s.flushTimer.Reset(flushDelay)
		defer s.flushTimer.Stop()
	} else {
		w.Flush()
	}
	w.Expect(s.subject)
	w.block(func() { s.accept(s.reader.Read(buffer)) })
}

func (s *readerSource) Take(limit int) ([]byte, error) {
	// Return nothing the first time. The guest usually waits next, and Await can then read without another goroutine.
	if s.mayReadDirectly() && !s.asked {
		s.asked = true
		return nil, nil
	}
	s.Ready()
	if len(s.data) == 0 {
		return nil, s.err
	}
	n := min(limit, len(s.data))
	taken := s.data[:n]
	s.data = s.data[n:]
	return taken, nil
}

func (s *readerSource) Close() {
	if s.chunk != nil {
		s.chunk.release()
	}
	*s = readerSource{err: io.EOF}
}
