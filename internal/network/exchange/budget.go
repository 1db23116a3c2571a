package exchange

import (
	"fmt"
	"net/http"
	"sync/atomic"
)

const (
	// MaxHeld bounds the data that the host holds for one guest: headers, unsent bodies and results.
	MaxHeld = 32 << 20
	// MaxTotal bounds that data together with everything else that the guest costs the host. The allocator rounds
	// sizes up by as much as a quarter, so the memory that is really in use stays under twice [MaxHeld].
	MaxTotal = 48 << 20

	// FieldCost stands for what the host keeps for a header in a list, besides its text.
	FieldCost = 48
	// These stand for what a name and a value take in an [http.Header], besides their text.
	headerNameCost, headerValueCost = 112, 32
)

var errHoldsTooMuch = fmt.Errorf("the guest holds more than %d MiB of headers and unsent bodies, or of results, in the host", MaxHeld>>20)

// A Budget counts the bytes that one guest has made the host hold. They are of three kinds:
//
//	data      Bytes that the guest has given or asked for. They stay under MaxHeld.
//	overhead  The host's own records and buffers, and its copies for the current call.
//	unread    Responses that the guest has yet to read. They are given up, oldest first, to make room.
//
// The sum of the three stays under the budget's ceiling. Nothing is ever added to a budget or taken
// from it directly. Whatever holds the memory owns a [Charge] for it.
type Budget struct {
	data, total atomic.Int64
	ceiling     int64
	// upstreams has the unread responses. It is nil until the current request sends one.
	upstreams atomic.Pointer[Upstreams]
}

// Used returns how much data the host holds for the guest.
func (b *Budget) Used() int64 { return b.data.Load() }

// Total returns how much the host holds for the guest, of all kinds.
func (b *Budget) Total() int64 { return b.total.Load() }

// SetCeiling replaces [MaxTotal]. It must be called before the guest starts.
func (b *Budget) SetCeiling(bytes int64) { b.ceiling = bytes }

func (b *Budget) hasRoomFor(bytes int) bool { return b.total.Load()+int64(bytes) <= b.ceiling }

// Data returns an empty charge for data.
func (b *Budget) Data() Charge { return Charge{budget: b, isData: true} }

// Overhead returns an empty charge for overhead.
func (b *Budget) Overhead() Charge { return Charge{budget: b} }

// A Charge is the share of a budget that one piece of memory takes. It is a field of whatever holds that memory,
// which sets it before it allocates, and releases it in the same step in which it lets go of the memory.
//
// Any goroutine may use a charge, but only one at a time. A copy would release it twice, so pass it on with Move.
// The zero value belongs to no budget, and only Release may be called on it.
type Charge struct {
	budget *Budget
	bytes  int
	isData bool
}

// Bytes returns the charge's size.
func (c *Charge) Bytes() int { return c.bytes }

// Set changes the charge's size. It traps the guest if the budget has no room for that.
func (c *Charge) Set(bytes int) {
	if err := c.TrySet(bytes); err != nil {
		panic(err)
	}
}

// TrySet is like Set for a goroutine that cannot trap the guest. After an error the charge is as it was.
// It must not be called with the lock of the guest's [Upstreams] held.
func (c *Charge) TrySet(bytes int) error {
	b, before := c.budget, c.bytes
	c.force(bytes)
	if bytes <= before {
		return nil
	}
	if c.isData && b.data.Load() > MaxHeld {
		c.force(before)
		return errHoldsTooMuch
	}
	if !b.hasRoomFor(0) && !b.upstreams.Load().makeRoom() {
		c.force(before)
		return fmt.Errorf("the guest holds more than %d MiB in the host, its handles and connections included", b.ceiling>>20)
	}
	return nil
}

// setIfRoom sets the size if the budget is then within its ceiling, and reports whether the charge has that size.
// Unlike TrySet, it gives up no response to make room.
func (c *Charge) setIfRoom(bytes int) bool {
	if c.budget.hasRoomFor(bytes - c.bytes) {
		c.force(bytes)
	}
	return c.bytes == bytes
}

// force sets the size whether or not there is room.
func (c *Charge) force(bytes int) {
	change := int64(bytes - c.bytes)
	if change == 0 {
		return
	}
	c.bytes = bytes
	c.budget.total.Add(change)
	if c.isData {
		c.budget.data.Add(change)
	}
}

// Release empties the charge. It may be called more than once.
func (c *Charge) Release() { c.force(0) }

// Move returns the charge for a new owner, and leaves this one empty.
func (c *Charge) Move() Charge {
	moved := *c
	c.bytes = 0
	return moved
}

// HeaderCost returns about how much memory a header takes.
func HeaderCost(header http.Header) (bytes int) {
	for name, values := range header {
		bytes += headerNameCost + len(name)
		for _, value := range values {
			bytes += headerValueCost + len(value)
		}
	}
	return bytes
}
