// Glue that lets one guest call reach Go in one crossing.
#pragma once
#include <stdlib.h>

#include "api.h"

// rn_store is a wasmtime store with the buffer that values travel in.
typedef struct {
  wasmtime_store_t *store;
  wasmtime_context_t *context;
  uintptr_t owner;   // the Go store's cgo.Handle
  uint64_t store_id; // 0 until guest_memory.c needs it
  wasmtime_component_instance_t component;
  wasmtime_instance_t core;
  uint8_t *wire;
  size_t wire_size, wire_capacity;
} rn_store;

// A failure of core wasm comes as an error or as a trap.
typedef struct { rn_error *error; wasm_trap_t *trap; } rn_failure;
typedef struct { rn_failure failure; uint8_t *data; size_t size; uint32_t address; } rn_memory;

// values.c
bool rn_reserve(rn_store *, size_t capacity);
rn_error *rn_flatten(rn_store *, const wasmtime_component_val_t *, size_t count);
rn_error *rn_build(rn_store *, wasmtime_component_val_t *, size_t count);

// calls.c
rn_store *rn_store_new(wasm_engine_t *, uintptr_t owner, int64_t memory_bytes, int64_t table_elements,
                       int64_t memories, int64_t tables);
void rn_store_delete(rn_store *);
rn_error *rn_define_func(rn_interface *, _GoString_ name, uintptr_t id);
rn_error *rn_define_resource(rn_interface *, _GoString_ name, uint32_t type);
rn_error *rn_define_core_func(wasmtime_linker_t *, _GoString_ module, _GoString_ name, _GoString_ params,
                              bool has_result, uintptr_t id);
rn_error *rn_instantiate(rn_store *, const wasmtime_component_linker_t *, const wasmtime_component_t *);
rn_error *rn_call(rn_store *, const wasmtime_component_export_index_t *, size_t args, size_t results);
rn_failure rn_run_core(rn_store *, const wasmtime_linker_t *, const wasmtime_module_t *);

// guest_memory.c
rn_memory rn_guest_memory(rn_store *, uint32_t instance, _GoString_ name);
rn_memory rn_guest_alloc(rn_store *, uint32_t instance, _GoString_ name, uint32_t size);
