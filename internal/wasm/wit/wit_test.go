package wit_test

import (
	"errors"
	"fmt"
	"reflect"
	"testing"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

type (
	thing  struct{}
	colour string
	access uint8
	shape  wit.Variant
	point  struct {
		X uint32 `wit:"x"`
		Y int64  `wit:"y"`
	}
	pair struct {
		Name  string
		Bytes []byte
	}
)

func (*thing) ResourceType() uint32 { return 0 }
func (colour) EnumCases() []string  { return []string{"red", "green"} }
func (access) FlagNames() []string  { return []string{"read", "write"} }
func (shape) Cases() []wit.Variant {
	return []wit.Variant{{Case: "none"}, {Case: "dot", Payload: point{}}, {Case: "other", Payload: wit.Option[string]{}}}
}

func TestATypeFollowsFromItsSignature(t *testing.T) {
	for want, fn := range map[string]any{
		"func()": func(*guest) {},
		"func(bool, u8, u16, u32, u64, s64) -> string":                 func(bool, uint8, uint16, uint32, uint64, int64) string { return "" },
		"func(list<u8>, list<u8>, tuple<u8, u8>)":                      func([]byte, wit.View, [2]uint8) {},
		"func(borrow<thing>, own<thing>) -> own<thing>":                func(*thing, wit.Own[*thing]) *thing { return nil },
		"func(record of 2 {x, ...}) -> tuple<string, list<u8>>":        func(point) pair { return pair{} },
		"func(option<enum of 2 {red, ...}>) -> flags of 2 {read, ...}": func(wit.Option[colour]) access { return 0 },
		"func() -> result<_, _>":                                       func() error { return nil },
		"func() -> result<u8, variant of 3 {none, ...}>":               wit.Fallible[shape](func() (uint8, error) { return 0, nil }),
		"async func(stream<u8>) -> future<string>":                     func(wit.Stream[uint8]) wit.Later[wit.Future[string]] { panic("it is never called") },
	} {
		if got := wit.Bind[*guest](fn).Type.Describe(func(int) string { return "thing" }); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// A guest has one memory, in which it keeps the results of one host function for another.
type guest struct {
	abi.Environment
	memory []byte
	top    uint64
	funcs  map[string]*abi.Func
}

func (g *guest) Func(name component.Name) *abi.Func   { return g.funcs[name.Item] }
func (*guest) Resource(component.Name) (uint32, bool) { return 0, false }
func (*guest) ResourceName(uint32) string             { return "" }
func (g *guest) Memory(int) []byte                    { return g.memory }
func (*guest) Step() int                              { return 0 }
func (*guest) Hold(int)                               {}
func (*guest) WillCall()                              {}

// Call is its allocator.
func (g *guest) Call(_ int, args []uint64) (uint64, error) {
	address := g.top
	g.top += (args[3] + 7) &^ 7
	return address, nil
}

// throughGuest calls produce, which must return more than one core value, and reads its result back as a T.
func throughGuest[T any](produce any) (got T, trap error) {
	g := &guest{memory: make([]byte, 1<<16), top: 1 << 10}
	g.funcs = map[string]*abi.Func{"produce": wit.Bind[*guest](produce), "consume": wit.Bind[*guest](func(one []T) { got = one[0] })}
	options := component.Options{PostReturn: component.None, Callback: component.None}
	plan := &component.Plan{Parents: []int{component.None}, Steps: []component.Step{{}}, Externs: make([]component.Extern, 2), Memories: []int{1}}
	for i, name := range []string{"produce", "consume"} {
		plan.Imports = append(plan.Imports, component.Import{Name: component.Name{Item: name}, Type: g.funcs[name].Type})
		plan.Builtins = append(plan.Builtins, component.Builtin{Target: i, Options: options, Signature: component.NoValues})
	}
	linked, err := abi.Link(plan, g)
	if err != nil {
		return got, err
	}
	defer abi.Catch(&trap)
	store := linked.NewStore(g, g, abi.Limits{CallBytes: 1 << 20})
	store.Builtin(0, []uint64{0})
	store.Builtin(1, []uint64{0, 1})
	return got, nil
}

func survives[T any](t *testing.T, value T) {
	t.Helper()
	if got, err := throughGuest[T](func() T { return value }); err != nil || !reflect.DeepEqual(got, value) {
		t.Errorf("%#v came back as %#v, %v", value, got, err)
	}
}

func TestValuesSurviveAGuestsMemory(t *testing.T) {
	survives(t, point{1<<32 - 1, -1 << 63})
	survives(t, []pair{{"Grüße", []byte{0, 255}}, {"", []byte{1}}})
	survives(t, []shape{{Case: "none"}, {Case: "dot", Payload: point{1, 2}}, {Case: "other", Payload: wit.Some("text")}})
	survives(t, [3]wit.Option[colour]{wit.Some(colour("green")), {}, wit.Some(colour("red"))})
	survives(t, []wit.Result[access, bool]{{Value: 2}, {Failed: true, Err: true}})
}

func TestAnErrorIsACaseOrATrap(t *testing.T) {
	type result = wit.Result[string, shape]
	trap := errors.New("not for the guest")
	for _, c := range []struct {
		err  error
		want result
	}{
		{nil, result{Value: "fine"}},
		{fmt.Errorf("wrapped: %w", wit.Case("none")), result{Failed: true, Err: shape{Case: "none"}}},
		{wit.Case("unheard-of"), result{Failed: true, Err: shape{Case: "other", Payload: wit.Option[string]{}}}},
		{trap, result{}},
	} {
		fn := func(*guest) (string, error) { return "fine", c.err }
		for way, bound := range map[string]any{"by reflection": fn, "directly": wit.Try1(fn)} {
			got, err := throughGuest[result](wit.Fallible[shape](bound))
			if !reflect.DeepEqual(got, c.want) || (err != nil) != (c.err == trap) {
				t.Errorf("%v %s: got %+v and the trap %v", c.err, way, got, err)
			}
		}
	}
}

func TestAnErrorSideWithoutAPayloadTakesAnyCase(t *testing.T) {
	fn := func(*guest) (string, error) { return "", wit.Case("immutable") }
	for way, bound := range map[string]any{"by reflection": fn, "directly": wit.Try1(fn)} {
		if got, err := throughGuest[wit.Result[string, wit.Unit]](bound); !got.Failed || err != nil {
			t.Errorf("%s: got %+v and the trap %v", way, got, err)
		}
	}
}
