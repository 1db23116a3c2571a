package runner

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
)

var sharedLoader = sync.OnceValue(func() *aot.Loader {
	engine, _ := aot.NewEngine(aot.Config{})
	return aot.NewLoader(engine, cache.NewMemory())
})

// serveStoreGuest serves it with its logging interface renamed to one that runner lacks.
func serveStoreGuest(t *testing.T, config Config) (*Server, error) {
	guest, err := os.ReadFile("../testdata/guests/store.wasm")
	path := filepath.Join(t.TempDir(), "store.wasm")
	if err := errors.Join(err, os.WriteFile(path, bytes.ReplaceAll(guest, []byte("wasi:logging"), []byte("acme:logging")), 0o644)); err != nil {
		t.Fatal(err)
	}
	config.Paths, config.DataDir, config.Logger, config.ShowErrors = []string{path}, cmp.Or(config.DataDir, t.TempDir()), slog.New(slog.DiscardHandler), true
	s, err := New(t.Context(), sharedLoader(), config)
	if err == nil && s.Wait(t.Context()) != nil {
		err = s.Modules()[0].Err
	}
	return s, err
}

func wants(ctx context.Context, t *testing.T, s *Server, target, body string, status int, text string) {
	t.Helper()
	if got := ask(s, httptest.NewRequestWithContext(ctx, "POST", target, strings.NewReader(body))); got.Code != status || !strings.Contains(got.Body.String(), text) {
		t.Errorf("%s: got %d %.300q, want %d %q", target, got.Code, got.Body, status, text)
	}
}

func TestAProgramCanAddAnInterface(t *testing.T) {
	type user struct{}
	var heard []string
	s, err := serveStoreGuest(t, Config{Imports: map[string]any{"acme:logging/logging#log": func(ctx context.Context, level, _, message string) {
		if message == "panic" {
			panic("on purpose")
		}
		heard = append(heard, fmt.Sprint(ctx.Value(user{}), " ", level, " ", message))
	}}})
	if err != nil {
		t.Fatal(err)
	}
	ctx := context.WithValue(t.Context(), user{}, "admin")
	wants(ctx, t, s, "/other/log?n=1", "panic", 500, "acme:logging/logging#log panicked: on purpose")
	wants(ctx, t, s, "/other/log?n=1", "hello", 200, "")
	if !slices.Contains(heard, "admin trace hello") {
		t.Errorf("the function heard %q", heard)
	}

	for want, imports := range map[string]map[string]any{
		"add to Imports": {}, "this would fit": {"acme:logging/logging#log": func() {}}, "must be a function": {"log": nil},
	} {
		if _, err := serveStoreGuest(t, Config{Imports: imports}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A mapStore fails for some keys.
type mapStore struct {
	mu     sync.Mutex
	values map[string][]byte
}

func (m *mapStore) Get(_ context.Context, key string) ([]byte, bool, error) {
	switch key {
	case "panic":
		panic("on purpose")
	case "fail":
		return nil, false, errors.New("the password is hunter2")
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	value, found := m.values[key]
	return value, found, nil
}

func (m *mapStore) Set(_ context.Context, key string, value []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.values[key] = value
	return nil
}

func (m *mapStore) Delete(_ context.Context, key string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.values, key)
	return nil
}

func (m *mapStore) CompareAndSwap(_ context.Context, key string, old, value []byte) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if current, found := m.values[key]; found != (old != nil) || !bytes.Equal(current, old) {
		return false, nil
	}
	m.values[key] = value
	return true, nil
}

func (m *mapStore) Keys(context.Context, string) ([]string, string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.values)), "", nil
}

func TestAProgramCanSupplyAStore(t *testing.T) {
	store, ctx := &mapStore{values: map[string][]byte{"given": []byte("by the program"), "empty": {}}}, t.Context()
	dataDir := t.TempDir()
	s, err := serveStoreGuest(t, Config{
		DataDir: dataDir, StubImports: true, Grants: Grants{KeyValue: []string{"default", "alias=embedded:default"}},
		KeyValueStores: map[string]KeyValueStore{"default": store, "secret": store},
	})
	if err != nil {
		t.Fatal(err)
	}
	wants(ctx, t, s, "/spin3/get?store=alias&key=given", "", 200, "by the program")
	wants(ctx, t, s, "/draft2/get?store=secret&key=given", "", 409, "AccessDenied")
	wants(ctx, t, s, "/draft2/delete?store=default&key=given", "", 200, "")
	wants(ctx, t, s, "/draft2/set?store=default&key=large", strings.Repeat("x", 4<<20+1), 409, "larger than 4 MiB")
	wants(ctx, t, s, "/draft2/append?store=default&key=empty", "x", 200, "")
	for _, key := range []string{"panic", "fail"} {
		wants(ctx, t, s, "/spin3/get?store=default&key="+key, "", 409, "the store is unavailable")
	}
	var clients sync.WaitGroup
	for range 50 {
		clients.Go(func() { wants(ctx, t, s, "/draft2/increment?store=default&key=count&n=2", "", 200, "") })
	}
	clients.Wait()
	wants(ctx, t, s, "/draft2/page?store=default", "", 200, "2")
	if got := fmt.Sprintf("%s", store.values); got != "map[count:100 empty:x]" {
		t.Errorf("the store holds %s", got)
	}
	if files, _ := os.ReadDir(dataDir); len(files) > 0 {
		t.Errorf("the data folder has %v", files)
	}
}
