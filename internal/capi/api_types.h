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
RN_OPAQUE(wasi_config_t);
RN_OPAQUE(wasm_config_t);
RN_OPAQUE(wasm_engine_t);
RN_OPAQUE(wasm_exporttype_t);
RN_OPAQUE(wasm_functype_t);
RN_OPAQUE(wasm_globaltype_t);
RN_OPAQUE(wasm_importtype_t);
RN_OPAQUE(wasm_trap_t);
RN_OPAQUE(wasm_valtype_t);
RN_OPAQUE(wasmtime_caller_t);
RN_OPAQUE(wasmtime_component_export_index_t);
RN_OPAQUE(wasmtime_component_func_type_t);
RN_OPAQUE(wasmtime_component_instance_type_t);
RN_OPAQUE(wasmtime_component_linker_instance_t);
RN_OPAQUE(wasmtime_component_linker_t);
RN_OPAQUE(wasmtime_component_resource_any_t);
RN_OPAQUE(wasmtime_component_resource_host_t);
RN_OPAQUE(wasmtime_component_resource_type_t);
RN_OPAQUE(wasmtime_component_t);
RN_OPAQUE(wasmtime_component_type_t);
RN_OPAQUE(wasmtime_context_t);
RN_OPAQUE(wasmtime_error_t);
RN_OPAQUE(wasmtime_linker_t);
RN_OPAQUE(wasmtime_module_t);
RN_OPAQUE(wasmtime_pooling_allocation_config_t);
RN_OPAQUE(wasmtime_store_t);

#define RN_VECTOR(name, item) typedef struct { size_t size; item *data; } name
RN_VECTOR(wasm_byte_vec_t, char);
RN_VECTOR(wasm_exporttype_vec_t, wasm_exporttype_t *);
RN_VECTOR(wasm_importtype_vec_t, wasm_importtype_t *);
RN_VECTOR(wasm_valtype_vec_t, wasm_valtype_t *);
typedef wasm_byte_vec_t wasm_name_t;

enum { WASM_I32 = 0, WASM_I64 = 1, WASM_CONST = 0, WASMTIME_I32 = 0 };
enum { WASMTIME_EXTERN_FUNC = 0, WASMTIME_EXTERN_MEMORY = 3 };
enum { WASMTIME_STRATEGY_WINCH = 2 };
enum {
  WASMTIME_COMPONENT_ITEM_COMPONENT_INSTANCE = 1,
  WASMTIME_COMPONENT_ITEM_RESOURCE = 4,
  WASMTIME_COMPONENT_ITEM_TYPE = 6,
};
enum {
  WASMTIME_COMPONENT_BOOL = 0,
  WASMTIME_COMPONENT_U8 = 2,
  WASMTIME_COMPONENT_U16 = 4,
  WASMTIME_COMPONENT_U32 = 6,
  WASMTIME_COMPONENT_U64 = 8,
  WASMTIME_COMPONENT_STRING = 12,
  WASMTIME_COMPONENT_LIST = 13,
  WASMTIME_COMPONENT_RECORD = 14,
  WASMTIME_COMPONENT_TUPLE = 15,
  WASMTIME_COMPONENT_VARIANT = 16,
  WASMTIME_COMPONENT_ENUM = 17,
  WASMTIME_COMPONENT_OPTION = 18,
  WASMTIME_COMPONENT_RESULT = 19,
  WASMTIME_COMPONENT_FLAGS = 20,
  WASMTIME_COMPONENT_RESOURCE = 21,
};

typedef struct { uint64_t store_id; size_t __private; } wasmtime_instance_t;
typedef struct { uint64_t store_id; void *rest; } wasmtime_func_t;
typedef struct { uint64_t store_id; uint32_t rest[3]; } wasmtime_global_t;
typedef struct { uint64_t rest[3]; } wasmtime_memory_t;
typedef struct { uint64_t rest[2]; } wasmtime_component_instance_t;
typedef struct { uint64_t rest[3]; } wasmtime_component_func_t;
typedef union { int32_t i32; int64_t i64; uint8_t v128[16]; } wasmtime_val_raw_t;

typedef struct {
  uint8_t kind;
  union { wasmtime_func_t func; wasmtime_memory_t memory; } of;
} wasmtime_extern_t;

typedef struct {
  uint8_t kind;
  union { int32_t i32; uint64_t rest[3]; } of;
} wasmtime_val_t;

typedef struct {
  uint8_t kind;
  union { wasmtime_component_instance_type_t *component_instance; uint64_t rest[2]; } of;
} wasmtime_component_item_t;

typedef struct wasmtime_component_val wasmtime_component_val_t;
typedef struct wasmtime_component_valrecord_entry wasmtime_component_valrecord_entry_t;

struct wasmtime_component_val {
  uint8_t kind;
  union {
    bool boolean;
    uint8_t u8;
    uint16_t u16;
    uint32_t u32;
    uint64_t u64;
    wasm_name_t string, enumeration;
    struct { size_t size; wasmtime_component_val_t *data; } list, tuple;
    struct { size_t size; wasmtime_component_valrecord_entry_t *data; } record;
    struct { size_t size; wasm_name_t *data; } flags;
    struct { wasm_name_t discriminant; wasmtime_component_val_t *val; } variant;
    struct { bool is_ok; wasmtime_component_val_t *val; } result;
    wasmtime_component_val_t *option;
    wasmtime_component_resource_any_t *resource;
  } of;
};

struct wasmtime_component_valrecord_entry {
  wasm_name_t name;
  wasmtime_component_val_t val;
};

#endif
