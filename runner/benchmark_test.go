package runner_test

import (
	"net/http"
	"net/http/httptest"
	"runtime"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/runner"
)

// BenchmarkRequest counts what one request to the C guest costs, without a socket.
func BenchmarkRequest(b *testing.B) {
	engine, err := aot.NewEngine(aot.Config{})
	if err != nil {
		b.Fatal(err)
	}
	server, err := runner.New(b.Context(), aot.NewLoader(engine, nil), runner.Config{Paths: []string{"../examples/modules/hello.wasm"}})
	if err != nil {
		b.Fatal(err)
	}
	if err := server.Wait(b.Context()); err != nil {
		b.Fatal(err)
	}
	request := httptest.NewRequest(http.MethodGet, "/", nil)
	b.ReportAllocs()
	before := runtime.NumCgoCall()
	for b.Loop() {
		response := httptest.NewRecorder()
		if server.ServeHTTP(response, request); response.Body.String() != "Hello from C!\n" {
			b.Fatal(response.Body)
		}
	}
	b.ReportMetric(float64(runtime.NumCgoCall()-before)/float64(b.N), "cgo-calls/op")
}
