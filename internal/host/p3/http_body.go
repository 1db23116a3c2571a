package p3

import (
	"io"
	"net/http"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

type (
	trailersResult = wit.Result[wit.Option[*wasi.Fields], wasi.HTTPErrorCode]
	trailers       = wit.Future[trailersResult]
	transmitted    = wit.Future[wit.Result[wit.Unit, wasi.HTTPErrorCode]]
)

type consumed struct {
	Contents bytes
	Trailers trailers
}

var errNotSent = wasi.InternalError("the message was dropped without being sent")

func errorCodeOf(err error) wasi.HTTPErrorCode { return wasi.Classify(err).Code }

// A message is what requests and responses have in common. Its body is a guest's,
// or else has been received and gets its channels when they are first needed.
type message struct {
	fields   *wasi.Fields
	contents wit.Option[bytes]
	trailers trailers
	sent     Outcome

	received         *feed
	receivedTrailers func() http.Header
}

func (m *message) headers() *wasi.Fields { return m.fields.View() }

func (m *message) open(h *Host) {
	f := m.received
	if f == nil {
		return
	}
	m.received, m.contents = nil, wit.Some(f.stream(h))
	// A received body has its trailers only until it is closed, which may be before the guest asks for them.
	var kept wit.Option[*wasi.Fields]
	isWanted := true
	f.completed = func() {
		if isWanted {
			kept = h.Trailers(m.receivedTrailers())
		}
	}
	m.trailers = futureOf(h, func() (result trailersResult, _ bool) {
		if result.Value, kept = kept, (wit.Option[*wasi.Fields]{}); f.end.err != nil {
			result.Failed, result.Err = true, errorCodeOf(f.end.err)
		}
		return result, f.end.known
	}, func() {
		if isWanted = false; kept.Some {
			kept.Value.Drop()
		}
	})
}

// Drop frees a message that was neither sent nor consumed.
func (m *message) Drop() { m.discard(errNotSent) }

func (m *message) discard(why error) {
	m.fields.Drop()
	m.sent.Settle(why)
	if m.received != nil {
		m.received.finish(nil)
		return
	}
	if m.contents.Some {
		m.contents.Value.Drop()
	}
	m.trailers.Drop()
}

// consume hands over the body as it is. If another component made the message, the future res tells that component
// how its transmission ended.
func (m *message) consume(h *Host, res transmitted) consumed {
	m.fields.Drop()
	m.open(h)
	whenRead(h, res, func(result wit.Result[wit.Unit, wasi.HTTPErrorCode]) {
		if result.Failed {
			m.sent.Settle(&wasi.HTTPError{Code: wasi.Shorten(result.Err)})
		}
		m.sent.Settle(nil)
	})
	if !m.contents.Some {
		return consumed{endedStream[uint8](), m.trailers}
	}
	return consumed{m.contents.Value, m.trailers}
}

// transmit writes the body to a pipe, and calls ended when that is complete or has failed.
// The guest may write its contents and its trailers in either order.
func (m *message) transmit(h *Host, pipe *exchange.Pipe, ended func(error)) {
	m.open(h)
	var contents Outcome
	var last *trailersResult
	settled := false
	settle := func() {
		if !settled && contents.known && (contents.err != nil || last != nil) {
			settled = true
			ended(finishPipe(pipe, contents.err, last))
		}
		if settled && last != nil && last.Value.Some {
			last.Value.Value.Drop() // The pipe has a copy, or no use for them.
			last = nil
		}
	}
	if m.contents.Some {
		drain(h, m.contents.Value, pipe, func(err error) {
			contents.Settle(err)
			settle()
		})
	} else {
		contents.Settle(nil)
	}
	whenRead(h, m.trailers, func(result trailersResult) {
		if result.Failed {
			result.Err = wasi.Shorten(result.Err)
		}
		last = &result
		settle()
	})
}

func finishPipe(pipe *exchange.Pipe, failure error, last *trailersResult) error {
	switch {
	case failure == io.EOF: // Nobody reads.
		return failure
	case failure != nil:
	case last.Failed:
		failure = wasi.GuestError(last.Err)
	case last.Value.Some:
		return pipe.Finish(last.Value.Value.Header())
	default:
		return pipe.Finish(nil)
	}
	pipe.Fail(failure)
	return failure
}
