package wasitest

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
)

// patience ends a wait that a fault has made endless, so that the test fails where it waits.
const patience = time.Minute

// Must returns a value of a test's own set-up, and panics if there is none.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Trap returns the error with which a call traps its guest, or nil.
func Trap(call func()) (trap error) {
	defer abi.Catch(&trap)
	call()
	return nil
}

// A Log keeps records as text. It is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Count returns how often some text has been logged.
func (l *Log) Count(text string) int { return strings.Count(l.String(), text) }

// Logger returns a logger that writes here, from the level of information up.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

// Settings parses settings that are given as NAME=TEXT. The process has one variable, FROM_PROCESS, which is "inherited".
func Settings(rows []*setting.Row, settings ...string) setting.Values {
	byName := map[string]*setting.Row{}
	for _, row := range rows {
		byName[row.Name] = row
	}
	var given []setting.Given
	for _, one := range settings {
		name, text, _ := strings.Cut(one, "=")
		given = append(given, setting.Given{Row: byName[name], Text: text, Origin: setting.FlagOrigin(byName[name])})
	}
	return Must(setting.Parse(given, environment))
}

func environment(name string) (value string, isSet bool) {
	if name != "FROM_PROCESS" {
		return "", false
	}
	return "inherited", true
}

// Process returns what a service is started with, for a test that does not read its log.
func Process() wasi.Process {
	return wasi.Process{Log: slog.New(slog.DiscardHandler), Env: environment}
}

// Grant starts a service until the test ends, and returns the grants of a module with the same [Settings] as the app.
func Grant(t testing.TB, service wasi.Service, settings ...string) *wasi.Grants {
	values := Settings(service.Settings, settings...)
	backend := Must(service.Start(values, Process()))
	if backend.Close != nil {
		t.Cleanup(backend.Close)
	}
	return &wasi.Grants{OfServices: []any{backend.Grant(values)}}
}

// Begin returns a host in the middle of a request, for a test that calls host functions on its own goroutine. The test may
// end the request with [wasi.Host.End]. The request's context lasts until the test ends.
func Begin(t testing.TB, grants *wasi.Grants) (*wasi.Host, *Log) {
	h := NewHost()
	h.Grants = grants
	t.Cleanup(h.Close)
	return h, Next(t, h)
}

// Next gives a host whose request has ended another one, as when an instance is used again.
func Next(t testing.TB, h *wasi.Host) *Log {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	x, log := &exchange.Exchange{Request: exchange.Request{ID: "r1", Method: http.MethodGet}}, &Log{}
	x.Open(httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/", nil))
	t.Cleanup(func() {
		x.Stop(nil)
		cancel()
	})
	h.Serve(x, wasi.NewLog(log.Logger()), func() {})
	return log
}

// Await blocks the guest until an event is ready.
func Await(h *wasi.Host, event wasi.Event) { wasi.Poll(h, []*wasi.Wait{{Event: event}}) }

// Finish returns the result of an async call, given the call's Poll.
func Finish[T any](h *wasi.Host, poll func() (T, abi.Progress)) T {
	for {
		result, progress := poll()
		if progress == abi.Done {
			return result
		}
		h.Wait()
	}
}

// ReadAll returns all that a source has, and the error with which it ends.
func ReadAll(source exchange.Source) (text string, end error) {
	for end == nil {
		var data []byte
		source.Await()
		data, end = source.Take(exchange.ChunkSize)
		text += string(data)
	}
	return text, end
}
