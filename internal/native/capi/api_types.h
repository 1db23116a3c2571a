// The types of wasmtime's C API that this package uses. The library's own
// headers are in the module cache, where cgo cannot be pointed at them;
// headers_test.go compares these declarations with them.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef RN_REAL_HEADERS
#include <wasmtime.h>
#else

#define RN_OPAQUE(name) typedef struct name name
RN_OPAQUE(wasm_config_t);
RN_OPAQUE(wasm_engine_t);
RN_OPAQUE(wasm_functype_t);
RN_OPAQUE(wasm_importtype_t);
RN_OPAQUE(wasm_trap_t);
RN_OPAQUE(wasm_valtype_t);
RN_OPAQUE(wasmtime_caller_t);
RN_OPAQUE(wasmtime_component_t);
RN_OPAQUE(wasmtime_context_t);
RN_OPAQUE(wasmtime_error_t);
RN_OPAQUE(wasmtime_instance_pre_t);
RN_OPAQUE(wasmtime_linker_t);
RN_OPAQUE(wasmtime_module_t);
RN_OPAQUE(wasmtime_pooling_allocation_config_t);
RN_OPAQUE(wasmtime_store_t);

#define RN_VECTOR(name, item) typedef struct { size_t size; item *data; } name
RN_VECTOR(wasm_byte_vec_t, char);
RN_VECTOR(wasm_valtype_vec_t, wasm_valtype_t *);
RN_VECTOR(wasm_importtype_vec_t, wasm_importtype_t *);
typedef wasm_byte_vec_t wasm_name_t;

enum { WASM_I32 = 0, WASM_I64 = 1, WASM_F32 = 2, WASM_F64 = 3 };
enum { WASMTIME_EXTERN_FUNC = 0, WASMTIME_EXTERN_GLOBAL = 1, WASMTIME_EXTERN_TABLE = 2, WASMTIME_EXTERN_MEMORY = 3 };
enum { WASMTIME_V128 = 4, WASMTIME_FUNCREF = 5 };
enum { WASMTIME_STRATEGY_WINCH = 2 };
enum { WASMTIME_PROFILING_STRATEGY_PERFMAP = 3 };

typedef struct { uint64_t rest[2]; } wasmtime_instance_t;
typedef struct { uint64_t store_id, rest; } wasmtime_func_t; // A null reference has 0 as its store.
typedef struct { uint64_t rest[3]; } wasmtime_global_t;
typedef struct { uint64_t rest[3]; } wasmtime_table_t;
typedef struct { uint64_t rest[3]; } wasmtime_memory_t;
typedef union { int64_t i64; uint8_t v128[16]; } wasmtime_val_raw_t;

typedef struct {
  uint8_t kind;
  union { wasmtime_func_t funcref; uint64_t rest[3]; } of;
} wasmtime_val_t;

typedef struct {
  uint8_t kind;
  union { wasmtime_func_t func; wasmtime_global_t global; wasmtime_table_t table; wasmtime_memory_t memory; } of;
} wasmtime_extern_t;

#endif
