package plugin_test

import (
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/runner/runner/runner/plugin"
)

func byName(funcs []plugin.Func) map[string]plugin.Func {
	named := map[string]plugin.Func{}
	for _, f := range funcs {
		named[strings.Replace(f.Name, "@1.2.3", "", 1)] = f
	}
	return named
}

func TestEveryExportBindsThroughItsListedType(t *testing.T) {
	functions := imports{}
	needed := load(t, plugin.Config{}).Imports()
	for _, f := range needed {
		functions[f.Name] = reflect.MakeFunc(f.Type, func([]reflect.Value) (out []reflect.Value) {
			for result := range f.Type.Outs() {
				out = append(out, reflect.Zero(result))
			}
			return out
		}).Interface()
	}
	p := get(plugin.Load(t.Context(), loader, guest, plugin.Config{Imports: functions}))
	defer p.Close()
	returns(p.Imports(), nil)(t, needed)
	returns(len(needed), nil)(t, 8)
	returns(byName(needed)[host+"parse"].WIT, nil)(t, "func(text: string) -> result<u32, string>")

	in := get(p.NewInstance(t.Context()))
	var unsupported []string
	for _, f := range p.Exports() {
		if f.Type == nil {
			unsupported = append(unsupported, f.WIT)
		} else {
			is(t, in.Bind(f.Name, reflect.New(f.Type).Interface()), nil)
		}
	}
	returns(unsupported, nil)(t, []string{"func() -> stream<u32>", "func() -> future<u32>"})
	const api = "test:plugin/api#"
	for name, want := range map[string]plugin.Func{
		"add":                      {WIT: "func(a: u32, b: u32) -> u32", Type: reflect.TypeFor[func(ctx, uint32, uint32) (uint32, error)]()},
		api + "ask":                {WIT: "func(key: string) -> result<string, problem>", Type: reflect.TypeFor[func(ctx, string) (string, error)]()},
		api + "[constructor]token": {WIT: "func() -> token", Type: reflect.TypeFor[func(ctx) (resource, error)]()},
		api + "give-back":          {WIT: "func() -> option<file>", Type: reflect.TypeFor[func(ctx) (any, error)]()},
		api + "upper":              {WIT: "async func(data: stream<u8>) -> stream<u8>", Type: reflect.TypeFor[func(ctx, io.Reader) (io.Reader, error)]()},
	} {
		got := byName(p.Exports())[name]
		returns([]any{got.WIT, got.Type}, nil)(t, []any{want.WIT, want.Type})
	}
}

func TestACoreModuleIsListed(t *testing.T) {
	p := loadText(t, coreGuest, plugin.Config{StubImports: true})
	returns(p.Exports()[0], nil)(t, plugin.Func{Name: "divide", WIT: "(i64 i32) -> (i64 i32)", Type: reflect.TypeFor[func(ctx, int64, int32) (int64, int32, error)]()})
	returns(byName(p.Exports())["keep"].Type, nil)(t, nil)
	returns(p.Imports()[1:], nil)(t, []plugin.Func{{Name: "env#shout", WIT: "(i32 i32) -> ()", Type: reflect.TypeFor[func(ctx, plugin.Memory, int32, int32) error]()}})
}

func TestOddAndHugeTypesAreListedInBounds(t *testing.T) {
	text := `(component (type $t0 (list u8))`
	for i := range 16 {
		text += fmt.Sprintf(" (type $t%d (tuple $t%d $t%[2]d))", i+1, i)
	}
	many := ""
	for i := range 126 {
		many += fmt.Sprintf(` (param "p%d" u8)`, i)
	}
	listed := byName(loadText(t, text+`(import "huge" (func (param "x" $t16))) (import "large" (func (param "x" $t10))) (import "many" (func`+many+`))
		(type $r (record (field "a-b" u8) (field "c" u8))) (import "first" (type $first (eq $r))) (import "second" (type $second (eq $r)))
		(import "twice" (func (param "x" $second))))`, plugin.Config{StubImports: true}).Imports())
	returns([]bool{listed["huge"].Type == nil, listed["large"].Type == nil, listed["many"].Type == nil, len(listed["huge"].WIT) < 5000}, nil)(t, []bool{true, false, true, true})
	returns(listed["twice"].WIT, nil)(t, "func(x: record { a-b: u8, c: u8 })")
}

func TestVersionsMatchAsInWasmtime(t *testing.T) {
	exporter := `(component (core module $M (func (export "1") (result i32) (i32.const 1)) (func (export "2") (result i32) (i32.const 2))) (core instance $m (instantiate $M))`
	for _, n := range "12" {
		exporter += fmt.Sprintf(` (func $f%c (result u32) (canon lift (core func $m "%[1]c"))) (instance $i%[1]c (export "f" (func $f%[1]c)))`, n)
	}
	p := loadText(t, exporter+`(export "a:b/c@0.2.0" (instance $i1)) (export "a:b/c@1.9.0" (instance $i1)) (export "a:b/c@1.10.0" (instance $i2))
		(export "a:b/c@0.0.1" (instance $i1)) (export "a:b/c@2.0.0-rc" (instance $i1)))`, plugin.Config{})
	for version, want := range map[string]uint32{
		"0.2.1": 1, "0.2.0+build": 1, "1.9.0": 1, "1.0.0": 2, "1.99.0": 2, "0.0.1": 1, "2.0.0-rc": 1, "0.3.0": 0, "0.0.2": 0, "2.0.0": 0, "1.9.0-rc": 0, "1.9": 0,
	} {
		var f func(ctx) (uint32, error)
		if err := p.Bind("a:b/c@"+version+"#f", &f); want == 0 {
			is(t, err, plugin.ErrNoExport)
		} else {
			returns(f(t.Context()))(t, want)
		}
	}

	for want, versions := range map[string][]string{
		"@1.3.0": {"@1.3.0", "@1.2.9", "@2.0.0"}, "@1.0.0": {"@1.0.0"}, "@1.2.3": {"@1.2.3", "@1.3.0", ""}, "": {"", "@1.3.0"}, "stubbed": {"@2.2.3", "@1.2.3-rc"},
	} {
		functions := imports{}
		for _, version := range versions {
			functions["test:plugin/host"+version+"#lookup"] = func(string) (string, error) { return version, nil }
		}
		if got, err := bind[func(ctx, string) (string, error)](instance(t, functions), "ask")(t.Context(), ""); want == "stubbed" {
			fails(t, err, want)
		} else {
			returns(got, err)(t, want)
		}
	}
}
