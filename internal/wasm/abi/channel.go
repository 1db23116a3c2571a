package abi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/wasm/component"
)

var errNoCopy = errors.New("cannot cancel a read or write that is not under way")

// A Channel is what the two ends of a stream or of a future share. It holds no
// values: the end that comes first leaves its buffer, and the other copies.
//
// The host's end never leaves a buffer. Its [Job] looks for the guest's.
// The zero value is a channel that the host writes to.
type Channel struct {
	// Origin is for the host, to recognise a channel of its own that it is given back.
	Origin any

	dropped bool
	parked  *end
	job     *job
}

// Parked returns the rest of the buffer that a guest has left, which may be empty.
func (c *Channel) Parked() (_ List, found bool) {
	if c.parked == nil {
		return List{}, false
	}
	return c.parked.rest(c.parked.remain()), true
}

// Complete says how many of the parked elements the host has read or written.
func (c *Channel) Complete(n int) {
	c.parked.progress += n
	c.release(copyCompleted)
}

// IsDropped reports whether either end has gone.
func (c *Channel) IsDropped() bool { return c.dropped }

// Drop gives up an end. The writer of a future may do so only after its value.
func (c *Channel) Drop() {
	c.dropped = true
	if c.parked != nil {
		c.release(copyDropped)
	}
}

// release ends the parked read or write with a result.
func (c *Channel) release(result copyResult) {
	parked := c.parked
	c.parked = nil
	parked.report(result)
}

type copyResult uint32

const (
	copyCompleted copyResult = iota
	copyDropped
	copyCancelled
)

type copyState uint8

const (
	endIdle copyState = iota
	endCopying
	endDone
)

// An end is a guest's handle to a channel.
type end struct {
	waitable
	channel *Channel
	typ     *component.Type // a stream or a future
	writes  bool
	state   copyState

	// These describe the latest read or write.
	cx               *context
	address          uint64
	length, progress int
	result           copyResult
}

func (e *end) isFuture() bool { return e.typ.Kind == component.Future }
func (e *end) remain() int    { return e.length - e.progress }

// rest returns the next n elements of the end's buffer. Each copy counts as a call of its own against
// [Limits.CallBytes].
func (e *end) rest(n int) List {
	elem := e.typ.Elems[0]
	e.cx.charged = 0
	return List{e.cx.at(e.address+uint64(e.progress)*uint64(elem.Size), elem), n}
}

func (e *end) report(result copyResult) {
	e.result = result
	e.notify()
}

func (e *end) deliver() (code, payload uint32) {
	if e.channel.parked == e {
		e.channel.parked = nil
	}
	e.state = endIdle
	if e.result == copyDropped || e.isFuture() && e.result == copyCompleted {
		e.state = endDone
	}
	code, payload = eventStreamRead, uint32(e.result)|uint32(e.progress)<<4
	if e.isFuture() {
		code, payload = eventFutureRead, uint32(e.result)
	}
	if e.writes {
		code++
	}
	return code, payload
}

func endAt(in *instance, index uint32, typ *component.Type, writes bool) *end {
	e := entryAt[*end](in, index)
	if e.typ != typ || e.writes != writes {
		panic(errWrongType(index))
	}
	return e
}

func (e *end) checkIdle(action string) {
	why := "while a read or write is under way"
	switch {
	case e.state == endIdle:
		return
	case e.state == endCopying:
	case e.isFuture() && e.writes:
		why = "after previous write succeeded or readable end dropped"
	case e.isFuture():
		why = "after previous read succeeded"
	case e.writes:
		why = "after being notified that the readable end dropped"
	default:
		why = "after being notified that the writable end dropped"
	}
	panic(fmt.Errorf("cannot %s %s %s", action, e.typ.Kind, why))
}

// Channel takes the readable end of a stream or future from the guest.
func (v Value) Channel() *Channel {
	e := endAt(v.cx.instance, uint32(v.load(4)), v.Type, false)
	e.checkIdle("lift")
	if e.set != nil {
		panic(fmt.Errorf("cannot lift %s while it's in a waitable set", e.typ.Kind))
	}
	v.cx.store.removeWaitable(&e.waitable)
	return e.channel
}

