package exchange

import (
	"math/bits"
	"sync"
)

// Buffers of these sizes, and of the powers of two between them, are pooled.
const (
	smallestBufferLog = 9
	largestPooledLog  = 18
)

// bufferPools has a pool for each size. With one pool for all, a guest could hold a large buffer for each byte.
var bufferPools [largestPooledLog + 1]sync.Pool

// A buffer is bytes that a guest has written. It is charged for its whole capacity. The zero value is empty.
type buffer struct {
	data   *[]byte
	charge Charge
	// early counts the bytes that were written before the pipe had a reader.
	early int
}

// backlog returns how many of the bytes count against a pipe's capacity.
func (b *buffer) backlog() int { return len(b.bytes()) - b.early }

func (b *buffer) bytes() []byte {
	if b.data == nil {
		return nil
	}
	return *b.data
}

// append traps the guest if the buffer would have to grow and the budget has no room.
func (b *buffer) append(budget *Budget, more []byte) {
	held := b.bytes()
	if needed := len(held) + len(more); needed > cap(held) {
		capacity := capacityFor(needed, cap(held))
		if b.data == nil {
			b.charge = budget.Data()
		}
		b.charge.Set(capacity)
		larger := allocate(capacity)
		*larger = append(*larger, held...)
		recycle(b.data)
		b.data = larger
	}
	if len(more) > 0 {
		*b.data = append(*b.data, more...)
	}
}

// capacityFor returns the capacity to which a buffer grows. It leaves room to spare, so that many small writes do not
// copy the buffer each time.
func capacityFor(needed, had int) int {
	if needed <= 1<<largestPooledLog {
		return 1 << max(bits.Len(uint(needed-1)), smallestBufferLog)
	}
	return max(needed, had+min(had/8, PipeCapacity))
}

// free drops the bytes and their charge.
func (b *buffer) free() {
	recycle(b.data)
	b.data, b.early = nil, 0
	b.charge.Release()
}

func poolFor(capacity int) *sync.Pool {
	if capacity > 1<<largestPooledLog {
		return nil
	}
	return &bufferPools[bits.Len(uint(capacity))-1]
}

func allocate(capacity int) *[]byte {
	if pool := poolFor(capacity); pool != nil {
		if pooled, ok := pool.Get().(*[]byte); ok {
			return pooled
		}
	}
	return new(make([]byte, 0, capacity))
}

func recycle(data *[]byte) {
	if data == nil {
		return
	}
	if pool := poolFor(cap(*data)); pool != nil {
		*data = (*data)[:0]
		pool.Put(data)
	}
}
