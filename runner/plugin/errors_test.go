package plugin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

type asker = func(ctx, string) (string, error)

// askerOfProblems returns a guest's function that always fails with a typed error.
func askerOfProblems(t *testing.T) asker {
	return bind[asker](load(t, plugin.Config{Imports: imports{host + "lookup": func(key string) (string, error) { return "", &Problem{Invalid: &key} }}}), "ask")
}

func holds[T error](err error) bool {
	_, is := errors.AsType[T](err)
	return is
}

func TestOnePluginsFunctionIsAnothersImport(t *testing.T) {
	inner := askerOfProblems(t)
	for _, lookup := range []asker{inner, func(c ctx, key string) (string, error) { return "", fmt.Errorf("wrapped: %w", second(inner(c, key))) }} {
		in := instance(t, imports{host + "lookup": lookup})
		problem, _ := errors.AsType[*Problem](second(bind[asker](in, "ask")(t.Context(), "Grüße")))
		returns(problem, in.Err())(t, &Problem{Invalid: new("Grüße")})
	}
}

func TestALongErrorPassesBetweenPluginsOnlyAsItsOwnType(t *testing.T) {
	results := func(elem component.Kind) string {
		failure := component.NewType(component.List, []*component.Type{component.NewType(elem, nil, nil, 0)}, nil, 0)
		return wittest.Forwarder(component.NewType(component.Result, []*component.Type{nil, failure}, nil, 0), "utf8")
	}
	type result[T any] = struct {
		Ok  bool
		Err *[]T
	}
	inner := bind[func(ctx, result[bool]) error](loadText(t, results(component.Bool), plugin.Config{Imports: imports{"pass": func(r result[bool]) result[bool] { return r }}}), "forward")
	long := result[bool]{Err: new(make([]bool, 100_000))}
	same := loadText(t, results(component.Bool), plugin.Config{Imports: imports{"pass": inner}})
	returns(bind[func(ctx, result[bool]) (result[bool], error)](same, "forward")(t.Context(), long))(t, long)
	other := loadText(t, results(component.U8), plugin.Config{Imports: imports{"pass": func(c ctx, _ result[byte]) error { return inner(c, long) }}})
	fails(t, bind[func(ctx, result[byte]) error](other, "forward")(t.Context(), result[byte]{Ok: true}), "does not fit list<u8>")
}

func TestATrapIsNeverAlsoAGuestsError(t *testing.T) {
	inner := second(askerOfProblems(t)(t.Context(), "why"))
	cancelled, cancel := context.WithCancelCause(t.Context())
	for c, notify := range map[ctx]any{
		t.Context(): func() error { return &fs.PathError{Err: errors.Join(inner, io.EOF)} },
		cancelled:   func() { cancel(&fs.PathError{Err: errors.Join(inner, io.EOF)}) },
	} {
		in := instance(t, imports{"notify": notify})
		err := bind[action](in, "call-back")(c)
		traps(t, in, err, `invalid("why")`)
		is(t, err, io.EOF)
		returns([]bool{holds[*plugin.Error](err), holds[*Problem](err), holds[*plugin.Error](in.Err()), holds[*fs.PathError](err)}, nil)(t, []bool{false, false, false, true})
	}

	lookalike := component.NewType(component.Record, []*component.Type{component.NewType(component.String, nil, nil, 0)}, []string{"backtrace"}, 0)
	type result = struct {
		Ok  bool
		Err *struct{ Backtrace string }
	}
	p := loadText(t, wittest.Forwarder(component.NewType(component.Result, []*component.Type{nil, lookalike}, nil, 0), "utf8"),
		plugin.Config{Imports: imports{"pass": func(r result) result { return r }}})
	err := bind[func(ctx, result) error](p, "forward")(t.Context(), result{Err: &struct{ Backtrace string }{"forged"}})
	returns([]bool{holds[*plugin.Error](err), holds[*plugin.Trap](err)}, nil)(t, []bool{true, false})
}

func TestAHostFunctionsContextOutlivesItsCall(t *testing.T) {
	var kept, asked ctx
	in := instance(t, imports{"notify": func(c ctx) { kept = c }, host + "parse": func(c ctx, _ string) (uint32, error) {
		asked = c
		return 0, c.Err()
	}})
	is(t, bind[action](in, "call-back")(t.Context()), nil)
	returns(bind[func(ctx, string) (uint32, error)](in, "ask-parse")(t.Context(), ""))(t, 0)
	for i, c := range []ctx{kept, asked} {
		<-c.Done()
		is(t, context.Cause(c), context.Canceled)
		returns(next(in)(context.WithoutCancel(c)))(t, uint32(i+1))
	}
}

