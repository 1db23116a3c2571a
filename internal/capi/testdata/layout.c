// Prints every size, offset and constant that api_types.h declares.
#include <stdio.h>

#include "api.h"

#define VALUE(x) printf("%s = %zu\n", #x, (size_t)(x))
#define TYPE(t) VALUE(sizeof(t)), VALUE(_Alignof(t))
#define FIELD(t, f) VALUE(offsetof(t, f)), VALUE(sizeof(((t *)0)->f))
#define VECTOR(t) TYPE(t), FIELD(t, size), FIELD(t, data)
#define OF(f) FIELD(wasmtime_component_val_t, of.f)
#define KIND(k) VALUE(WASMTIME_COMPONENT_##k)

int main(void) {
  VECTOR(wasm_byte_vec_t), VECTOR(wasm_exporttype_vec_t), VECTOR(wasm_importtype_vec_t), VECTOR(wasm_valtype_vec_t);
  TYPE(wasmtime_instance_t), FIELD(wasmtime_instance_t, store_id), FIELD(wasmtime_instance_t, __private);
  TYPE(wasmtime_global_t), FIELD(wasmtime_global_t, store_id);
  TYPE(wasmtime_func_t), TYPE(wasmtime_memory_t), TYPE(wasmtime_component_instance_t), TYPE(wasmtime_component_func_t);
  TYPE(wasmtime_val_raw_t), FIELD(wasmtime_val_raw_t, i64);
  TYPE(wasmtime_extern_t), FIELD(wasmtime_extern_t, of.func), FIELD(wasmtime_extern_t, of.memory);
  TYPE(wasmtime_val_t), FIELD(wasmtime_val_t, of.i32);
  TYPE(wasmtime_component_item_t), FIELD(wasmtime_component_item_t, of.component_instance);
  TYPE(wasmtime_component_valrecord_entry_t), FIELD(wasmtime_component_valrecord_entry_t, val);
  TYPE(wasmtime_component_val_t), OF(boolean), OF(u8), OF(u16), OF(u32), OF(u64), OF(string), OF(enumeration);
  OF(list.size), OF(list.data), OF(tuple.size), OF(tuple.data), OF(record.size), OF(record.data), OF(flags.size);
  OF(flags.data), OF(variant.discriminant), OF(variant.val), OF(result.is_ok), OF(result.val), OF(option), OF(resource);
  VALUE(WASM_I32), VALUE(WASM_I64), VALUE(WASM_CONST), VALUE(WASMTIME_I32), VALUE(WASMTIME_STRATEGY_WINCH);
  VALUE(WASMTIME_EXTERN_FUNC), VALUE(WASMTIME_EXTERN_MEMORY);
  KIND(ITEM_COMPONENT_INSTANCE), KIND(ITEM_RESOURCE), KIND(ITEM_TYPE);
  KIND(BOOL), KIND(U8), KIND(U16), KIND(U32), KIND(U64), KIND(STRING), KIND(LIST), KIND(RECORD), KIND(TUPLE);
  KIND(VARIANT), KIND(ENUM), KIND(OPTION), KIND(RESULT), KIND(FLAGS), KIND(RESOURCE);
  return 0;
}
