// Glue that lets one instantiation or one call cross between Go and C once.
#pragma once
#include <stdlib.h>

#include "api.h"

// This is component.MaxCoreValues. No function of the canonical ABI or of preview 1 has more parameters.
enum { RN_MAX_VALUES = 17 };

// An rn_program is a link plan. Externs are numbered as in the plan.
typedef struct { uint32_t number, builtin; const wasm_functype_t *type; } rn_builtin;
// This is ExportKey in engine/src/lib.rs. Only the patched engine uses index.
typedef struct { const char *name; size_t name_size; uint64_t index[2]; } rn_export_key;
typedef struct { rn_export_key key; uint32_t number; } rn_export;
typedef struct {
  const wasmtime_module_t *module;
  const wasmtime_instance_pre_t *linked; // if set, the module with its imports, and then there are no args
  uint32_t store, arg_count, export_count;
} rn_step;
typedef struct {
  rn_builtin *builtins;
  rn_step *steps;
  uint32_t *args, *memories; // args and exports hold those of each step, one step after another
  uint32_t *stores;          // of each extern
  // For each extern, 0 until it is first called, and then one more than its number of parameters, with that of its results in the upper byte.
  uint16_t *arities;
  rn_export *exports;
  uint32_t builtin_count, step_count, memory_count, extern_count, most_args, store_count;
} rn_program;

typedef struct { uint8_t *data; size_t size; } rn_memory;

typedef struct {
  wasmtime_store_t *store;
  wasmtime_context_t *context;
  const void *thread; // the one that has this store's frames, or NULL if there are none
} rn_substore;

// This is Limits in engine/src/lib.rs. Only the patched engine sets refused_bytes.
typedef struct { int64_t memory_bytes, table_elements; uint64_t refused_bytes; } rn_limits;

typedef struct {
  rn_substore first, *others; // the others are for a plan with several stores
  wasm_engine_t *engine;
  rn_limits limits;
  uintptr_t owner; // the Go store's cgo.Handle
  size_t guest_stack, native_stack;
  const rn_program *program;
  uint32_t step; // the one that is being carried out
  size_t core_memory_size; // of a preview 1 module, when it has ended
  wasmtime_extern_t *externs;
  wasmtime_instance_t *instances; // of each step
  rn_memory *memories; // brought up to date whenever Go is about to run
} rn_store;

// A failure comes as an error or as a trap. With small_stack, nothing was done.
typedef struct { rn_error *error; wasm_trap_t *trap; bool small_stack; } rn_failure;
typedef struct { rn_failure failure; uint64_t value; } rn_result;
typedef struct { uint64_t value; bool ok; } rn_answer;

// patched.c
const char *runner_engine_version(size_t *length);
rn_error *runner_precompile(wasm_engine_t *, const uint8_t *wasm, size_t length, wasm_byte_vec_t *code);
rn_error *runner_validate_component(wasm_engine_t *, const uint8_t *wasm, size_t length);
void runner_store_limit(wasmtime_store_t *, rn_limits *);
bool runner_pool_reset_written_pages(rn_pool *);
void runner_export_resolve(const wasmtime_module_t *, rn_export_key *);
bool runner_export_get(wasmtime_context_t *, const wasmtime_instance_t *, const rn_export_key *, wasmtime_extern_t *);

// config.c
wasm_config_t *rn_config_new(bool debug_info);

// stack.c
size_t rn_thread_stack(void);
void rn_grow_thread_stacks(size_t);

wasm_functype_t *rn_functype_new(_GoString_ params, _GoString_ results);
rn_store *rn_store_new(wasm_engine_t *, uintptr_t owner, size_t guest_stack, size_t native_stack, rn_limits);
void rn_store_delete(rn_store *);
void rn_refresh_memories(rn_store *);

// Components.
rn_error *rn_link_builtins(wasm_engine_t *, const wasmtime_module_t *, const rn_builtin *, size_t count, wasmtime_instance_pre_t **);
rn_failure rn_instantiate(rn_store *, const rn_program *, bool call_functions);
// Unless results is NULL, it has room for RN_MAX_VALUES. A function may then have more than one.
rn_result rn_call(rn_store *, uint32_t number, const uint64_t *args, size_t arg_count, uint64_t *results);

wasmtime_context_t *rn_step_context(rn_store *, uint32_t step);

// state.c. An rn_item is a memory, global or table of one instance.
typedef struct { wasmtime_context_t *context; wasmtime_extern_t item; } rn_item;
typedef struct { rn_item item; bool found; } rn_found;
rn_found rn_find_item(rn_store *, uint32_t step, _GoString_ name, uint8_t kind);
rn_memory rn_item_memory(const rn_item *);
rn_error *rn_grow_memory(rn_store *, const rn_item *, uint64_t pages);
uint64_t rn_table_size(const rn_item *);
bool rn_read_items(const rn_item *, size_t count, wasmtime_val_t *, size_t value_count);
bool rn_write_items(const rn_item *, size_t count, const wasmtime_val_t *, size_t value_count);

// Preview 1 modules.
rn_error *rn_define_core_func(wasmtime_linker_t *, _GoString_ module, _GoString_ name, const wasm_functype_t *, uintptr_t id);
rn_failure rn_run_core(rn_store *, const wasmtime_linker_t *, const wasmtime_module_t *);
