package exchange

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/tracing"
)

// IDHeader has the id of a request.
const IDHeader = "X-Request-Id"

var (
	// ErrClientLeft says that the request's own context ended, or its connection.
	ErrClientLeft = errors.New("the client left")
	// ErrBodyTooLarge reports a request body that is over a limit.
	ErrBodyTooLarge = errors.New("the request body is too large")

	errNoResponse = errors.New("the guest returned without a response")
)

// A Request is the head of a request, as the guest sees it. Nothing may change it while the guest runs.
type Request struct {
	ID, Method string
	// Target is the path below Prefix with the query, still percent-encoded.
	Target, Prefix      string
	Authority, Protocol string
	// ClientPort is empty behind a proxy.
	ClientIP, ClientPort string
	TLS                  bool
	Header               http.Header
	// ContentLength is -1 if it is not known.
	ContentLength int64
	// Depth counts the guests in this process through which the request has come.
	Depth int
	// Stderr, if set, gets the guest's standard error. A 500 with no body then counts as a failure if that has any text.
	Stderr *Transcript
	// CGI, if set, returns a CGI script's arguments, and variables that replace the usual ones.
	CGI func() (args []string, variables map[string]string)
	// Span is the parent of the spans of the guest's calls.
	Span tracing.Span
	// Tick is nil unless a schedule has made the request.
	Tick *Tick
}

// A Tick is one of the times at which a schedule fires.
type Tick struct {
	Time time.Time
	// WantsHandler says that the request is for the guest's HTTP handler, even if it has another entry point.
	WantsHandler bool
}

type response struct {
	status int
	header http.Header
	// headerCost is noted at once, because the handler may change the header.
	headerCost int
	body       *Pipe
	// isBodiless says that HTTP allows no body here, so the head is the whole response.
	isBodiless bool
}

// An Exchange is one request from a client. This file has the guest's methods, and
// relay.go and connection.go have the handler's.
type Exchange struct {
	Request
	connection
	changed signal // the progress or the response's body has news

	// Streams may be set before Relay.
	Streams      StreamKeeper
	streaming    streamState
	computeLimit atomic.Pointer[computeLimit]
	// interruptedWait belongs to the guest. It is what that was waiting for when it was stopped.
	interruptedWait string

	progressLock sync.Mutex
	progress     progress
}

// progress is how far a guest has come.
type progress struct {
	// response is set at most once, and failure only instead of it.
	response *response
	failure  error
	// bodyTaken says that the guest means to read the request, and bodyReleased that it will read no more.
	bodyTaken, bodyReleased bool
	// halt is set with hasEnded, if the guest has been stopped.
	hasEnded bool
	halt     *Halt
}

// Open starts an exchange. The caller sets Request before a guest sees it.
func (x *Exchange) Open(w http.ResponseWriter, r *http.Request) {
	x.changed = newSignal()
	x.open(w, r)
}

func (x *Exchange) state() progress {
	x.progressLock.Lock()
	defer x.progressLock.Unlock()
	return x.progress
}

// settle records the response or the failure, and reports whether it came first.
func (x *Exchange) settle(r *response, failure error) (first bool) {
	x.progressLock.Lock()
	defer x.progressLock.Unlock()
	first = x.progress.response == nil && x.progress.failure == nil
	if first {
		x.progress.response, x.progress.failure = r, failure
	}
	return first
}

// Body returns the request's body. It may be called once, when the guest asks for it:
// a client that waits for permission to send the body then gets that.
func (x *Exchange) Body(w *Waiter) Source {
	if !x.hasBody() {
		return Empty()
	}
	x.progressLock.Lock()
	x.progress.bodyTaken = true
	x.progressLock.Unlock()
	source := &readerSource{waiter: w, reader: &x.body, kind: interruptible, subject: "the request's body"}
	if x.ContentLength > 0 {
		source.response = x.changed
	}
	return source
}

// Trailers returns the request's trailers, once its body has ended.
func (x *Exchange) Trailers() http.Header { return x.r.Trailer }

// ReleaseBody notes that the guest will read no more of the request. The handler is not woken for that.
func (x *Exchange) ReleaseBody() {
	x.progressLock.Lock()
	defer x.progressLock.Unlock()
	x.progress.bodyReleased = true
}

// Respond sends the head of the response. The guest then writes to body.
func (x *Exchange) Respond(status int, header http.Header, body *Pipe) {
	if status < http.StatusOK {
		body.Abandon()
		x.Fail(fmt.Errorf("the guest gave %d, an interim status, as its response", status))
		return
	}
	body.attach(x.changed)
	x.settle(&response{status, header, HeaderCost(header), body, x.isBodiless(status)}, nil)
}

func (x *Exchange) isBodiless(status int) bool {
	return x.r.Method == http.MethodHead || status == http.StatusNoContent || status == http.StatusNotModified
}

// DropStaleLength removes the Content-Length of a response that has no body at all. Frameworks leave a stale one
// when they copy another response's headers. It stays for HEAD, 204 and 304, where no body is sent anyway.
func (x *Exchange) DropStaleLength(status int, header http.Header) {
	if !x.isBodiless(status) {
		delete(header, "Content-Length")
	}
}

// FinishBody completes the response's body, unless that has ended or is too short.
func (x *Exchange) FinishBody() {
	if sent := x.state().response; sent != nil {
		_ = sent.body.Finish(nil) // A wrong length is the reader's to report.
	}
}

// Fail makes err the outcome of the request, unless the guest has already responded. It reports whether it did.
func (x *Exchange) Fail(err error) bool {
	defer x.changed.send()
	return x.settle(nil, err)
}

// End completes the exchange when the guest has returned or trapped: it fails a missing response and ends an open body.
// It returns trap for the caller to report, or nil if Relay will report it as the cause of a failed response.
func (x *Exchange) End(trap error) error {
	x.noteEnd(trap)
	cause, sent := trap, x.state().response
	if sent == nil {
		if cause == nil {
			cause = errNoResponse
		}
		if x.Fail(cause) {
			return nil
		}
		return trap
	}
	body := sent.body
	defer body.writer.Flush()
	if cause == nil {
		cause = ErrUnfinishedBody
		if body.length.Written == body.length.Declared { // All that was promised is there.
			cause = io.EOF
		}
	}
	if heard := body.endWith(cause, nil); heard && !sent.isBodiless {
		return nil
	}
	return trap
}

// HasFailed reports whether the guest has given no response, or one whose body has not ended properly. It may be asked after End.
func (x *Exchange) HasFailed() bool {
	sent := x.state().response
	return sent == nil || !sent.isBodiless && sent.body.hasFailed()
}

// Size returns about how much memory a handle to the request keeps alive.
func (x *Exchange) Size() int {
	const records = 4 << 10
	size := records + 2*(HeaderCost(x.Header)+len(x.Target)) + x.body.aheadSize() // net/http has a copy of the head.
	if sent := x.state().response; sent != nil {
		size += sent.headerCost
	}
	return size
}

// Context ends when the guest must stop.
func (x *Exchange) Context() context.Context { return x.ctx }

// Values returns the context that the request came with, for its values. It may end before the guest does.
func (x *Exchange) Values() context.Context { return x.r.Context() }
