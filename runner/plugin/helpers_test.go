package plugin_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/runner/plugin"
)

const (
	guest = "../../testdata/guests/plugin.wasm"
	host  = "test:plugin/host#"
)

var (
	engine = get(aot.NewEngine(aot.Config{}))
	loader = aot.NewLoader(engine, cache.NewMemory())
)

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

// get is for a test's own set-up, not for what it tests.
func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type (
	ctx     = context.Context
	imports = map[string]any
	action  = func(ctx) error
)

func load(t *testing.T, config plugin.Config) *plugin.Plugin {
	config.StubImports = true
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	p := get(plugin.Load(t.Context(), loader, guest, config))
	t.Cleanup(p.Close)
	return p
}

func instance(t *testing.T, functions imports) *plugin.Instance {
	return get(load(t, plugin.Config{Imports: functions}).NewInstance(t.Context()))
}

func writeText(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "guest.wat")
	return get(path, os.WriteFile(path, []byte(text), 0o644))
}

type binder interface{ Bind(string, any) error }

func bind[F any](to binder, name string) (fn F) {
	get(0, to.Bind(name, &fn))
	return fn
}

// next counts the calls that one instance has had.
func next(to binder) func(ctx) (uint32, error) { return bind[func(ctx) (uint32, error)](to, "next") }

// returns takes a call's results and gives a function that checks them.
func returns[T any](got T, err error) func(*testing.T, T) {
	return func(t *testing.T, want T) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %.200v and %v, want %.200v", got, err, want)
		}
	}
}

func second[T any](_ T, err error) error { return err }

func fails(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got the error %v, want one with %q", err, text)
		}
	}
}

func is(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got the error %v, want %v", err, target)
	}
}

// traps also checks that the instance has ended.
func traps(t *testing.T, in *plugin.Instance, err error, texts ...string) {
	t.Helper()
	if _, ok := errors.AsType[*plugin.Trap](err); !ok {
		t.Errorf("%v is no trap", err)
	}
	fails(t, err, texts...)
	is(t, second(next(in)(t.Context())), plugin.ErrClosed)
}