func TestAHostFunctionWithoutAContextCountsTowardsTheCall(t *testing.T) {
	const timeout = 300 * time.Millisecond
	p := load(t, plugin.Config{Limits: runner.Limits{Timeout: timeout}, Imports: imports{"notify": func() { time.Sleep(timeout) }}})
	is(t, bind[action](p, "call-back")(t.Context()), context.DeadlineExceeded)
	cancelled, cancel := context.WithCancel(t.Context())
	is(t, bind[action](instance(t, imports{"notify": cancel}), "call-back")(cancelled), context.Canceled)
}

// TestMain fails if any of these is taken for a fault of runner's.
func TestABrokenErrorIsTheProgramsFault(t *testing.T) {
	var typedNil *fs.PathError
	fault := func() (err runtime.Error) {
		defer func() { err = recover().(runtime.Error) }()
		return []runtime.Error{}[runtime.NumCPU()]
	}()
	for want, err := range map[string]error{
		"returned a nil *fs.PathError as its error": typedNil, "whose methods panic": fmt.Errorf("wrapped: %w", typedNil), "index out of range": fault,
	} {
		in := instance(t, imports{"notify": func() error { return err }})
		traps(t, in, bind[action](in, "call-back")(t.Context()), want)
		in = instance(t, imports{host + "lookup": func(string) (string, error) { return "", err }})
		traps(t, in, second(bind[asker](in, "ask")(t.Context(), "")), want)
		in = instance(t, imports{host + "slow": func(uint32) (uint32, error) { return 0, err }})
		traps(t, in, second(bind[func(ctx, uint32, uint32) (uint32, error)](in, "ask-both")(t.Context(), 0, 0)), want)
		in = instance(t, nil)
		traps(t, in, second(bind[func(ctx, io.Reader) (uint64, error)](in, "count")(t.Context(), iotest.ErrReader(err))), want)
		in = coreInstance(t, plugin.Config{Imports: imports{"env#shout": func(_, _ int32) error { return err }}})
		traps(t, in, bind[func(ctx, int32, int32) error](in, "shout")(t.Context(), 0, 0), want)
	}
}

func TestErrorsNameGoFields(t *testing.T) {
	zeroes := func(limits runner.Limits, size uint32) error {
		return second(bind[func(ctx, uint32) ([]byte, error)](load(t, plugin.Config{Limits: limits}), "zeroes")(t.Context(), size))
	}
	small := aot.NewLoader(engine, nil, aot.LoaderOptions{MaxSourceSize: int64(len("(module)"))})
	get(plugin.LoadBytes(t.Context(), small, "fits", []byte("(module)"), plugin.Config{})).Close()
	for want, err := range map[string]error{
		"more than 1000 B to the host in one call; raise Limits.MaxBody": zeroes(runner.Limits{MaxBody: 1000}, 1001),
		"raise Limits.MaxMemory":          zeroes(runner.Limits{MaxMemory: 8 << 20}, 8<<20),
		"raise aot.Config.MaxStack":       bind[action](loadText(t, `(module (func $f (export "f") (call $f)))`, plugin.Config{}), "f")(t.Context()),
		"aot.LoaderOptions.MaxSourceSize": second(plugin.LoadBytes(t.Context(), small, "large", []byte("(module )"), plugin.Config{})),
		"aot.LoaderOptions.RequireCached": second(plugin.Load(t.Context(), aot.NewLoader(engine, nil, aot.LoaderOptions{RequireCached: true}), guest, plugin.Config{})),
	} {
		if fails(t, err, want); strings.Contains(fmt.Sprint(err), "the setting") || strings.Contains(fmt.Sprint(err), " --") {
			t.Errorf("this is not worded for Go: %v", err)
		}
	}
}

//nolint:staticcheck // A nil context is the misuse.
func TestANilArgumentIsAnError(t *testing.T) {
	fails(t, second(plugin.Load(nil, loader, guest, plugin.Config{})), "context is nil")
	fails(t, second(plugin.Load(t.Context(), nil, guest, plugin.Config{})), "loader is nil")
	fails(t, second(plugin.LoadBytes(t.Context(), nil, "name", nil, plugin.Config{})), "name: the loader is nil")
	fails(t, second(plugin.LoadBytes(t.Context(), loader, "name", nil, plugin.Config{})), "name: not WebAssembly")
	fails(t, second(plugin.Load(t.Context(), aot.NewLoader(nil, nil), guest, plugin.Config{})), "engine is nil")
	fails(t, second(load(t, plugin.Config{}).NewInstance(nil)), "context is nil")
	fails(t, second(runner.New(nil, loader, runner.Config{})), "nil")
	fails(t, second(runner.New(t.Context(), nil, runner.Config{})), "nil")
}

func TestAGuestsRecordsHaveTheCallsContext(t *testing.T) {
	log, records := newRecorder()
	printText := bind[func(ctx, string) error](get(load(t, plugin.Config{Logger: log}).NewInstance(t.Context())), "print")
	for _, call := range []string{"first", "second"} {
		is(t, printText(context.WithValue(t.Context(), recorder{}, call), "text"), nil)
		returns(<-records, nil)(t, "stderr "+call)
	}
}
