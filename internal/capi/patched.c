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

__attribute__((weak)) bool runner_pool_reset_written_pages(rn_pool *pool) {
  (void)pool;
  return false;
}
