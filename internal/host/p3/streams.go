package p3

import (
	"io"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

type bytes = wit.Stream[uint8]

// A feed is the writer of a stream whose bytes the host has.
type feed struct {
	source exchange.Source
	// take, if set, gets the source when the stream starts, and so tells the client that its body is wanted.
	take    func() exchange.Source
	release func() // may be nil
	// readsAhead lets it end without a last read, which a guest that knows the length may not make.
	readsAhead bool
	// end has no error if the source ended properly, or if the reader did.
	end Outcome
	// completed, if set, is called before release if the source has ended properly.
	completed func()
	// givenBack says that the host is the reader too, and takes from the source itself.
	givenBack bool
}

func (f *feed) finish(err error) {
	if f.end.known {
		return
	}
	if err == io.EOF {
		if err = nil; f.completed != nil {
			f.completed()
		}
	}
	if f.end.Settle(err); f.release != nil {
		f.release()
	}
}

// stream starts the feed.
func (f *feed) stream(h *Host) bytes {
	if f.take != nil {
		f.source = f.take()
	}
	c := &abi.Channel{Origin: f}
	h.Store.Spawn(func() abi.Progress { return f.fill(c) }, c)
	return bytes{Channel: c}
}

func (f *feed) fill(c *abi.Channel) abi.Progress {
	buffer, isRead := c.Parked()
	switch {
	case f.givenBack:
		return abi.Done
	case c.IsDropped():
		f.finish(nil)
		return abi.Done
	case !isRead && !f.readsAhead:
		return abi.Stuck
	case !f.source.Ready():
		return abi.Waiting
	}
	data, err := f.source.Take(buffer.Len)
	switch {
	case err != nil:
		f.finish(err)
		c.Drop()
		return abi.Done
	case !isRead:
		return abi.Stuck
	}
	c.Complete(copy(buffer.Bytes(), data))
	return abi.Moved
}

// drain copies a stream to a sink, and then calls ended with what failed, if
// anything did. io.EOF says that the sink's reader has gone.
func drain(h *Host, from bytes, to wasi.Sink, ended func(error)) {
	move := func() (abi.Progress, error) { return moveFromGuest(from, to) }
	own, isOwn := from.Origin.(*feed)
	if isOwn {
		own.givenBack = true
		move = func() (abi.Progress, error) { return own.moveTo(to) }
	}
	h.Store.Spawn(func() abi.Progress {
		progress, err := move()
		if progress != abi.Done && err == nil {
			return progress
		}
		if isOwn {
			own.finish(nil)
		}
		from.Drop()
		ended(err)
		return abi.Done
	}, from.Channel)
}

func moveFromGuest(from bytes, to wasi.Sink) (abi.Progress, error) {
	buffer, isWritten := from.Parked()
	if from.IsDropped() {
		return abi.Done, nil
	}
	if !isWritten {
		return abi.Stuck, nil
	}
	available, err := to.Available()
	if available == 0 || err != nil {
		return abi.Waiting, err
	}
	data := buffer.Bytes()[:min(available, buffer.Len)]
	if err := to.Put(data); err != nil {
		return abi.Done, err
	}
	from.Complete(len(data))
	return abi.Moved, nil
}

// moveTo passes bytes on without their entering the guest.
func (f *feed) moveTo(to wasi.Sink) (abi.Progress, error) {
	if f.end.known {
		return abi.Done, f.end.err
	}
	available, err := to.Available()
	if available == 0 || err != nil || !f.source.Ready() {
		return abi.Waiting, err
	}
	data, err := f.source.Take(available)
	if err != nil {
		f.finish(err)
		return abi.Done, f.end.err
	}
	return abi.Moved, to.Put(data)
}

// Feed returns a stream of a source's bytes, and calls ended with the error that cut it short, or with nil.
func Feed(h *Host, source exchange.Source, ended func(error)) *abi.Channel {
	f := &feed{source: source}
	f.release = func() {
		source.Close()
		ended(f.end.err)
	}
	return f.stream(h).Channel
}

// Drain copies a stream<u8> to a sink, and then calls ended with what failed, if anything did.
func Drain(h *Host, from *abi.Channel, to wasi.Sink, ended func(error)) {
	drain(h, bytes{Channel: from}, to, ended)
}

// Reading is the result of a function that reads from somewhere: a stream, and a future for how that has ended.
type Reading[Elem, Code any] struct {
	Stream wit.Stream[Elem]
	End    wit.Future[wit.Result[wit.Unit, Code]]
}

func endedStream[Elem any]() wit.Stream[Elem] {
	ended := &abi.Channel{}
	ended.Drop()
	return wit.Stream[Elem]{Channel: ended}
}

// ReadFrom returns the reading of a source's bytes. release is called when the stream has ended.
func ReadFrom[Code any](h *Host, source exchange.Source, release func(), codeOf func(error) Code) Reading[uint8, Code] {
	f := &feed{source: source, release: release}
	return Reading[uint8, Code]{f.stream(h), Report(h, &f.end, codeOf)}
}

// FailedReading returns a reading whose stream is empty, and whose future has err.
func FailedReading[Elem, Code any](h *Host, err error, codeOf func(error) Code) Reading[Elem, Code] {
	return Reading[Elem, Code]{endedStream[Elem](), Report(h, &Outcome{err, true}, codeOf)}
}

// StreamOf returns a stream of items that the host has at hand. It takes over their charge, which lasts until the stream has ended.
func StreamOf[Item, Element any](h *Host, items []Item, convert func(Item) Element, charge exchange.Charge) wit.Stream[Element] {
	channel := &abi.Channel{}
	h.Store.Spawn(func() abi.Progress {
		buffer, isRead := channel.Parked()
		switch {
		case channel.IsDropped():
		case len(items) == 0:
			channel.Drop()
		case !isRead:
			return abi.Stuck
		default:
			given := items[:min(buffer.Len, len(items))]
			for i, item := range given {
				wit.Lower(buffer.At(i), convert(item))
			}
			items = items[len(given):]
			channel.Complete(len(given))
			return abi.Moved
		}
		items = nil
		charge.Release()
		return abi.Done
	}, channel)
	return wit.Stream[Element]{Channel: channel}
}
