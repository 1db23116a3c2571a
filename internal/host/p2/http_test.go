package p2

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

// get traps, as a guest would that unwraps a result.
func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A guest calls the host's functions as bindings would.
type guest struct{ *Host }

func (g guest) response(length string) *outgoingResponse {
	fields := wasi.NewFields(g.Host)
	if length != "" {
		get(0, fields.Append("content-length", []byte(length)))
	}
	return newOutgoingResponse(fields)
}

func (g guest) send(r *outgoingResponse) {
	result := wit.Result[wit.Own[*outgoingResponse], wasi.HTTPErrorCode]{Value: wit.Own[*outgoingResponse]{Resource: r}}
	setResponse(g.Host, wit.Own[*responseOutparam]{Resource: &responseOutparam{g.Exchange}}, result)
}

func (g guest) begin(length, text string) (*outgoingBody, *OutputStream) {
	r := g.response(length)
	body := get(r.body(g.Host, false))
	g.send(r)
	stream := get(body.write())
	get(0, stream.write(g.Host, []byte(text)))
	return body, stream
}

func (g guest) finish(body *outgoingBody) error {
	return finishBody(g.Host, wit.Own[*outgoingBody]{Resource: body}, wit.Option[wit.Own[*wasi.Fields]]{})
}

func run(t *testing.T, method, body string, answer func(guest)) (outcome wasitest.Outcome) {
	synctest.Test(t, func(*testing.T) {
		h := wasitest.NewHost()
		outcome = wasitest.Serve(h, httptest.NewRequest(method, "/", strings.NewReader(body)), func() { answer(guest{h}) })
	})
	return outcome
}

func TestASplicedBodyArrivesWholeAndCostsNothingAfterwards(t *testing.T) {
	sent := strings.Repeat("0123456789", 100_000)
	var host *Host
	got := run(t, http.MethodPost, sent, func(g guest) {
		host = g.Host
		request := &incomingRequest{exchange: g.Exchange}
		incoming := get(request.consume(g.Host))
		if _, err := request.consume(g.Host); err == nil {
			t.Error("the body was consumed twice")
		}
		in := get(incoming.stream())
		body, out := g.begin("", "")
		for err := error(nil); !errors.Is(err, streamFailure{io.EOF}); {
			_, err = out.blockingSplice(g.Host, in, 1<<20)
		}
		incoming.Drop()
		get(0, g.finish(body))
	})
	if got.Failure != nil || got.Body.String() != sent || host.Budget.Used() != 0 {
		t.Errorf("got %d bytes and %v, with %d still charged", got.Body.Len(), got.Failure, host.Budget.Used())
	}
}

func TestHowABodyFails(t *testing.T) {
	for want, answer := range map[string]func(guest){
		exchange.ErrUnfinishedBody.Error(): func(g guest) {
			body, _ := g.begin("", "part")
			body.Drop()
		},
		"wrote 4 bytes of a body whose Content-Length is 5": func(g guest) {
			body, _ := g.begin("5", "part")
			if err := g.finish(body); err == nil || err.Error() != "HTTP-response-body-size" {
				t.Errorf("the guest was told %v", err)
			}
		},
		errHasChildren.Error(): func(g guest) {
			body, _ := g.begin("", "part")
			body.Release()
		},
		"threw an exception": func(g guest) {
			body, _ := g.begin("", "part")
			get(0, g.Stderr().Put([]byte("Warning: body ReadableStream closed during body streaming. Exception: ")))
			get(0, g.finish(body))
		},
		wasi.ErrMalformedLength.Error(): func(g guest) { g.send(g.response("many")) },
	} {
		if got := run(t, http.MethodGet, "", answer); got.Failure == nil || !strings.Contains(got.Failure.Error(), want) {
			t.Errorf("got %v, want %q", got.Failure, want)
		}
	}
}

func TestAResponseWithoutABodyKeepsItsLengthOnlyForHEAD(t *testing.T) {
	for method, want := range map[string]string{http.MethodGet: "0", http.MethodHead: "13"} {
		got := run(t, method, "", func(g guest) { g.send(g.response("13")) })
		if length := got.Header().Get("Content-Length"); got.Failure != nil || length != want {
			t.Errorf("%s: got %s and %v", method, length, got.Failure)
		}
	}
}
