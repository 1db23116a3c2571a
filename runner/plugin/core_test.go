package plugin_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

const coreGuest = `(module
	(import "env" "divide" (func $divide (param i64 i32) (result i64 i32)))
	(import "env" "shout" (func $shout (param i32 i32)))
	(import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
	(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
	(memory (export "memory") 1)
	(global $count (mut i32) (i32.const 0))
	(func (export "_initialize") (global.set $count (i32.const 100)))
	(func (export "next") (result i32) (global.set $count (i32.add (global.get $count) (i32.const 1))) (global.get $count))
	(func (export "flip") (param i32 i64 f32 f64) (result f64 f32 i64 i32) (local.get 3) (local.get 2) (local.get 1) (local.get 0))
	(func (export "divide") (param i64 i32) (result i64 i32) (call $divide (local.get 0) (local.get 1)))
	(func (export "shout") (param i32 i32) (call $shout (local.get 0) (local.get 1)))
	(func (export "print") (param i32 i32) (result i32)
		(i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1))
		(call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))
	(func (export "grow") (drop (memory.grow (i32.const 1))))
	(func (export "exit") (param i32) (call $exit (local.get 0)))
	(func (export "spin") (loop (br 0)))
	(func (export "keep") (param externref)))`

func loadText(t *testing.T, text string, config plugin.Config) *plugin.Plugin {
	p := get(plugin.LoadBytes(t.Context(), loader, "guest", []byte(text), config))
	t.Cleanup(p.Close)
	return p
}

func coreInstance(t *testing.T, config plugin.Config) *plugin.Instance {
	config.StubImports = true
	return get(loadText(t, coreGuest, config).NewInstance(t.Context()))
}

func shout(memory plugin.Memory, offset, length uint32) error {
	text, err := memory.Read(offset, length)
	if err != nil {
		return err
	}
	return memory.Write(offset, bytes.ToUpper(text))
}

func TestNumbersPassBothWaysToACoreModule(t *testing.T) {
	p := loadText(t, coreGuest, plugin.Config{StubImports: true, Imports: imports{"env#divide": func(a int64, _ ctx, b int32) (int64, int32) {
		return a / int64(b), int32(a % int64(b))
	}}})
	in, c := get(p.NewInstance(t.Context())), t.Context()
	for i := range uint32(2) {
		returns(next(p)(c))(t, 101)
		returns(next(in)(c))(t, 101+i)
	}
	f64, f32, i64, i32, err := bind[func(ctx, int32, uint64, float32, float64) (float64, float32, int64, uint32, error)](in, "flip")(c, -2, math.MaxUint64, 0.1, -1e300)
	returns([]any{f64, f32, i64, i32}, err)(t, []any{-1e300, float32(0.1), int64(-1), uint32(math.MaxUint32 - 1)})
	divide := bind[func(ctx, int64, int32) (int64, int32, error)](in, "divide")
	quotient, rest, err := divide(c, -1<<40-1, 2)
	returns([]any{quotient, rest}, err)(t, []any{int64(-1 << 39), int32(-1)})
	_, _, err = divide(c, 1, 0)
	traps(t, in, err, "the host function env#divide panicked", "divide by zero")
}

