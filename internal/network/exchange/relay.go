package exchange

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// bodyPatience is how long a guest may go without reading the request's body. Before the response, the body is then
	// read ahead. After the response, it may be given up.
	bodyPatience = 100 * time.Millisecond
	// continueTime is ample for a read that has begun to have sent 100 Continue.
	continueTime = 25 * time.Millisecond
	// lastBytesTime bounds the server's write of a stream's end, after the handler has returned.
	lastBytesTime = 10 * time.Second
	// smallResponse fits net/http's buffer, which the server then flushes by itself.
	smallResponse = 2048
)

// Relay sends the guest's response to the client. After an error the caller must
// Reply if Status is still 0, and else Abort.
func (x *Exchange) Relay() error {
	if x.hasBody() && x.r.ProtoMajor == 1 && !x.expectsContinue() {
		defer bug.AfterFunc(bodyPatience, func() { x.body.readAhead(smallAhead) }, x.Stop).Stop()
	}
	r, err := x.awaitResponse()
	if err != nil {
		return err
	}
	defer r.body.Abandon()
	x.awaitContinue()

	data, end := x.firstBytesOf(r)
	if end != nil && end != io.EOF {
		return end // Nothing has been sent, so the caller can still reply with an error status.
	}
	isWhole, bodiless := end == io.EOF, r.isBodiless
	if isWhole && x.state().bodyReleased {
		x.settleBody() // Before the head, which can then say if the connection closes.
	}
	if !isWhole {
		if err := x.watchForStream(r); err != nil {
			return err
		}
	}
	x.writeHead(r, len(data), isWhole && !bodiless)
	if err := x.stream(r, data, end); err != nil {
		return err
	}
	header := x.w.Header()
	if !bodiless {
		for name, values := range r.body.finalTrailers() {
			header[http.TrailerPrefix+name] = values
			delete(header, name)
		}
	}
	x.lingerForBody(x.r.ProtoMajor == 1 && (bodiless || header["Content-Length"] != nil))
	if !isWhole {
		_ = x.control.SetWriteDeadline(time.Now().Add(lastBytesTime))
	}
	return nil
}

func (x *Exchange) awaitResponse() (*response, error) {
	for {
		if err := x.Await(x.changed); err != nil {
			return nil, err
		}
		if state := x.state(); state.response != nil || state.failure != nil {
			return state.response, state.failure
		}
	}
}

// awaitContinue makes sure that a 100 Continue, if the client wants one, is sent before the response's head. net/http
// sends it as the first read of the body begins, so this starts that read. After the head it would be too late in
// HTTP/1, and an error in HTTP/2, where net/http does not show whether the client has asked.
func (x *Exchange) awaitContinue() {
	if !x.hasBody() {
		return
	}
	state := x.state()
	if state.bodyReleased || x.r.ProtoMajor == 1 && (!state.bodyTaken || !x.expectsContinue()) {
		return
	}
	x.body.readAhead(1)
	if x.Await(x.body.begun) != nil {
		return
	}
	select {
	case <-x.body.arrived:
	case <-time.After(continueTime):
	}
}

// firstBytesOf returns what there is of a response's body when its head is due.
func (x *Exchange) firstBytesOf(r *response) (data []byte, end error) {
	if r.isBodiless {
		return nil, io.EOF
	}
	data, end = r.body.take()
	// A redirect may have kept the length of the page that it replaces, and an empty 500 may stand for an exception. Either
	// shows once the body ends without a byte.
	mayBeException := r.status == http.StatusInternalServerError && x.Stderr != nil
	if !mayBeException && (r.status/100 != 3 || r.header["Content-Length"] == nil) {
		return data, end
	}
	for len(data) == 0 && end == nil {
		if err := x.Await(x.changed); err != nil {
			return nil, err
		}
		data, end = r.body.take()
	}
	if mayBeException && len(data) == 0 && x.Stderr.String() != "" {
		return nil, errEmptyFailure
	}
	if short, ok := errors.AsType[*LengthError](end); ok && short.Written == 0 && !mayBeException {
		delete(r.header, "Content-Length")
		end = io.EOF
	}
	return data, end
}

func (x *Exchange) writeHead(r *response, length int, isWhole bool) {
	header := x.w.Header()
	maps.Copy(header, r.header)
	if _, set := header["Content-Type"]; !set {
		header["Content-Type"] = nil // Otherwise net/http guesses one.
	}
	if _, set := header["Content-Length"]; !set && isWhole && header["Trailer"] == nil {
		if len(r.body.finalTrailers()) == 0 {
			header.Set("Content-Length", strconv.Itoa(length))
		} else {
			header.Set("Transfer-Encoding", "chunked")
		}
	}
	x.Status = r.status
	x.w.WriteHeader(r.status)
}

// stream sends data and then the rest of the body as the guest writes it. end is how the body has ended, if it has.
func (x *Exchange) stream(r *response, data []byte, end error) error {
	flush := end != io.EOF || len(data) > smallResponse
	for first := true; ; first = false {
		if (first || len(data) > 0) && x.send(data, flush) != nil {
			x.Stop(ErrClientLeft)
			return context.Cause(x.ctx)
		}
		if end == io.EOF {
			return nil
		}
		if end != nil {
			return end
		}
		r.body.giveBack()
		if done, err := x.awaitMore(r); done {
			return err
		}
		data, end = r.body.take()
	}
}

// awaitMore returns when the guest may have written more, or else reports that the response is over.
func (x *Exchange) awaitMore(r *response) (done bool, err error) {
	hasSentAll := r.header.Get("Content-Length") == strconv.Itoa(x.Sent)
	// A writer that compresses has dropped the length, so its client sees the end only when the handler returns.
	if hasSentAll && x.w.Header()["Content-Length"] == nil {
		return true, nil
	}
	var isStream <-chan time.Time
	if s := &x.streaming; s.untilStream != nil {
		s.untilStream.Reset(streamAfter - s.waited)
		isStream = s.untilStream.C
		defer func(start time.Time) { s.waited += time.Since(start) }(time.Now())
	}
	select {
	case <-x.changed:
		return false, nil
	case <-isStream:
		x.streaming.untilStream = nil
		x.streaming.end, err = x.Streams.BeginStream(false)
		return err != nil, err
	case <-x.streaming.end:
		x.Stop(ErrStreamEnded)
		return true, nil
	case <-x.r.Context().Done():
		if hasSentAll { // Such a client is done, not gone.
			return true, nil
		}
		x.Stop(ErrClientLeft)
	case <-x.ctx.Done():
	}
	return true, context.Cause(x.ctx)
}

// lingerForBody keeps the handler from returning while a guest that has answered may still read the request, because
// net/http closes the request's body at that return. Meanwhile it reads the body into memory. Without a
// Content-Length, the client sees the response end only at that same return. In that case the wait ends as soon as
// the guest has not read for bodyPatience.
func (x *Exchange) lingerForBody(clientSeesEnd bool) {
	if !x.hasBody() || x.state().bodyReleased || x.body.isComplete() {
		return
	}
	_ = x.send(nil, true)
	ticker := time.NewTicker(bodyPatience)
	defer ticker.Stop()
	x.body.wasRead()
	for !x.state().bodyReleased {
		x.body.readAhead(largeAhead)
		select {
		case <-x.changed:
		case <-ticker.C:
			if isReading := x.body.wasRead(); !isReading && !clientSeesEnd {
				return
			}
		case <-x.body.ended:
			return
		case <-x.ctx.Done():
			return
		case <-x.r.Context().Done():
			return
		}
	}
}
