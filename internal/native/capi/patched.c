// The library that engine/ builds has these functions, and its definitions win.
// The ones here are for the library that wasmtime-go bundles.
#include "_cgo_export.h"

__attribute__((weak)) const char *runner_engine_version(size_t *length) {
  *length = 0;
  return NULL;
}

// This loads the code on the way, so it fails for a target that this machine cannot run.
__attribute__((weak)) rn_error *runner_precompile(wasm_engine_t *engine, const uint8_t *wasm, size_t length, wasm_byte_vec_t *code) {
  wasmtime_module_t *module;
  rn_error *error = wasmtime_module_new(engine, wasm, length, &module);
  if (error) return error;
  error = wasmtime_module_serialize(module, code);
  wasmtime_module_delete(module);
  return error;
}

// This library accepts a component only by compiling it.
__attribute__((weak)) rn_error *runner_validate_component(wasm_engine_t *engine, const uint8_t *wasm, size_t length) {
  wasmtime_component_t *component;
  rn_error *error = wasmtime_component_new(engine, wasm, length, &component);
  if (!error) wasmtime_component_delete(component);
  return error;
}

// The numbers of instances, tables and memories are known, and checked, before a guest runs.
__attribute__((weak)) void runner_store_limit(wasmtime_store_t *store, rn_limits *limits) {
  wasmtime_store_limiter(store, limits->memory_bytes, limits->table_elements, -1, -1, -1);
}

// This library can scan for written pages too, but it overlooks those that are swapped out. The
// next instance would find them as they were left, so the scan must stay off.
__attribute__((weak)) bool runner_pool_reset_written_pages(rn_pool *pool) {
  (void)pool;
  return false;
}

// This library finds an export only by its name, in each instance anew.
__attribute__((weak)) void runner_export_resolve(const wasmtime_module_t *module, rn_export_key *key) { (void)module, (void)key; }

__attribute__((weak)) bool runner_export_get(wasmtime_context_t *context, const wasmtime_instance_t *instance, const rn_export_key *key,
                                             wasmtime_extern_t *item) {
  return wasmtime_instance_export_get(context, instance, key->name, key->name_size, item);
}
