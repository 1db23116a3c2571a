package wave

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

func typeOf(kind component.Kind, elems ...*component.Type) *component.Type {
	return component.NewType(kind, elems, nil, 0)
}

// A memory is a guest that has only an allocator, and one function that returns its argument.
type memory struct {
	abi.Environment
	abi.Imports
	bytes []byte
}

func (m *memory) Memory(int) []byte { return m.bytes }
func (*memory) Step() int           { return 0 }

func (m *memory) Call(extern int, args []uint64) (uint64, error) {
	if extern == 0 {
		return args[0], nil
	}
	address := len(m.bytes)
	m.bytes = append(m.bytes, make([]byte, (args[3]+7)&^7)...)
	return uint64(address), nil
}

// reformat reads text as the arguments of a function and writes them again.
func reformat(text string, params ...*component.Type) (_ string, err error) {
	call, err := ParseCall(text)
	if err != nil {
		return "", err
	}
	fill, err := call.Arguments(component.FuncType{Params: typeOf(component.Tuple, params...), Results: typeOf(component.Tuple)})
	if err != nil {
		return "", err
	}
	// With this many numbers after them, the arguments are passed in memory, as results are.
	padded := []*component.Type{typeOf(component.Tuple, params...)}
	for range component.MaxFlatParams + 1 {
		padded = append(padded, typeOf(component.U8))
	}
	tuple, m := typeOf(component.Tuple, padded...), &memory{}
	linked, err := abi.Link(&component.Plan{
		Parents: []int{component.None}, Steps: []component.Step{{}}, Externs: make([]component.Extern, 3), Memories: []int{2},
		Lifts: []component.Lift{{
			Type:    component.FuncType{Params: tuple, Results: tuple},
			Options: component.Options{Realloc: 1, PostReturn: component.None, Callback: component.None},
		}},
	}, m)
	if err != nil {
		return "", err
	}
	var written []byte
	err = linked.NewStore(m, m, abi.Limits{CallBytes: 1 << 30}).Call(0,
		func(to abi.Value) { fill(to.Field(0)) }, func(from abi.Value) { written = Results(from.Field(0)) })
	return string(written), err
}

func TestValuesAreReadAndWritten(t *testing.T) {
	u8, text := typeOf(component.U8), typeOf(component.String)
	optional := typeOf(component.Option, nil, u8)
	record := component.NewType(component.Record, []*component.Type{u8, optional}, []string{"a", "b-c"}, 0)
	variant := component.NewType(component.Variant, []*component.Type{nil, u8}, []string{"none", "some-thing"}, 0)
	flags := component.NewType(component.Flags, nil, []string{"read", "write"}, 0)
	for _, c := range []struct {
		t           *component.Type
		given, want string
	}{
		{u8, "255", "255"},
		{u8, "256", "error: fits u8, at character 3"},
		{u8, "-1", "error: fits u8"},
		{u8, "1.0", "error: fits u8"},
		{u8, "01", "error: expected a comma or )"},
		{u8, "", "error: expected 1 values, and found 0"},
		{u8, "1, 2", "error: expected only 1 values"},
		{u8, "1) (", "error: nothing after the call"},
		{typeOf(component.S8), "-128", "-128"},
		{typeOf(component.S8), "-129", "error: fits s8"},
		{typeOf(component.F32), "1e10", "10000000000"},
		{typeOf(component.F32), "1e50", "inf"},
		{typeOf(component.F64), "-0.0", "-0"},
		{typeOf(component.Char), `'\''`, `'\''`},
		{typeOf(component.Char), `'ab'`, "error: one character"},
		{typeOf(component.Char), `'\u{d800}'`, "error: invalid escape"},
		{text, `"é\u{1b}[0m\u{301}\n"`, `"é\u{1b}[0m\u{301}\n"`},
		{text, `"open`, `error: closing "`},
		{text, "\"\"\"\n  a\n   b\n  \"\"\"", `"a\n b"`},
		{text, "\"\"\"\n a\n  \"\"\"", "error: indented less"},
		{optional, "", "none"},
		{optional, "7", "some(7)"},
		{typeOf(component.Option, nil, optional), "7", "error: none, some"},
		{typeOf(component.Result, nil, text), `err("no")`, `err("no")`},
		{record, "{b-c: none, a: 1,}", "{a: 1}"},
		{record, "{b-c: 1}", "error: the field a is missing"},
		{record, "{a: 1, a: 1}", "error: given twice"},
		{record, "{a: 1, d: 1}", "error: a, b-c"},
		{variant, "%none", "%none"},
		{variant, "none", "error: is written %none"},
		{variant, "some-thing", "error: expected ("},
		{flags, "{write, read}", "{read, write}"},
		{typeOf(component.Stream, u8), "1", "error: cannot be written as text"},
	} {
		got, err := reformat("f("+c.given+")", c.t)
		if cause, fails := strings.CutPrefix(c.want, "error: "); fails && (err == nil || !strings.Contains(err.Error(), cause)) || !fails && got != c.want {
			t.Errorf("%s: got %q and %v, want %s", c.given, got, err, c.want)
		}
	}
}

func TestNamesAreTakenInBothForms(t *testing.T) {
	for given, want := range map[string]string{
		" add ()": "add", "a:b/c.f@1.2.3()": "a:b/c@1.2.3#f", "a:b/c.f()": "a:b/c#f", "a:b/c@1.2.3#f()": "a:b/c@1.2.3#f", "[static]r.f()": "[static]r.f",
	} {
		if call, err := ParseCall(given); err != nil || call.Name != want {
			t.Errorf("%s: got %q and %v, want %s", given, call.Name, err, want)
		}
	}
}

func TestTextNestsNoDeeperThanItsType(t *testing.T) {
	const deepest = 98 // The tuples of parameters count too.
	nested := typeOf(component.U8)
	for range deepest {
		nested = typeOf(component.List, nested)
	}
	brackets := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	if got, err := reformat("f("+brackets(deepest)+")", nested); got != brackets(deepest) {
		t.Errorf("the deepest value came back as %s, %v", got, err)
	}
	for _, depth := range []int{deepest + 1, 1 << 20} {
		if _, err := reformat("f("+brackets(depth)+")", nested); err == nil || !strings.Contains(err.Error(), "at character 101") {
			t.Errorf("%d deep: %v", depth, err)
		}
	}
}

// FuzzArguments checks that no text makes the parser panic, and that what is accepted is written in a form that reads the same.
func FuzzArguments(f *testing.F) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		text := wittest.RandomText(r, wittest.RandomType(r, 3))
		f.Add(seed, text)
	}
	f.Fuzz(func(t *testing.T, seed uint64, text string) {
		r := rand.New(rand.NewPCG(seed, 0))
		typ := wittest.RandomType(r, 3)
		written, err := reformat("f("+text+")", typ)
		if err != nil {
			if text == wittest.RandomText(r, typ) || strings.Contains(err.Error(), "internal error") {
				t.Fatalf("%s: %v", text, err)
			}
			return
		}
		if again, err := reformat("f("+written+")", typ); again != written {
			t.Fatalf("%s was written as %s, and that as %s, %v", text, written, again, err)
		}
	})
}
