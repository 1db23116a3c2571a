// Calls between guests and Go, in both directions.
#include <string.h>

#include "_cgo_export.h"

enum { MAX_EXPORT_VALUES = 2, MAX_CORE_PARAMS = 9 };

// The cause stays on the Go side, which puts it back when the call has unwound.
static const char host_failed[] = "stopped by the host";

static rn_error *on_call(void *id, wasmtime_context_t *context, const wasmtime_component_func_type_t *type,
                         wasmtime_component_val_t *args, size_t arg_count, wasmtime_component_val_t *results,
                         size_t result_count) {
  (void)type;
  rn_store *s = wasmtime_context_get_data(context);
  rn_error *error = rn_flatten(s, args, arg_count);
  if (error) return error;
  if (!goCall(s->owner, (uintptr_t)id)) return wasmtime_error_new(host_failed);
  return rn_build(s, results, result_count);
}

static rn_error *on_drop(void *unused, wasmtime_context_t *context, uint32_t rep) {
  (void)unused;
  rn_store *s = wasmtime_context_get_data(context);
  return goDrop(s->owner, rep) ? NULL : wasmtime_error_new(host_failed);
}

static rn_error *on_epoch(wasmtime_context_t *context, void *store, uint64_t *next_deadline, uint8_t *kind) {
  (void)context, (void)kind;
  *next_deadline = 1;
  return goTick(((rn_store *)store)->owner) ? NULL : wasmtime_error_new(host_failed);
}

static wasm_trap_t *on_core_call(void *id, wasmtime_caller_t *caller, wasmtime_val_raw_t *values, size_t count) {
  wasmtime_context_t *context = wasmtime_caller_context(caller);
  rn_store *s = wasmtime_context_get_data(context);
  uint8_t *memory = NULL;
  size_t memory_size = 0;
  wasmtime_extern_t item;
  if (wasmtime_caller_export_get(caller, "memory", strlen("memory"), &item)) {
    if (item.kind == WASMTIME_EXTERN_MEMORY) {
      memory = wasmtime_memory_data(context, &item.of.memory);
      memory_size = wasmtime_memory_data_size(context, &item.of.memory);
    }
    wasmtime_extern_delete(&item);
  }
  uint64_t args[MAX_CORE_PARAMS] = {0};
  for (size_t i = 0; i < count && i < MAX_CORE_PARAMS; i++) args[i] = values[i].i64;
  int64_t result = goCoreCall(s->owner, (uintptr_t)id, memory, memory_size, args, MAX_CORE_PARAMS);
  if (result < 0) return wasmtime_trap_new(host_failed, strlen(host_failed));
  if (count) values[0].i64 = result;
  return NULL;
}

rn_store *rn_store_new(wasm_engine_t *engine, uintptr_t owner, int64_t memory_bytes, int64_t table_elements,
                       int64_t memories, int64_t tables) {
  rn_store *s = calloc(1, sizeof *s);
  if (!s) return NULL;
  rn_reserve(s, 1);
  s->owner = owner;
  s->store = wasmtime_store_new(engine, s, NULL);
  s->context = wasmtime_store_context(s->store);
  wasmtime_store_limiter(s->store, memory_bytes, table_elements, -1, tables, memories);
  wasmtime_store_epoch_deadline_callback(s->store, on_epoch, s, NULL);
  wasmtime_context_set_epoch_deadline(s->context, 1);
  return s;
}

void rn_store_delete(rn_store *s) {
  wasmtime_store_delete(s->store);
  free(s->wire);
  free(s);
}

rn_error *rn_define_func(rn_interface *interface, _GoString_ name, uintptr_t id) {
  return wasmtime_component_linker_instance_add_func(interface, name.p, name.n, on_call, (void *)id, NULL);
}

rn_error *rn_define_resource(rn_interface *interface, _GoString_ name, uint32_t type) {
  wasmtime_component_resource_type_t *resource = wasmtime_component_resource_type_new_host(type);
  rn_error *error = wasmtime_component_linker_instance_add_resource(interface, name.p, name.n, resource, on_drop, NULL, NULL);
  wasmtime_component_resource_type_delete(resource);
  return error;
}

rn_error *rn_define_core_func(wasmtime_linker_t *linker, _GoString_ module, _GoString_ name, _GoString_ params,
                              bool has_result, uintptr_t id) {
  wasm_valtype_vec_t in, out;
  wasm_valtype_vec_new_uninitialized(&in, params.n);
  wasm_valtype_vec_new_uninitialized(&out, has_result);
  for (size_t i = 0; i < in.size; i++) in.data[i] = wasm_valtype_new(params.p[i] == 'I' ? WASM_I64 : WASM_I32);
  if (has_result) out.data[0] = wasm_valtype_new(WASM_I32);
  wasm_functype_t *type = wasm_functype_new(&in, &out);
  rn_error *error = wasmtime_linker_define_func_unchecked(linker, module.p, module.n, name.p, name.n, type,
                                                          on_core_call, (void *)id, NULL);
  wasm_functype_delete(type);
  return error;
}

rn_error *rn_instantiate(rn_store *s, const wasmtime_component_linker_t *linker, const wasmtime_component_t *component) {
  return wasmtime_component_linker_instantiate(linker, s->context, component, &s->component);
}

// rn_call takes the arguments from the wire and leaves the results there.
rn_error *rn_call(rn_store *s, const wasmtime_component_export_index_t *index, size_t arg_count, size_t result_count) {
  wasmtime_component_func_t func;
  if (arg_count > MAX_EXPORT_VALUES || result_count > MAX_EXPORT_VALUES ||
      !wasmtime_component_instance_get_func(&s->component, s->context, index, &func))
    return wasmtime_error_new("the export is not a function that can be called");
  wasmtime_component_val_t args[MAX_EXPORT_VALUES] = {0}, results[MAX_EXPORT_VALUES] = {0};
  rn_error *error = rn_build(s, args, arg_count);
  if (!error) error = wasmtime_component_func_call(&func, s->context, args, arg_count, results, result_count);
  if (!error) error = rn_flatten(s, results, result_count);
  for (size_t i = 0; i < MAX_EXPORT_VALUES; i++) {
    wasmtime_component_val_delete(&args[i]);
    wasmtime_component_val_delete(&results[i]);
  }
  return error;
}

rn_failure rn_run_core(rn_store *s, const wasmtime_linker_t *linker, const wasmtime_module_t *module) {
  rn_failure f = {0};
  f.error = wasmtime_linker_instantiate(linker, s->context, module, &s->core, &f.trap);
  if (f.error || f.trap) return f;
  wasmtime_extern_t start;
  if (wasmtime_instance_export_get(s->context, &s->core, "_start", strlen("_start"), &start) &&
      start.kind == WASMTIME_EXTERN_FUNC)
    f.error = wasmtime_func_call(s->context, &start.of.func, NULL, 0, NULL, 0, &f.trap);
  else
    f.error = wasmtime_error_new("the module exports no _start function");
  return f;
}