func TestACoreFunctionHasAtMostSeventeenValuesEachWay(t *testing.T) {
	forwarder := func(count int) string {
		types, gets := strings.Repeat(" i64", count), ""
		for i := range count {
			gets += fmt.Sprintf(" (local.get %d)", i)
		}
		return `(module (type $t (func (param` + types + `) (result` + types + `))) (import "env" "f" (func $f (type $t))) (func (export "f") (type $t) (call $f` + gets + `)))`
	}
	imported := loadText(t, forwarder(17), plugin.Config{StubImports: true}).Imports()[0]
	increment := reflect.MakeFunc(imported.Type, func(args []reflect.Value) (out []reflect.Value) {
		for _, arg := range args[2:] {
			out = append(out, reflect.ValueOf(arg.Int()+1))
		}
		return append(out, reflect.Zero(reflect.TypeFor[error]()))
	})
	p := loadText(t, forwarder(17), plugin.Config{Imports: imports{imported.Name: increment.Interface()}})
	fn, args := reflect.New(p.Exports()[0].Type), []reflect.Value{reflect.ValueOf(t.Context())}
	is(t, p.Bind("f", fn.Interface()), nil)
	for i := range int64(17) {
		args = append(args, reflect.ValueOf(i<<40))
	}
	for i, result := range fn.Elem().Call(args)[:17] {
		returns(result.Int(), nil)(t, int64(i)<<40+1)
	}
	fails(t, second(plugin.LoadBytes(t.Context(), loader, "long", []byte(forwarder(18)), plugin.Config{StubImports: true})), "only up to 17 numbers")
}

func TestACoreModulesMemoryIsChecked(t *testing.T) {
	const page = 64 << 10
	var in *plugin.Instance
	var kept plugin.Memory
	in = coreInstance(t, plugin.Config{Imports: imports{"env#shout": func(memory plugin.Memory, offset, length uint32) error {
		kept = memory
		is(t, second(in.Memory().Read(0, 1)), plugin.ErrBusy)
		return shout(memory, offset, length)
	}}})
	memory, call := in.Memory(), bind[func(ctx, uint32, uint32) error](in, "shout")
	is(t, memory.Write(page-2, []byte("go")), nil)
	fails(t, memory.Write(page-2, []byte("far")), "3 bytes at 65534 are outside")
	fails(t, second(memory.Read(math.MaxUint32, math.MaxUint32)), "outside")
	is(t, call(t.Context(), page-2, 2), nil)
	copied := get(memory.Read(page-2, 2))
	copied[0] = 0
	returns(memory.Read(page-2, 2))(t, []byte("GO"))
	fails(t, second(kept.Read(0, 1)), "after the host function")
	fails(t, kept.Write(0, []byte{1}), "after the host function")

	is(t, bind[action](in, "grow")(t.Context()), nil)
	is(t, call(t.Context(), 2*page-1, 1), nil)
	traps(t, in, call(t.Context(), 2*page-1, 2), "outside the guest's exported memory")
	is(t, second(memory.Read(0, 1)), plugin.ErrClosed)

	fails(t, second(instance(t, nil).Memory().Read(0, 1)), "only a core module")
	fails(t, second(get(loadText(t, "(module)", plugin.Config{}).NewInstance(t.Context())).Memory().Read(0, 1)), "which has 0")
}

