// Package wasitest lets a test take a guest's place in one request.
package wasitest

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// An Outcome is what a request has come to.
type Outcome struct {
	*httptest.ResponseRecorder
	// Failure is why the response failed, if it did.
	Failure error
	// Log has the guest's records as JSON.
	Log string
}

// NewHost returns a host without grants, whose store has no core code.
func NewHost() *wasi.Host {
	h := wasi.NewHost(&wasi.Grants{})
	linked, err := abi.Link(&component.Plan{Parents: []int{component.None}}, nil)
	if err != nil {
		panic(err)
	}
	h.Store = linked.NewStore(nil, h, h.Limits())
	return h
}

// Serve has guest answer a request on a goroutine of its own. A panic with an error is its trap.
func Serve(h *wasi.Host, r *http.Request, guest func()) Outcome {
	var log strings.Builder
	recorder, done := httptest.NewRecorder(), make(chan struct{})
	x := &exchange.Exchange{Request: exchange.Request{Method: r.Method, Header: r.Header, ContentLength: r.ContentLength}}
	x.Open(recorder, r)
	h.Serve(x, wasi.NewLog(slog.New(slog.NewJSONHandler(&log, nil))), func() {})
	go func() {
		var trap error
		defer close(done)
		defer func() { _ = h.End(trap) }()
		defer abi.Catch(&trap)
		guest()
	}()
	failure := x.Relay()
	<-done
	x.Close()
	x.Stop(nil)
	return Outcome{recorder, failure, log.String()}
}
