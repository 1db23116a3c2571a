package capi

// #include "bridge.h"
import "C"

import (
	"runtime"
	"slices"
	"unsafe"
)

// An Item is one import or export: an interface or core import module with its
// members, or anything else, which has none.
type Item struct {
	Name      string   `json:"name"`
	Functions []string `json:"functions,omitempty"`
	Resources []string `json:"resources,omitempty"`
}

// Describe lists the code's imports and exports, leaving out what is only a type.
func (c *Code) Describe() (imports, exports []Item) {
	if c.module != nil {
		return c.describeModule()
	}
	defer runtime.KeepAlive(c.engine)
	engine := c.engine.ptr
	typ := C.wasmtime_component_type(c.component)
	defer C.wasmtime_component_type_delete(typ)
	imports = describeItems(engine, func(n C.size_t, name **C.char, size *C.size_t, item *C.wasmtime_component_item_t) C.bool {
		return C.wasmtime_component_type_import_nth(typ, engine, n, name, size, item)
	})
	exports = describeItems(engine, func(n C.size_t, name **C.char, size *C.size_t, item *C.wasmtime_component_item_t) C.bool {
		return C.wasmtime_component_type_export_nth(typ, engine, n, name, size, item)
	})
	return imports, exports
}

type nthItem func(n C.size_t, name **C.char, size *C.size_t, item *C.wasmtime_component_item_t) C.bool

func eachItem(nth nthItem, visit func(name string, item *C.wasmtime_component_item_t)) {
	for n := C.size_t(0); ; n++ {
		var name *C.char
		var size C.size_t
		var item C.wasmtime_component_item_t
		if !nth(n, &name, &size, &item) {
			return
		}
		if item.kind != C.WASMTIME_COMPONENT_ITEM_TYPE {
			visit(goString(&name, size), &item)
		}
		C.wasmtime_component_item_delete(&item)
	}
}

func describeItems(engine *C.wasm_engine_t, nth nthItem) []Item {
	var items []Item
	eachItem(nth, func(name string, outer *C.wasmtime_component_item_t) {
		item := Item{Name: name}
		if outer.kind == C.WASMTIME_COMPONENT_ITEM_COMPONENT_INSTANCE {
			instance := *(**C.wasmtime_component_instance_type_t)(unsafe.Pointer(&outer.of))
			eachItem(func(n C.size_t, name **C.char, size *C.size_t, item *C.wasmtime_component_item_t) C.bool {
				return C.wasmtime_component_instance_type_export_nth(instance, engine, n, name, size, item)
			}, func(name string, member *C.wasmtime_component_item_t) {
				if member.kind == C.WASMTIME_COMPONENT_ITEM_RESOURCE {
					item.Resources = append(item.Resources, name)
				} else {
					item.Functions = append(item.Functions, name)
				}
			})
			if len(item.Functions)+len(item.Resources) == 0 {
				return
			}
		}
		items = append(items, item)
	})
	return items
}

func (c *Code) describeModule() (imports, exports []Item) {
	text := func(name *C.wasm_name_t) string { return goString(&name.data, name.size) }

	var importTypes C.wasm_importtype_vec_t
	C.wasmtime_module_imports(c.module, &importTypes)
	defer C.wasm_importtype_vec_delete(&importTypes)
	for _, typ := range view(&importTypes.data, importTypes.size) {
		from := text(C.wasm_importtype_module(typ))
		at := slices.IndexFunc(imports, func(item Item) bool { return item.Name == from })
		if at < 0 {
			at, imports = len(imports), append(imports, Item{Name: from})
		}
		imports[at].Functions = append(imports[at].Functions, text(C.wasm_importtype_name(typ)))
	}

	var exportTypes C.wasm_exporttype_vec_t
	C.wasmtime_module_exports(c.module, &exportTypes)
	defer C.wasm_exporttype_vec_delete(&exportTypes)
	for _, typ := range view(&exportTypes.data, exportTypes.size) {
		exports = append(exports, Item{Name: text(C.wasm_exporttype_name(typ))})
	}
	return imports, exports
}
