package p3

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func ready[T any](h *Host, value T) wit.Future[T] {
	return FutureOf(h, func() (T, bool) { return value, true })
}

// run has a guest without core code make a response, and returns also what it hears of its sending.
func run(t *testing.T, r *http.Request, handle func(*Host, *request) made[*response]) (got wasitest.Outcome, sent error) {
	synctest.Test(t, func(*testing.T) {
		h := wasitest.NewHost()
		got = wasitest.Serve(h, r, func() {
			sending := respond(h, responseResult{Value: handle(h, received(h)).Message})
			if err := h.Store.Finish(func() bool { return sending.known }); err != nil {
				panic(err)
			}
			sent = sending.err
		})
	})
	return got, sent
}

func emptyFields(h *Host) wit.Own[*wasi.Fields] {
	return wit.Own[*wasi.Fields]{Resource: wasi.NewFields(h)}
}

func passOn(h *Host, r *request) made[*response] {
	body := r.consume(h, ready(h, wit.Result[wit.Unit, wasi.HTTPErrorCode]{}))
	return newResponse(h, emptyFields(h), wit.Some(body.Contents), body.Trailers)
}

func TestABodyIsPassedOnWithItsTrailers(t *testing.T) {
	text := strings.Repeat("0123456789", 100_000)
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(text))
	r.Trailer = http.Header{"X-Sum": {"5"}}
	got, sent := run(t, r, passOn)
	if trailer := got.Result().Trailer.Get("X-Sum"); got.Failure != nil || sent != nil || got.Body.String() != text || trailer != "5" {
		t.Errorf("got %d bytes, the trailer %q, %v and %v", got.Body.Len(), trailer, got.Failure, sent)
	}
}

func TestABrokenUploadBreaksTheResponseThatPassesItOn(t *testing.T) {
	broken := io.MultiReader(strings.NewReader("part"), iotest.ErrReader(io.ErrUnexpectedEOF))
	got, sent := run(t, httptest.NewRequest(http.MethodPost, "/", broken), passOn)
	if !errors.Is(got.Failure, io.ErrUnexpectedEOF) || sent == nil {
		t.Errorf("the client got %v, and the guest %v", got.Failure, sent)
	}
}

func TestABodyThatIsNotConsumedIsNotAskedFor(t *testing.T) {
	upload := strings.NewReader("unwanted")
	r := httptest.NewRequest(http.MethodPost, "/", upload)
	r.Header.Set("Expect", "100-continue")
	got, sent := run(t, r, func(h *Host, _ *request) made[*response] {
		return newResponse(h, emptyFields(h), wit.Option[bytes]{}, ready(h, trailersResult{}))
	})
	if got.Failure != nil || sent != nil || upload.Len() < len("unwanted") {
		t.Errorf("%d bytes are unread, with %v and %v", upload.Len(), got.Failure, sent)
	}
}

func TestAnErrorInPlaceOfTrailersFailsTheBody(t *testing.T) {
	got, _ := run(t, httptest.NewRequest(http.MethodGet, "/", nil), func(h *Host, _ *request) made[*response] {
		failed := trailersResult{Failed: true, Err: wasi.InternalError("out of ink").Code}
		return newResponse(h, emptyFields(h), wit.Some(endedStream[uint8]()), ready(h, failed))
	})
	if got.Failure == nil || !strings.Contains(got.Failure.Error(), "out of ink") {
		t.Errorf("got %v", got.Failure)
	}
}
