package exchange

import (
	"io"
	"sync"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// smallAhead is read for a guest that has not asked yet. net/http notices that a
	// client has left only once its body has been read.
	smallAhead = 64 << 10
	// largeAhead is kept for a guest that has finished its response and may read later.
	largeAhead = 4 << 20
)

// A requestBody is the client's body, some of which may have been read before the guest asked.
type requestBody struct {
	receive func([]byte) (int, error)
	stop    func(cause error) // fails the request
	// These are closed as the first read begins, when it has returned, and when there is no more to receive.
	begun, arrived, ended chan struct{}
	hasBegun              bool       // under readLock
	readLock              sync.Mutex // held while receiving

	mu    sync.Mutex
	ahead []byte
	// aheadCapacity is the largest capacity that ahead has had. Taking bytes from its front frees nothing.
	aheadCapacity int
	end           error
	limit         int // of the reading ahead that is under way, or 0
	// asking says that the guest is in Read, and hasRead that it has been since the last call of wasRead.
	asking  bool
	hasRead bool
}

func (b *requestBody) open(receive func([]byte) (int, error), stop func(error)) {
	b.receive, b.stop = receive, stop
	b.begun, b.arrived, b.ended = make(chan struct{}), make(chan struct{}), make(chan struct{})
}

// next reads from the client. The caller holds readLock.
func (b *requestBody) next(p []byte) (int, error) {
	if !b.hasBegun {
		b.hasBegun = true
		close(b.begun)
		defer close(b.arrived)
	}
	return b.receive(p)
}

// Read is called by the guest. It returns what has been read ahead first.
func (b *requestBody) Read(p []byte) (int, error) {
	b.setAsking(true)
	defer b.setAsking(false)
	if n, err := b.takeAhead(p); n > 0 || err != nil {
		return n, err
	}
	b.readLock.Lock()
	defer b.readLock.Unlock()
	if n, err := b.takeAhead(p); n > 0 || err != nil {
		return n, err
	}
	n, err := b.next(p)
	b.note(nil, err)
	return n, err
}

func (b *requestBody) setAsking(asking bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.asking, b.hasRead = asking, true
}

func (b *requestBody) takeAhead(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.ahead) == 0 {
		b.ahead = nil
		return 0, b.end
	}
	n := copy(p, b.ahead)
	b.ahead = b.ahead[n:]
	return n, nil
}

// note records the outcome of a read from the client. The caller holds readLock.
func (b *requestBody) note(ahead []byte, end error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ahead = append(b.ahead, ahead...)
	b.aheadCapacity = max(b.aheadCapacity, cap(b.ahead))
	if end != nil {
		b.end = end
		close(b.ended)
	}
}

func (b *requestBody) isComplete() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.end == io.EOF
}

// wasRead reports whether the guest has been reading since the last call.
func (b *requestBody) wasRead() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	was := b.hasRead
	b.hasRead = b.asking
	return was
}

// wantsAhead reports whether to go on reading ahead, which stops once the guest itself reads. The caller holds b.mu.
func (b *requestBody) wantsAhead(limit int) bool {
	return !b.hasRead && b.end == nil && len(b.ahead) < limit
}

// readAhead buffers up to limit bytes, on another goroutine, until the guest reads.
// It reports whether there is anything left to do.
func (b *requestBody) readAhead(limit int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.wantsAhead(limit) {
		return false
	}
	if b.limit == 0 {
		bug.Go(b.fill, b.stop)
	}
	b.limit = max(b.limit, limit)
	return true
}

func (b *requestBody) fill() {
	for buffer := make([]byte, 16<<10); b.fillOnce(buffer); {
	}
}

// fillOnce reads ahead once and returns true, or returns false if reading ahead should stop.
func (b *requestBody) fillOnce(buffer []byte) (hasRead bool) {
	b.readLock.Lock()
	defer b.readLock.Unlock()
	b.mu.Lock()
	wanted := b.wantsAhead(b.limit)
	if !wanted {
		b.limit = 0
	}
	b.mu.Unlock()
	if wanted {
		n, err := b.next(buffer)
		b.note(buffer[:n], err)
	}
	return wanted
}

// aheadSize returns how much memory the bytes that were read ahead take.
func (b *requestBody) aheadSize() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ahead == nil {
		return 0
	}
	return b.aheadCapacity
}
