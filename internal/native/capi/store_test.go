package capi

import (
	"strings"
	"sync"
	"testing"

	"github.com/runner/runner/internal/wasm/component"
)

func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A hostFunc answers every builtin.
type hostFunc func()

func (f hostFunc) Builtin(int, []uint64) uint64        { f(); return 0 }
func (hostFunc) CallCore(int, []byte, []uint64) uint64 { return 0 }
func (hostFunc) Tick()                                 {}

// The externs of the plan that instantiate follows. No validator has seen what it does with them.
const (
	builtin = iota
	adds
	callsHost
	takesReference
	returnsTwo
	memory
	externCount
)

func instantiate(t *testing.T, host hostFunc) (*Program, *CoreStore) {
	binary := get(TextToBinary([]byte(`(module (import "" "host" (func $host)) (memory (export "memory") 1)
		(func (export "adds") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
		(func (export "calls-host") (call $host))
		(func (export "takes-reference") (param (ref func)))
		(func (export "returns-two") (result i32 i32) (i32.const 0) (i32.const 0)))`)))
	engine := NewEngine(Settings{MaxStack: 1 << 20})
	module := get(engine.Load(get(Compiler{}.Compile(binary))))
	t.Cleanup(module.Close)
	const none = component.None
	plan := &component.Plan{
		Parents: []int{none}, Steps: []component.Step{{Args: []int{builtin}}},
		Externs: []component.Extern{{Step: none}, {Name: "adds"}, {Name: "calls-host"}, {Name: "takes-reference"}, {Name: "returns-two"}, {Name: "memory"}},
		Builtins: []component.Builtin{{
			Op: component.BackpressureInc, Signature: component.NoValues, Options: component.Options{Memory: none, Realloc: none, PostReturn: none, Callback: none},
		}},
	}
	if _, err := engine.NewProgram(plan, nil); err == nil {
		t.Error("a plan was joined to no module")
	}
	program := get(engine.NewProgram(plan, []*Module{module}))
	store := get(engine.NewStore(host, Budget{MemoryBytes: -1}))
	get(0, store.Instantiate(program, RunStartFunctions))
	return program, store
}

func TestAWrongCallIsAnError(t *testing.T) {
	program, store := instantiate(t, nil)
	defer program.Close()
	defer store.Close()
	for range 2 { // The second time, the types are remembered.
		for _, call := range [][2]int{{component.None, 0}, {externCount, 0}, {builtin, 0}, {memory, 0}, {takesReference, 1}, {returnsTwo, 0}, {adds, 1}, {adds, 100}} {
			if _, err := store.Call(call[0], make([]uint64, call[1])); err == nil || !strings.Contains(err.Error(), "wrong type") {
				t.Errorf("extern %d with %d arguments: %v", call[0], call[1], err)
			}
		}
		if sum := get(store.Call(adds, []uint64{2, 3})); uint32(sum) != 5 {
			t.Errorf("the sum is %d", sum)
		}
	}
	if store.Memory(0) != nil || store.Memory(component.None) != nil {
		t.Error("a memory that the plan lacks has bytes")
	}
}

func TestAStoreWithFramesIsEnteredOnlyOnTheirThread(t *testing.T) {
	var store *CoreStore
	var here, elsewhere error
	program, store := instantiate(t, func() {
		_, here = store.Call(adds, []uint64{0, 0})
		var other sync.WaitGroup
		other.Go(func() { _, elsewhere = store.Call(adds, []uint64{0, 0}) })
		other.Wait()
	})
	defer program.Close()
	defer store.Close()
	get(store.Call(callsHost, nil))
	if here != nil || elsewhere == nil || !strings.Contains(elsewhere.Error(), "second thread") {
		t.Errorf("on its own thread: %v; on another: %v", here, elsewhere)
	}
}

func TestAStoreKeepsItsProgram(t *testing.T) {
	program, store := instantiate(t, nil)
	if program.Close(); program.ptr == nil {
		t.Fatal("the program was freed under its store")
	}
	get(store.Call(adds, []uint64{0, 0}))
	if store.Close(); program.ptr != nil {
		t.Error("the program was never freed")
	}
}
