// Prints every size, offset and constant that api_types.h declares.
#include <stdio.h>

#include "api.h"

#define VALUE(x) printf("%s = %zu\n", #x, (size_t)(x))
#define TYPE(t) VALUE(sizeof(t)), VALUE(_Alignof(t))
#define FIELD(t, f) VALUE(offsetof(t, f)), VALUE(sizeof(((t *)0)->f))
#define VECTOR(t) TYPE(t), FIELD(t, size), FIELD(t, data)

int main(void) {
  VECTOR(wasm_byte_vec_t), VECTOR(wasm_valtype_vec_t), VECTOR(wasm_importtype_vec_t);
  TYPE(wasmtime_instance_t), TYPE(wasmtime_func_t), TYPE(wasmtime_memory_t);
  TYPE(wasmtime_val_raw_t), FIELD(wasmtime_val_raw_t, i64);
  TYPE(wasmtime_extern_t), FIELD(wasmtime_extern_t, kind), FIELD(wasmtime_extern_t, of.func), FIELD(wasmtime_extern_t, of.memory);
  TYPE(wasmtime_global_t), TYPE(wasmtime_table_t), FIELD(wasmtime_extern_t, of.global), FIELD(wasmtime_extern_t, of.table);
  TYPE(wasmtime_val_t), FIELD(wasmtime_val_t, kind), FIELD(wasmtime_val_t, of.funcref), FIELD(wasmtime_func_t, store_id);
  VALUE(WASMTIME_EXTERN_GLOBAL), VALUE(WASMTIME_EXTERN_TABLE), VALUE(WASMTIME_V128), VALUE(WASMTIME_FUNCREF);
  VALUE(WASM_I32), VALUE(WASM_I64), VALUE(WASM_F32), VALUE(WASM_F64), VALUE(WASMTIME_STRATEGY_WINCH);
  VALUE(WASMTIME_EXTERN_FUNC), VALUE(WASMTIME_EXTERN_MEMORY), VALUE(WASMTIME_PROFILING_STRATEGY_PERFMAP);
  return 0;
}
