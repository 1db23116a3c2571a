package runner

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/bug"
)

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

func serveProbe(t *testing.T, config Config) *Server {
	config.Paths, config.Logger = []string{"../testdata/guests/probe.wasm"}, slog.New(slog.DiscardHandler)
	engine, err := aot.NewEngine(aot.Config{})
	if err != nil {
		t.Fatal(err)
	}
	s, err := New(t.Context(), aot.NewLoader(engine, nil), config)
	if err == nil {
		err = s.Wait(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func ask(s *Server, r *http.Request) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	s.ServeHTTP(response, r)
	return response
}

func TestStatus499IsReportedAndNeverSent(t *testing.T) {
	var reported int
	s := serveProbe(t, Config{OnRequest: func(info RequestInfo) { reported = info.Status }})
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	sent := ask(s, httptest.NewRequestWithContext(ctx, http.MethodGet, "/sleep?ms=3600000", nil)).Code
	if sent != http.StatusServiceUnavailable || reported != 499 {
		t.Errorf("sent %d and reported %d", sent, reported)
	}
}

func TestAFailureInMidResponseAbortsTheHandler(t *testing.T) {
	s := serveProbe(t, Config{})
	defer func() {
		if got, _ := recover().(error); !errors.Is(got, http.ErrAbortHandler) {
			t.Errorf("the panic was %v", got)
		}
	}()
	ask(s, httptest.NewRequest(http.MethodGet, "/unfinished?how=trap&ms=500", nil))
}

func TestOfOverlappingReloadsTheLaterWins(t *testing.T) {
	file := filepath.Join(t.TempDir(), "runner.toml")
	set := func(value string) {
		if err := os.WriteFile(file, []byte("[modules.probe]\nenv = { PLAN = '"+value+"' }"), 0o600); err != nil {
			t.Error(err)
		}
	}
	set("first")
	var s *Server
	var looks atomic.Int32
	var later sync.WaitGroup
	s = serveProbe(t, Config{File: file, Adjust: func(found []Source) ([]Source, error) {
		if looks.Add(1) == 2 { // This reload has read the file. Another one now gets its chance to overtake.
			set("later")
			later.Go(func() { _ = s.Reload(t.Context()) })
			time.Sleep(300 * time.Millisecond)
		}
		return found, nil
	}})
	set("older")
	if err := s.Reload(t.Context()); err != nil {
		t.Fatal(err)
	}
	later.Wait()
	if got := ask(s, httptest.NewRequest(http.MethodGet, "/grants", nil)).Body.String(); !strings.Contains(got, "PLAN=later") {
		t.Errorf("got %q", got)
	}
}

// The program's own functions are called on a guest's goroutine and on a load's, where nothing of net/http's recovers.
func TestAPanicBesideARequestEndsNeitherTheProcessNorItsSlot(t *testing.T) {
	onPurpose := errors.New("on purpose")
	var traps atomic.Int32
	s := serveProbe(t, Config{
		Limits: Limits{MaxConcurrent: 1}, QueueTimeout: time.Minute,
		OnLoad: func(ModuleStatus) { panic(onPurpose) },
		OnTrap: func(string) {
			traps.Add(1)
			panic(onPurpose)
		},
	})
	for _, target := range []string{"/status?code=204&trap=1", "/status?code=204&trap=1"} {
		func() {
			// The panic stops the request, which breaks off its response if that is still being sent.
			defer func() {
				if got := recover(); got != nil && got != any(http.ErrAbortHandler) {
					panic(got)
				}
			}()
			ask(s, httptest.NewRequest(http.MethodGet, target, nil))
		}()
	}
	if got := ask(s, httptest.NewRequest(http.MethodGet, "/hello", nil)); got.Code != http.StatusOK || traps.Load() != 2 {
		t.Errorf("after %d traps, got %d", traps.Load(), got.Code)
	}
}

func TestAProgramsModuleCanBePrivate(t *testing.T) {
	s := serveProbe(t, Config{Private: []string{"probe"}, Chaining: true})
	for host, want := range map[string]int{"localhost": http.StatusNotFound, "probe.runner.internal": http.StatusMisdirectedRequest} {
		request := httptest.NewRequest(http.MethodGet, "/hello", nil)
		if request.Host = host; ask(s, request).Code != want {
			t.Errorf("a request for %s did not get %d", host, want)
		}
	}
	if route := s.Modules()[0].Route; route != "(private)" {
		t.Errorf("its route is %s", route)
	}
}

func TestAProgramIsToldOfItsOwnFields(t *testing.T) {
	config := Config{Paths: []string{"../testdata/guests/probe.wasm"}, Limits: Limits{MaxMemory: 1 << 10}, Logger: slog.New(slog.DiscardHandler)}
	s, err := New(t.Context(), sharedLoader(), config)
	if err != nil || s.Wait(t.Context()) == nil || !strings.HasSuffix(s.Modules()[0].Err.Error(), "raise Limits.MaxMemory") {
		t.Errorf("got %v, %+v", err, s.Modules())
	}
	config.Grants.Dirs = []string{"gone::/"}
	if _, err := New(t.Context(), sharedLoader(), config); fmt.Sprint(err) != "Grants.Dirs: gone: no such folder to grant" {
		t.Errorf("got %v", err)
	}
}
