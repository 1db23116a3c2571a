package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/runner/runner/internal/wasm/component"
)

const (
	wasmPage = 64 << 10
	// maxSavedElements bounds the tables that a guest's code writes. Restoring an element takes about 40 ns, and saving it 32 bytes.
	maxSavedElements = 16_384
)

// ErrLargeTables reports a guest whose code writes tables with more elements than are worth restoring.
var ErrLargeTables = fmt.Errorf("its code writes tables that have more than %d elements", maxSavedElements)

var errWrongState = errors.New("its globals and tables are not as its manifest describes them")

// A State reaches all that the guest of one store can change in wasmtime. It may be used only while that guest is not
// running, and until the store is closed.
type State struct {
	store             *CoreStore
	memories, numbers []C.rn_item
	// references are the globals and the tables that hold functions. A function is known only by its place in one store, so
	// no other instance can be given their values. atStart has those that they had when the State was opened.
	references []C.rn_item
	atStart    []C.wasmtime_val_t
}

// Numbers are the values of a guest's globals, other than references. They fit every instance of that guest.
type Numbers []C.wasmtime_val_t

// OpenState finds the state of a store that has been instantiated. steps has that of each step of its plan.
func (s *CoreStore) OpenState(steps []component.State) (*State, error) {
	state, isComplete := &State{store: s}, true
	find := func(list *[]C.rn_item, step int, names []string, kind C.uint8_t) {
		for _, name := range names {
			result := C.rn_find_item(s.ptr, C.uint32_t(step), name, kind)
			*list, isComplete = append(*list, result.item), isComplete && bool(result.found)
		}
	}
	var tables []C.rn_item
	for step, names := range steps {
		find(&state.memories, step, names.Memories, C.WASMTIME_EXTERN_MEMORY)
		find(&state.numbers, step, names.Numbers, C.WASMTIME_EXTERN_GLOBAL)
		find(&state.references, step, names.References, C.WASMTIME_EXTERN_GLOBAL)
		find(&tables, step, names.Tables, C.WASMTIME_EXTERN_TABLE)
	}
	if !isComplete {
		return nil, errWrongState
	}
	elements := 0
	for i := range tables {
		if elements += int(C.rn_table_size(&tables[i])); elements > maxSavedElements {
			return nil, ErrLargeTables
		}
	}
	state.atStart = make([]C.wasmtime_val_t, len(state.references)+elements)
	state.references = append(state.references, tables...)
	if !readItems(state.references, state.atStart) {
		return nil, errWrongState
	}
	return state, nil
}

func readItems(items []C.rn_item, values []C.wasmtime_val_t) bool {
	return len(items) == 0 || bool(C.rn_read_items(&items[0], C.size_t(len(items)), unsafe.SliceData(values), C.size_t(len(values))))
}

func writeItems(items []C.rn_item, values []C.wasmtime_val_t) bool {
	return len(items) == 0 || bool(C.rn_write_items(&items[0], C.size_t(len(items)), unsafe.SliceData(values), C.size_t(len(values))))
}

// MemoryCount returns how many memories the guest has.
func (s *State) MemoryCount() int { return len(s.memories) }

// Memory returns one of the memories. It starts and ends on a page's boundary, and is valid until the guest next runs.
func (s *State) Memory(index int) []byte {
	memory := C.rn_item_memory(&s.memories[index])
	return view((**byte)(unsafe.Pointer(&memory.data)), memory.size)
}

// GrowMemory makes a memory as large as size, unless it is already.
func (s *State) GrowMemory(index, size int) error {
	pages := max(size-len(s.Memory(index)), 0) / wasmPage
	return takeError(C.rn_grow_memory(s.store.ptr, &s.memories[index], C.uint64_t(pages)))
}

// Numbers returns the values of the globals.
func (s *State) Numbers() (Numbers, error) {
	values := make(Numbers, len(s.numbers))
	if !readItems(s.numbers, values) || slices.ContainsFunc(values, func(v C.wasmtime_val_t) bool { return v.kind > C.WASMTIME_V128 }) {
		return nil, errWrongState
	}
	return values, nil
}

// SetNumbers gives the globals the values of another moment or instance, and reports whether they fit.
func (s *State) SetNumbers(values Numbers) bool { return writeItems(s.numbers, values) }

// ResetReferences puts back the functions that globals and tables held at the start. It fails if a table has grown.
func (s *State) ResetReferences() bool { return writeItems(s.references, s.atStart) }

// HasReferencesOfStart reports whether globals and tables hold the functions that they held at the start.
func (s *State) HasReferencesOfStart() bool {
	now := make([]C.wasmtime_val_t, len(s.atStart))
	function := func(v *C.wasmtime_val_t) C.wasmtime_func_t { return *(*C.wasmtime_func_t)(unsafe.Pointer(&v.of)) }
	return readItems(s.references, now) && slices.EqualFunc(now, s.atStart, func(a, b C.wasmtime_val_t) bool { return function(&a) == function(&b) })
}
