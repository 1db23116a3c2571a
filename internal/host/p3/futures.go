package p3

import (
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// A promise gives a future's value, once it has one. It is asked only when
// somebody reads, so the value may own resources.
type promise[T any] func() (value T, kept bool)

// FutureOf returns a future that the host writes.
func FutureOf[T any](h *Host, value promise[T]) wit.Future[T] { return futureOf(h, value, func() {}) }

// futureOf calls dropped if the reader gives the future up without a guest having read it.
func futureOf[T any](h *Host, value promise[T], dropped func()) wit.Future[T] {
	c := &abi.Channel{Origin: value}
	h.Store.Spawn(func() abi.Progress {
		buffer, isRead := c.Parked()
		if c.IsDropped() {
			dropped()
			return abi.Done
		}
		if !isRead {
			return abi.Stuck
		}
		got, kept := value()
		if !kept {
			return abi.Stuck
		}
		wit.Lower(buffer.At(0), got)
		c.Complete(1)
		return abi.Done
	}, c)
	return wit.Future[T]{Channel: c}
}

// tryRead reads and drops a future, if it has its value. That may be one of the host's own.
func tryRead[T any](f wit.Future[T]) (value T, isThere bool) {
	if own, ok := f.Origin.(promise[T]); ok {
		value, isThere = own()
	} else if buffer, isWritten := f.Parked(); isWritten {
		value, isThere = wit.Lift[T](buffer.At(0)), true
		f.Complete(1)
	}
	if isThere {
		f.Drop()
	}
	return value, isThere
}

// whenRead calls use with a future's value.
func whenRead[T any](h *Host, f wit.Future[T], use func(T)) {
	h.Store.Spawn(func() abi.Progress {
		value, isThere := tryRead(f)
		if !isThere {
			return abi.Stuck
		}
		use(value)
		return abi.Done
	}, f.Channel)
}

// An Outcome is how something has ended, if it has.
type Outcome struct {
	err   error
	known bool
}

// Settle records the outcome, unless there is one already.
func (o *Outcome) Settle(err error) {
	if !o.known {
		o.err, o.known = err, true
	}
}

// Report returns a future for an outcome, in terms of an interface's error code.
func Report[Code any](h *Host, o *Outcome, codeOf func(error) Code) wit.Future[wit.Result[wit.Unit, Code]] {
	return FutureOf(h, func() (result wit.Result[wit.Unit, Code], _ bool) {
		if o.err != nil {
			result.Failed, result.Err = true, codeOf(o.err)
		}
		return result, o.known
	})
}

// Success returns the future of something that has gone well already.
func Success[Code any](h *Host) wit.Future[wit.Result[wit.Unit, Code]] {
	return FutureOf(h, func() (status wit.Result[wit.Unit, Code], _ bool) { return status, true })
}