// SetChannel gives the guest the readable end of a stream or future.
func (v Value) SetChannel(c *Channel) {
	v.store(4, uint64(v.cx.store.addWaitable(v.cx.instance, &end{channel: c, typ: v.Type})))
}

func (s *ComponentStore) canonChannelNew(in *instance, typ *component.Type) uint64 {
	c := &Channel{}
	readable := s.addWaitable(in, &end{channel: c, typ: typ})
	return uint64(readable) | uint64(s.addWaitable(in, &end{channel: c, typ: typ, writes: true}))<<32
}

// canonCopy implements stream.read, stream.write, future.read and future.write.
func (s *ComponentStore) canonCopy(e *end, options *component.Options, args []uint64) uint32 {
	if e.writes {
		e.checkIdle("write to")
	} else {
		e.checkIdle("read from")
	}
	e.checkMode(options.Async)
	if e.cx == nil {
		e.cx = s.newContext(e.owner, options)
	}
	e.cx.options, e.address, e.length, e.progress = options, uint64(uint32(args[0])), 1, 0
	if !e.isFuture() {
		e.length = int(uint32(args[1]))
	}
	if e.length > maxByteLength {
		panic(fmt.Errorf("a stream's buffer has %d elements, and the limit is %d", e.length, maxByteLength))
	}
	if elem := e.typ.Elems[0]; elem != nil && e.length > 0 {
		e.cx.checkRange("a buffer", e.address, uint64(e.length)*uint64(elem.Size), elem.Align)
	} else {
		e.address = 0 // It need not be valid.
	}
	e.state = endCopying
	e.channel.meet(e)
	e.channel.job.run()
	return s.outcome(&e.waitable, options.Async)
}

// meet starts e's read or write. It copies to or from the other end's buffer if one is parked, and otherwise parks e's.
func (c *Channel) meet(e *end) {
	first, elem := c.parked, e.typ.Elems[0]
	switch {
	case c.dropped:
		e.report(copyDropped)
	case first == nil:
		c.parked = e
	case first.owner == e.owner && elem != nil && !isNumber(elem):
		panic(fmt.Errorf("cannot read from and write to intra-component %s with non-numeric payload", e.typ.Kind))
	case first.remain() > 0:
		c.copyWith(e)
		e.report(copyCompleted)
	case e.writes && e.length == 0 && first.length == 0:
		e.report(copyCompleted)
	default:
		c.release(copyCompleted)
		c.parked = e
	}
}

// copyWith copies as many elements as both e and the parked end have room for. A stream's parked buffer stays in place,
// so that more can be copied before its guest takes the event.
func (c *Channel) copyWith(e *end) {
	first := c.parked
	n := min(e.remain(), first.remain())
	if n == 0 {
		return
	}
	reader, writer := e, first
	if e.writes {
		reader, writer = first, e
	}
	if e.typ.Elems[0] != nil {
		transferList(reader.rest(n), writer.rest(n))
	}
	reader.progress += n
	writer.progress += n
	first.report(copyCompleted)
	if e.isFuture() {
		c.parked = nil
	}
}

// cancel ends a read or write that is under way. It never has to wait, because the host holds no buffer.
func (e *end) cancel(async bool) uint32 {
	if e.state != endCopying || e.awaited {
		panic(errNoCopy)
	}
	e.checkMode(async)
	// As in wasmtime, a stream reports "cancelled" even if all of its buffer has been copied.
	if !e.pending || !e.isFuture() && e.result == copyCompleted {
		e.report(copyCancelled)
	}
	return e.takeEvent().payload
}

func (s *ComponentStore) canonChannelDrop(e *end) {
	switch {
	case e.state == endCopying && e.writes:
		panic(fmt.Errorf("cannot drop busy %s", e.typ.Kind))
	case e.state == endCopying:
		panic(fmt.Errorf("cannot remove busy %s", e.typ.Kind))
	case e.isFuture() && e.writes && e.state != endDone:
		panic(errors.New("cannot drop future write end without first writing a value"))
	}
	s.removeWaitable(&e.waitable)
	e.channel.Drop()
	e.channel.job.run()
}
