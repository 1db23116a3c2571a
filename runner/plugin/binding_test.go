package plugin_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

func TestAWrongBindingSaysWhatWouldFit(t *testing.T) {
	p := load(t, plugin.Config{})
	fails(t, p.Bind("add", new(func(ctx, int, int) (int, error))), guest, "int does not fit u32",
		"its WIT type is: func(a: u32, b: u32) -> u32\n", "this would fit:  func(context.Context, uint32, uint32) (uint32, error)")
	fails(t, p.Bind("add", new(func(ctx, uint32) (uint32, error))), "has 1 parameters", "the component has 2")
	fails(t, p.Bind("add", new(func(uint32, uint32) (uint32, error))), "context.Context first")
	fails(t, p.Bind("add", new(func(ctx, uint32, uint32) uint32)), "error last")
	fails(t, p.Bind("add", new(func(ctx, uint32, uint32) error)), "no value does not fit u32")
	fails(t, p.Bind("add", new(func(ctx, uint32, uint32) (int, int, error))), "more than one value")
	fails(t, p.Bind("zeroes", new(func(ctx, ...uint32) ([]byte, error))), "does not fit")
	fails(t, p.Bind("crash", new(func(ctx) (int, error))), "int does not fit no value")
	fails(t, p.Bind("ask", new(func(ctx) error)), "func(key: string) -> result<string, problem>, with variant problem { missing, invalid(string) }", "string) (string, error)")
	fails(t, p.Bind("[method]counter.add", new(action)), "func(self: borrow<counter>, n: u32)", "*plugin.Resource, uint32")
	fails(t, p.Bind("[constructor]token", new(func(ctx) (*plugin.Resource, error))), "bind it to an Instance")
	fails(t, p.Bind("upper", new(func(ctx, []byte) (io.Reader, error))), "needs an io.Reader", "async func(data: stream<u8>)")
	fails(t, p.Bind("promise", new(func(ctx) (uint32, error))), "this is a future<u32>")
	fails(t, p.Bind("numbers", new(func(ctx) (io.Reader, error))), "this is a stream<u32>")
	for _, target := range []any{nil, 1, action(nil), (*action)(nil), new(int)} {
		fails(t, p.Bind("crash", target), "pointer to a function variable")
	}

	err := p.Bind("subtract", new(action))
	is(t, err, plugin.ErrNoExport)
	fails(t, err, "\n\tadd: func(a: u32, b: u32) -> u32", "test:plugin/api@1.2.3#give-back: func() -> option<file>")
	for _, name := range []string{"live-counters", "test:plugin/api#live-counters", "test:plugin/api@1.2.3#live-counters"} {
		returns(bind[func(ctx) (uint32, error)](p, name)(t.Context()))(t, 0)
	}
	is(t, p.Bind("test:plugin/api@9.0.0#live-counters", new(action)), plugin.ErrNoExport)
}

func TestANameThatMeansTwoFunctionsIsRefused(t *testing.T) {
	p := get(plugin.Load(t.Context(), loader, writeText(t, `(component (core module $M (func (export "f"))) (core instance $m (instantiate $M))
		(func $f (canon lift (core func $m "f"))) (instance $i (export "f" (func $f)))
		(export "a:b/one" (instance $i)) (export "a:b/two" (instance $i)))`), plugin.Config{}))
	defer p.Close()
	fails(t, p.Bind("f", new(action)), "several", "a:b/one#f", "a:b/two#f")
	is(t, bind[action](p, "a:b/two#f")(t.Context()), nil)
}

