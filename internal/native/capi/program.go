package capi

// #include "bridge.h"
import "C"

import (
	"errors"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/runner/runner/internal/wasm/component"
)

// A Program is a link plan in the form that C follows without coming back to Go.
type Program struct {
	// users counts its stores, and its owner until Close. The last one frees it.
	users       atomic.Int64
	ptr         *C.rn_program
	allocations []unsafe.Pointer
	linked      []*C.wasmtime_instance_pre_t
}

// builtins returns the C descriptions of externs, all of which must be builtins.
func (e *Engine) builtins(plan *component.Plan, externs []int) (list []C.rn_builtin) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, number := range externs {
		index := plan.Externs[number].Builtin
		list = append(list, C.rn_builtin{number: C.uint32_t(number), builtin: C.uint32_t(index), _type: e.funcType(plan.Builtins[index].Signature)})
	}
	return list
}

// NewProgram joins a plan to its modules, which must stay open until the program is closed.
func (e *Engine) NewProgram(plan *component.Plan, modules []*Module) (*Program, error) {
	if err := plan.Check(); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(plan.Steps, func(s component.Step) bool {
		return s.Module != component.None && (uint(s.Module) >= uint(len(modules)) || modules[s.Module].ptr == nil)
	}) {
		return nil, errors.New("the link plan names a core module that is not there")
	}
	exportsOf := make([][]int, len(plan.Steps))
	stores := make([]int, len(plan.Externs))
	for number, extern := range plan.Externs {
		stores[number] = plan.StoreOf(plan.InstanceOf(number))
		if extern.Step != component.None {
			exportsOf[extern.Step] = append(exportsOf[extern.Step], number)
		}
	}

	p := &Program{}
	p.users.Store(1)
	var steps []C.rn_step
	var args []C.uint32_t
	var exports []C.rn_export
	mostArgs := 0
	for i, step := range plan.Steps {
		steps = append(steps, C.rn_step{store: C.uint32_t(plan.StoreOf(step.Instance)), export_count: C.uint32_t(len(exportsOf[i]))})
		if step.Module != component.None {
			steps[i].module = modules[step.Module].ptr
		}
		if plan.ImportsOnlyBuiltins(step) {
			builtins := e.builtins(plan, step.Args)
			var linked *C.wasmtime_instance_pre_t
			if err := takeError(C.rn_link_builtins(e.ptr, steps[i].module, &builtins[0], C.size_t(len(builtins)), &linked)); err != nil {
				p.Close()
				return nil, err
			}
			steps[i].linked, p.linked = linked, append(p.linked, linked)
		} else {
			steps[i].arg_count = C.uint32_t(len(step.Args))
			args, mostArgs = appendNumbers(args, step.Args), max(mostArgs, len(step.Args))
		}
		for _, number := range exportsOf[i] {
			key := p.exportKey(steps[i].module, plan.Externs[number].Name)
			exports = append(exports, C.rn_export{key: key, number: C.uint32_t(number)})
		}
	}

	builtins := e.builtins(plan, plan.BuiltinsToMake())
	p.ptr = copyToC(p, []C.rn_program{{
		builtins: copyToC(p, builtins), builtin_count: C.uint32_t(len(builtins)),
		steps: copyToC(p, steps), step_count: C.uint32_t(len(steps)),
		memories: copyToC(p, appendNumbers(nil, plan.Memories)), memory_count: C.uint32_t(len(plan.Memories)),
		args: copyToC(p, args), exports: copyToC(p, exports),
		extern_count: C.uint32_t(len(plan.Externs)), most_args: C.uint32_t(mostArgs),
		arities: copyToC(p, make([]C.uint16_t, len(plan.Externs))),
		stores:  copyToC(p, appendNumbers(nil, stores)), store_count: C.uint32_t(plan.StoreCount()),
	}})
	return p, nil
}

// exportKey looks up an export's name once for all instances. That matters for Python, whose core modules have over a
// thousand exports that others import.
func (p *Program) exportKey(module *C.wasmtime_module_t, name string) C.rn_export_key {
	key := C.rn_export_key{name: C.CString(name), name_size: C.size_t(len(name))}
	p.allocations = append(p.allocations, unsafe.Pointer(key.name))
	C.runner_export_resolve(module, &key)
	return key
}

func appendNumbers(list []C.uint32_t, numbers []int) []C.uint32_t {
	for _, n := range numbers {
		list = append(list, C.uint32_t(n))
	}
	return list
}

// copyToC copies items to C memory, which is freed with the program.
func copyToC[T any](p *Program, items []T) *T {
	var item T
	memory := C.calloc(C.size_t(len(items)+1), C.size_t(unsafe.Sizeof(item)))
	p.allocations = append(p.allocations, memory)
	copy(unsafe.Slice((*T)(memory), len(items)), items)
	return (*T)(memory)
}

// Close frees the program once its stores have been closed too. It may not be instantiated again.
func (p *Program) Close() {
	if p.users.Add(-1) > 0 {
		return
	}
	for _, memory := range p.allocations {
		C.free(memory)
	}
	for _, linked := range p.linked {
		C.wasmtime_instance_pre_delete(linked)
	}
	p.ptr, p.allocations, p.linked = nil, nil, nil
}
