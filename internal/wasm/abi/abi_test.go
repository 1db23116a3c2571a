package abi_test

import (
	"encoding/binary"
	"errors"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A guest is two component instances with a memory each. The first calls one
// function of the host's, or the second at the same type, and the second calls the host.
type guest struct {
	memories [2][]byte
	top      uint64
	fn       *abi.Func
	store    *abi.ComponentStore
	ticks    int
	dropped  []abi.Resource
}

const (
	callsHost, callsOther, otherCallsHost = 0, 1, 2 // builtins
	realloc, forward, otherRealloc        = 0, 1, 2 // externs, before the two memories
)

func newGuest(fn any, memory []byte, encodings [2]component.Encoding) *guest {
	g := &guest{memories: [2][]byte{memory, make([]byte, 1<<20)}, top: 8, fn: wit.Bind[*guest](fn)}
	options := func(i int) component.Options {
		return component.Options{Encoding: encodings[i], Memory: i, Realloc: []int{realloc, otherRealloc}[i], PostReturn: component.None, Callback: component.None}
	}
	linked, err := abi.Link(&component.Plan{
		Parents:   []int{component.None, 0, 0},
		Steps:     []component.Step{{Instance: 1}, {Instance: 2}},
		Externs:   []component.Extern{{Step: 0}, {Step: 1}, {Step: 1}, {Step: 0}, {Step: 1}},
		Memories:  []int{3, 4},
		Resources: []component.Resource{{Instance: component.None, Destructor: component.None}},
		Imports:   []component.Import{{Type: g.fn.Type}},
		Lifts:     []component.Lift{{Instance: 2, Core: forward, Type: g.fn.Type, Options: options(1)}},
		Builtins: []component.Builtin{
			callsHost:      {Op: component.LowerImport, Instance: 1, Options: options(0), Signature: component.NoValues},
			callsOther:     {Op: component.LowerLift, Instance: 1, Options: options(0), Signature: component.NoValues},
			otherCallsHost: {Op: component.LowerImport, Instance: 2, Options: options(1), Signature: component.NoValues},
		},
	}, g)
	if err != nil {
		panic(err)
	}
	g.store = linked.NewStore(g, g, abi.Limits{HostHandles: 10, CallBytes: 1 << 20})
	return g
}

func (g *guest) Func(component.Name) *abi.Func          { return g.fn }
func (g *guest) Resource(component.Name) (uint32, bool) { return 0, true }
func (*guest) Hold(int)                                 {}
func (g *guest) ResourceName(uint32) string             { return "thing" }
func (g *guest) Memory(index int) []byte                { return g.memories[index] }
func (g *guest) Step() int                              { return 0 }
func (g *guest) Wait()                                  {}
func (g *guest) WillCall()                              {}
func (g *guest) Release(abi.Resource)                   {}
func (g *guest) Tick()                                  { g.ticks++ }
func (g *guest) Drop(resource abi.Resource)             { g.dropped = append(g.dropped, resource) }

func (g *guest) Call(extern int, args []uint64) (uint64, error) {
	if extern == forward {
		return g.store.Builtin(otherCallsHost, args), nil
	}
	old, oldSize, size, address := args[0], args[1], args[3], g.top
	g.top += (size + 7) &^ 7
	if g.top <= uint64(len(g.memories[1])) {
		copy(g.memories[1][address:address+size], g.memories[1][old:old+oldSize])
	}
	return address, nil
}

// call returns the trap. A runtime error would mean that a check is missing.
func (g *guest) call(builtin int, args ...uint64) (trap error) {
	defer func() {
		r := recover()
		if _, isBug := r.(runtime.Error); isBug {
			panic(r)
		}
		trap, _ = r.(error)
	}()
	g.store.Builtin(builtin, args)
	return nil
}

func words(values ...uint32) (memory []byte) {
	for _, value := range values {
		memory = binary.LittleEndian.AppendUint32(memory, value)
	}
	return memory
}

func TestWhatACallWouldAllocateIsChargedFirst(t *testing.T) {
	// Every element is the whole memory, which makes 512 MiB of 64 KiB.
	var memory []byte
	for range 8192 {
		memory = append(memory, words(0, 1<<16)...)
	}
	for name, fn := range map[string]any{"bytes": func([][]byte) {}, "strings": func([]string) {}, "lists": func([][]wit.Option[uint8]) {}} {
		if name == "lists" {
			memory = append(memory, memory...)
		}
		g := newGuest(fn, memory, [2]component.Encoding{})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		trap := g.call(callsHost, 0, 8192)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; trap == nil || !strings.Contains(trap.Error(), "more than 1 MiB") || allocated > 2<<20 {
			t.Errorf("%s: %v, after allocating %d bytes", name, trap, allocated)
		}
		memory = memory[:1<<16]
	}
}

func TestAViewIsNeitherCopiedNorCharged(t *testing.T) {
	memory := make([]byte, 2<<20)
	var view wit.View
	if trap := newGuest(func(v wit.View) { view = v }, memory, [2]component.Encoding{}).call(callsHost, 8, 2<<20-8); trap != nil || &view[0] != &memory[8] {
		t.Errorf("trap %v, or the bytes were copied", trap)
	}
}

func TestALongCopyBetweenComponentsCanBeStopped(t *testing.T) {
	g := newGuest(func([]bool) {}, make([]byte, 1<<19), [2]component.Encoding{})
	if trap := g.call(callsOther, 0, 1<<19); trap != nil || g.ticks < 8 {
		t.Errorf("trap %v after %d ticks", trap, g.ticks)
	}
}

type thing struct{ number int }

func (*thing) ResourceType() uint32 { return 0 }

func TestHandlesAreLimitedAndAllAreDropped(t *testing.T) {
	made := 0
	g := newGuest(func() *thing { made++; return &thing{made} }, nil, [2]component.Encoding{})
	var trap error
	for trap == nil {
		trap = g.call(callsOther)
	}
	g.store.DropAll()
	if made != 11 || len(g.dropped) != made || !strings.Contains(trap.Error(), "more than 10 handles") {
		t.Errorf("%d made, %d dropped, and then %v", made, len(g.dropped), trap)
	}
}

func TestAnErrorThatIsNotInTheTypeTraps(t *testing.T) {
	failure := errors.New("not for the guest")
	if trap := newGuest(func() error { return failure }, nil, [2]component.Encoding{}).call(callsHost); !errors.Is(trap, failure) {
		t.Errorf("got %v", trap)
	}
}

type (
	colour string
	access uint16
	choice wit.Variant
	entry  struct {
		Name   string                          `wit:"name"`
		Colour wit.Option[colour]              `wit:"colour"`
		Access access                          `wit:"access"`
		Rest   wit.Result[[]choice, [2]uint16] `wit:"rest"`
	}
)

func (colour) EnumCases() []string { return []string{"red", "green", "blue"} }
func (access) FlagNames() []string { return strings.Split("a b c d e f g h i", " ") }
func (choice) Cases() []wit.Variant {
	return []wit.Variant{{Case: "none"}, {Case: "text", Payload: ""}, {Case: "wide", Payload: uint64(0)}, {Case: "yes", Payload: false}, {Case: "bytes", Payload: []byte{}}}
}

// Whatever a guest's memory holds, lifting gives a value or a trap, and the same
// value whether or not it has passed through another component.
func FuzzLift(f *testing.F) {
	f.Add(words(1, 0, 0, 0, 0, 0, 0), uint8(0), uint32(0), uint32(1), uint64(1), uint64(0), uint64(2))
	f.Add(append(words(40, 2, 0x01ff0201, 0, 24, 1, 1, 0, 40, 3), "h\x00i\x00\xe9\x00"...), uint8(5), uint32(0), uint32(1), uint64(2), uint64(1<<40), uint64(0))
	f.Fuzz(func(t *testing.T, memory []byte, encodings uint8, address, count uint32, which, first, second uint64) {
		var lifted [2]any
		var traps [2]error
		for way, builtin := range []int{callsHost, callsOther} {
			fn := func(entries []entry, c choice) { lifted[way] = []any{entries, c} }
			g := newGuest(fn, memory, [2]component.Encoding{component.Encoding(encodings % 3), component.Encoding(encodings / 3 % 3)})
			traps[way] = g.call(builtin, uint64(address), uint64(count), which, first, second)
			if g.top > 1<<19 || len(memory) > 1<<10 {
				return // One of the limits may have come first.
			}
		}
		if (traps[0] == nil) != (traps[1] == nil) || !reflect.DeepEqual(lifted[0], lifted[1]) {
			t.Errorf("directly: %v, %v\nthrough another: %v, %v", lifted[0], traps[0], lifted[1], traps[1])
		}
	})
}