func TestACoreModuleHasPreview1AndTheLimits(t *testing.T) {
	var log bytes.Buffer
	in := coreInstance(t, plugin.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	is(t, in.Memory().Write(16, []byte("printed\n")), nil)
	returns(bind[func(ctx, uint32, uint32) (int32, error)](in, "print")(t.Context(), 16, 8))(t, 0)
	fails(t, errors.New(log.String()), "msg=stdout", "text=printed")
	is(t, bind[func(ctx, int32) error](in, "exit")(t.Context(), 0), nil)
	is(t, in.Err(), plugin.ErrClosed)

	in = coreInstance(t, plugin.Config{})
	traps(t, in, bind[func(ctx, int32) error](in, "exit")(t.Context(), 3), "3")
	in = coreInstance(t, plugin.Config{Limits: runner.Limits{Timeout: 300 * time.Millisecond}})
	is(t, bind[action](in, "spin")(t.Context()), context.DeadlineExceeded)

	replaced := imports{"wasi_snapshot_preview1#fd_write": func(_, _, _, _ int32) int32 { return 42 }}
	returns(bind[func(ctx, uint32, uint32) (int32, error)](coreInstance(t, plugin.Config{Imports: replaced}), "print")(t.Context(), 0, 0))(t, 42)
}

func TestAWrongBindingToACoreModuleSaysWhatWouldFit(t *testing.T) {
	try := func(config plugin.Config) error {
		return second(plugin.LoadBytes(t.Context(), loader, "guest", []byte(coreGuest), config))
	}
	fails(t, try(plugin.Config{}), `"env#shout": func(context.Context, plugin.Memory, int32, int32) error`)
	fails(t, try(plugin.Config{StubImports: true, Imports: imports{"env#shout": func(string) {}}}), "imports env#shout with another type", "(i32 i32) -> ()")
	p := loadText(t, coreGuest, plugin.Config{StubImports: true})
	fails(t, p.Bind("next", new(func(ctx) (int64, error))), "its core type is: () -> (i32)", "func(context.Context) (int32, error)")
	fails(t, p.Bind("next", new(func() int32)), "context.Context first")
	fails(t, p.Bind("keep", new(action)), "(other) -> ()")
	is(t, p.Bind("_initialize", new(action)), plugin.ErrNoExport)
	is(t, p.Bind("memory", new(action)), plugin.ErrNoExport)
}

// Both kinds of handler shout two bytes of their memory. The first answers with them, and the second traps unless they have changed.
var coreHandlers = map[string]string{
	"cgi": `(import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
		(memory (export "memory") 1) (data (i32.const 0) "\10\00\00\00\0f\00\00\00") (data (i32.const 16) "Status: 200\n\nok")
		(func (export "_start") (call $shout (i32.const 29) (i32.const 2)) (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))`,
	"handler": `(import "wasi:http/types@0.2.0" "[constructor]fields" (func $fields (result i32)))
		(import "wasi:http/types@0.2.0" "[constructor]outgoing-response" (func $response (param i32) (result i32)))
		(import "wasi:http/types@0.2.0" "[static]response-outparam.set" (func $set (param i32 i32 i32 i32 i64 i32 i32 i32 i32)))
		(memory (export "memory") 1) (data (i32.const 0) "ok")
		(func (export "wasi:http/incoming-handler@0.2.0#handle") (param i32 i32)
			(if (i32.ne (i32.load8_u (i32.const 0)) (i32.const 0x6f)) (then unreachable))
			(call $shout (i32.const 0) (i32.const 2))
			(if (i32.ne (i32.load8_u (i32.const 0)) (i32.const 0x4f)) (then unreachable))
			(call $set (local.get 1) (i32.const 0) (call $response (call $fields)) (i32.const 0) (i64.const 0) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0)))`,
}

func TestACoreModuleHandlerUsesTheProgramsImports(t *testing.T) {
	type key struct{}
	for kind, body := range coreHandlers {
		serve := func(fn any, stub bool) (*runner.Server, error) {
			s := get(runner.New(t.Context(), loader, runner.Config{
				Paths: []string{writeText(t, `(module (import "env" "shout" (func $shout (param i32 i32)))`+body+")")}, Logger: slog.New(slog.DiscardHandler),
				Imports: imports{"env#shout": fn}, StubImports: stub, ShowErrors: true,
			}))
			t.Cleanup(s.Close)
			return s, s.Wait(t.Context())
		}
		ask := func(s *runner.Server) (int, string) {
			response := httptest.NewRecorder()
			s.ServeHTTP(response, httptest.NewRequestWithContext(context.WithValue(t.Context(), key{}, kind), http.MethodGet, "http://localhost/", nil))
			return response.Code, string(get(io.ReadAll(response.Body)))
		}
		s := get(serve(func(c ctx, memory plugin.Memory, offset, length uint32) error {
			returns(c.Value(key{}), nil)(t, kind)
			return shout(memory, offset, length)
		}, false))
		for range 3 { // What the host function has written is rewound too.
			status, text := ask(s)
			returns([]any{status, text}, nil)(t, []any{http.StatusOK, map[string]string{"cgi": "OK"}[kind]})
		}
		if second(serve(func(string) {}, false)) == nil {
			t.Errorf("%s: a function of another type was taken", kind)
		}
		_, page := ask(get(serve(func(string) {}, true)))
		fails(t, errors.New(page), "imports env#shout with another type")
	}
}
