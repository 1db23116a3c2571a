// Reaches the core instances inside a component, for internal/wrap.
//
// The C API has no call for this. But a core instance's handle is only the
// store's id and a serial number, so the handle of the Nth instance can be
// written down. A number that does not exist aborts the process: internal/wrap
// names only instances that are made before the function that uses them.
#include "_cgo_export.h"

// Number 0 is a placeholder that every store starts with.
enum { FIRST_INSTANCE = 1 };

static rn_error *learn_store_id(rn_store *s) {
  wasm_globaltype_t *type = wasm_globaltype_new(wasm_valtype_new(WASM_I32), WASM_CONST);
  wasmtime_val_t zero = {.kind = WASMTIME_I32};
  wasmtime_global_t global;
  rn_error *error = wasmtime_global_new(s->context, type, &zero, &global);
  wasm_globaltype_delete(type);
  if (!error) s->store_id = global.store_id;
  return error;
}

static rn_error *find_export(rn_store *s, uint32_t ordinal, _GoString_ name, uint8_t kind, wasmtime_extern_t *item) {
  rn_error *error = s->store_id ? NULL : learn_store_id(s);
  if (error) return error;
  wasmtime_instance_t instance = {s->store_id, FIRST_INSTANCE + (size_t)ordinal};
  if (wasmtime_instance_export_get(s->context, &instance, name.p, name.n, item)) {
    if (item->kind == kind) return NULL;
    wasmtime_extern_delete(item);
  }
  return wasmtime_error_new("the guest's memory or allocator is not where its component says");
}

rn_memory rn_guest_memory(rn_store *s, uint32_t instance, _GoString_ name) {
  rn_memory m = {0};
  wasmtime_extern_t item;
  if ((m.failure.error = find_export(s, instance, name, WASMTIME_EXTERN_MEMORY, &item))) return m;
  m.data = wasmtime_memory_data(s->context, &item.of.memory);
  m.size = wasmtime_memory_data_size(s->context, &item.of.memory);
  return m;
}

rn_memory rn_guest_alloc(rn_store *s, uint32_t instance, _GoString_ name, uint32_t size) {
  rn_memory m = {0};
  wasmtime_extern_t item;
  if ((m.failure.error = find_export(s, instance, name, WASMTIME_EXTERN_FUNC, &item))) return m;
  // realloc(old address, old size, alignment, new size)
  wasmtime_val_t args[] = {{WASMTIME_I32, {0}}, {WASMTIME_I32, {0}}, {WASMTIME_I32, {1}}, {WASMTIME_I32, {(int32_t)size}}};
  wasmtime_val_t address = {0};
  m.failure.error = wasmtime_func_call(s->context, &item.of.func, args, 4, &address, 1, &m.failure.trap);
  m.address = address.of.i32;
  return m;
}