func TestLoadingSaysWhatIsWrong(t *testing.T) {
	try := func(path string, config plugin.Config) error {
		return second(plugin.Load(t.Context(), loader, path, config))
	}
	fails(t, try(guest, plugin.Config{}), guest, `"notify": func(context.Context) error`,
		`"test:plugin/host@1.2.3#parse": func(context.Context, string) (uint32, error)`)
	for want, functions := range map[string]imports{
		"imports notify with another type":      {"notify": func(int) {}},
		`"notify" must be a function`:           {"notify": 1},
		"is not nil":                            {"notify": action(nil)},
		"needs a pointer or an interface":       {host + "[constructor]file": func(string) int { return 0 }},
		"in another of the imports":             {host + "[constructor]file": func(string) *int { return nil }, host + "[method]file.name": func(*bool) string { return "" }},
		"a resource of runner's own":            {"wasi:cli/stderr#get-stderr": func() *int { return nil }},
		`has no exported field for "ok"`:        {host + "lookup": func(string) (none struct{ Err *Problem }) { return none }},
		"nothing for the field More":            {host + "parse": func(string) (none struct{ Ok, Err, More *uint32 }) { return none }},
		"that may be absent needs a pointer":    {host + "parse": func(string) (none struct{ Ok, Err uint32 }) { return none }},
		"func(context.Context, uint32) (uint32": {host + "slow": func() {}},
	} {
		fails(t, try(guest, plugin.Config{Imports: functions, StubImports: true}), guest, want)
	}
	fails(t, try(guest, plugin.Config{Grants: runner.Grants{Dirs: []string{"/nowhere::/x"}}}), guest, "/nowhere")
	fails(t, try(guest, plugin.Config{Limits: runner.Limits{MaxMemory: 1 << 16}, StubImports: true}), guest, "memory at start")
	fails(t, try(guest, plugin.Config{Limits: runner.Limits{MaxConcurrent: -1}}), "negative")
	fails(t, try("missing.wasm", plugin.Config{}), "missing.wasm: no such file")
}

func TestAValueThatDoesNotFitLeavesTheInstanceAlone(t *testing.T) {
	labelled := func(kind component.Kind, elems ...*component.Type) *component.Type {
		return component.NewType(kind, elems, []string{"a", "b"}, 0)
	}
	plain := func(kind component.Kind) *component.Type { return component.NewType(kind, nil, nil, 0) }
	type choice struct{ A, B bool }
	refuses(t, plain(component.Char), 0xd7ff, rune(0xd800), "scalar value")
	refuses(t, plain(component.String), "é", "\xe9", "UTF-8")
	refuses(t, labelled(component.Enum, nil, nil), "b", "c", `"c" is none of the cases`)
	refuses(t, labelled(component.Enum, nil, nil), 1, 2, `"2" is none of the cases`)
	refuses(t, labelled(component.Enum, nil, nil), 0, -1, "none of the cases")
	refuses(t, labelled(component.Flags), uint8(3), 4, "beyond the 2 flags")
	refuses(t, labelled(component.Variant, nil, nil), choice{B: true}, choice{}, "exactly one field")
	refuses(t, labelled(component.Variant, nil, nil), choice{A: true}, choice{true, true}, "exactly one field")
	type nested struct {
		A     *string
		Other rune `wit:"b"`
		Left  int  `wit:"-"`
	}
	record := labelled(component.Record, component.NewType(component.Option, []*component.Type{nil, plain(component.String)}, nil, 0), plain(component.Char))
	refuses(t, record, nested{A: new("")}, nested{A: new("\xff")}, "UTF-8")
}

// refuses passes a list with a bad value to a guest, as an argument and then as a host function's result.
func refuses[T any](t *testing.T, elem *component.Type, good, bad T, cause string) {
	t.Helper()
	answer := []T{good}
	path := writeText(t, wittest.Forwarder(component.NewType(component.List, []*component.Type{elem}, nil, 0), "utf8"))
	p := get(plugin.Load(t.Context(), loader, path, plugin.Config{Imports: imports{"pass": func([]T) []T { return answer }}}))
	defer p.Close()
	forward := bind[func(ctx, []T) ([]T, error)](get(p.NewInstance(t.Context())), "forward")
	fails(t, second(forward(t.Context(), []T{good, bad})), "argument 1", cause)
	returns(forward(t.Context(), []T{good}))(t, answer)
	answer = []T{bad}
	fails(t, second(forward(t.Context(), nil)), "host function's result", cause)
	is(t, second(forward(t.Context(), nil)), plugin.ErrClosed)
}

func TestAHugeTypeIsSpelledInBounds(t *testing.T) {
	text := "(component (type $t0 (tuple u8 u8))"
	for i := range 16 {
		text += fmt.Sprintf(" (type $t%d (tuple $t%d $t%[2]d))", i+1, i)
	}
	err := second(plugin.Load(t.Context(), loader, writeText(t, text+`(import "f" (func (param "x" $t16))))`), plugin.Config{}))
	if err == nil || len(err.Error()) > 8<<10 || !strings.Contains(err.Error(), "struct{ F0 struct{") {
		t.Errorf("got %.9000v", err)
	}
}
