package exchange

import (
	"errors"
	"net/http"
	"strings"
	"time"
)

// streamAfter is how long a client must have waited in all for more of a body, before that counts as a stream.
const streamAfter = 250 * time.Millisecond

// ErrStreamEnded is why a guest is stopped whose event stream the server has ended.
var ErrStreamEnded = errors.New("the server has ended the event stream")

// A StreamKeeper gives a response that has turned out to be a stream the limits of one.
//
// An event stream is known by its type. Any other response is a stream if it has no declared length and its guest, not its
// client, is what it keeps waiting for. So a download is none, however long it takes.
type StreamKeeper interface {
	// BeginStream is called at most once, on the handler's goroutine. For an event stream that is before the head has been
	// sent, and an error refuses it. The stream is ended as if it were complete when end is closed; end may be nil.
	BeginStream(isEventStream bool) (end <-chan struct{}, err error)
}

// A streamState is what the handler knows of whether its response is a stream.
type streamState struct {
	// untilStream is nil unless the response may yet become one. It counts down only while the handler waits for the guest.
	untilStream *time.Timer
	waited      time.Duration
	end         <-chan struct{}
}

// isEventStream reports whether a response has the type of server-sent events.
func isEventStream(header http.Header) bool {
	mediaType, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), "text/event-stream")
}

// watchForStream is for a response whose body has not ended when its head is due.
func (x *Exchange) watchForStream(r *response) (err error) {
	switch {
	case x.Streams == nil || r.header["Content-Length"] != nil:
	case isEventStream(r.header):
		if x.streaming.end, err = x.Streams.BeginStream(true); err != nil {
			x.Stop(err)
		}
	default:
		x.streaming.untilStream = time.NewTimer(streamAfter)
	}
	return err
}

// A computeLimit bounds the time that a guest spends between its waits, in all.
type computeLimit struct {
	time  time.Duration
	cause error
}

// LimitComputing stops the guest with cause once it has computed for this long from now on. Its waits do not count.
func (x *Exchange) LimitComputing(limit time.Duration, cause error) {
	x.computeLimit.Store(&computeLimit{limit, cause})
}

// A computeClock is a waiter's count of the time that its guest has computed under a [computeLimit].
type computeClock struct {
	spent time.Duration
	// lastRead is zero while the guest waits, and until it has a limit.
	lastRead time.Time
}

// countComputing adds the time since the last call or the last wait, and stops the guest if that is past its limit.
func (w *Waiter) countComputing() {
	if w.exchange == nil {
		return
	}
	limit := w.exchange.computeLimit.Load()
	if limit == nil {
		return
	}
	now := time.Now()
	if !w.clock.lastRead.IsZero() {
		w.clock.spent += now.Sub(w.clock.lastRead)
	}
	if w.clock.lastRead = now; w.clock.spent > limit.time {
		w.stop(limit.cause)
	}
}
