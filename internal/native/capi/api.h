// The functions of wasmtime's C API that this package uses.
#pragma once
#include "api_types.h"

typedef wasmtime_error_t rn_error;

void wasm_byte_vec_delete(wasm_byte_vec_t *);

rn_error *wasmtime_error_new(const char *);
void wasmtime_error_delete(rn_error *);
void wasmtime_error_message(const rn_error *, wasm_name_t *);
wasm_trap_t *wasmtime_trap_new(const char *, size_t);
void wasm_trap_message(const wasm_trap_t *, wasm_name_t *);
void wasm_trap_delete(wasm_trap_t *);

// Engines.
wasm_config_t *wasm_config_new(void);
void wasmtime_config_wasm_wide_arithmetic_set(wasm_config_t *, bool);
void wasmtime_config_concurrency_support_set(wasm_config_t *, bool);
void wasmtime_config_epoch_interruption_set(wasm_config_t *, bool);
void wasmtime_config_max_wasm_stack_set(wasm_config_t *, size_t);
void wasmtime_config_async_stack_size_set(wasm_config_t *, size_t);
void wasmtime_config_macos_use_mach_ports_set(wasm_config_t *, bool);
void wasmtime_config_native_unwind_info_set(wasm_config_t *, bool);
void wasmtime_config_strategy_set(wasm_config_t *, uint8_t);
void wasmtime_config_profiler_set(wasm_config_t *, uint8_t);
void wasmtime_config_parallel_compilation_set(wasm_config_t *, bool);
void wasmtime_config_cranelift_flag_enable(wasm_config_t *, const char *);
rn_error *wasmtime_config_target_set(wasm_config_t *, const char *);
void wasm_config_delete(wasm_config_t *);
wasm_engine_t *wasm_engine_new_with_config(wasm_config_t *);
void wasm_engine_delete(wasm_engine_t *);
void wasmtime_engine_increment_epoch(const wasm_engine_t *);

typedef wasmtime_pooling_allocation_config_t rn_pool;
rn_pool *wasmtime_pooling_allocation_config_new(void);
void wasmtime_pooling_allocation_config_delete(rn_pool *);
void wasmtime_pooling_allocation_config_linear_memory_keep_resident_set(rn_pool *, size_t);
void wasmtime_pooling_allocation_config_max_core_instance_size_set(rn_pool *, size_t);
void wasmtime_pooling_allocation_config_max_memories_per_module_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_max_tables_per_module_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_max_unused_warm_slots_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_table_elements_set(rn_pool *, size_t);
void wasmtime_pooling_allocation_config_table_keep_resident_set(rn_pool *, size_t);
void wasmtime_pooling_allocation_config_total_core_instances_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_total_gc_heaps_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_total_memories_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_total_stacks_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_config_total_tables_set(rn_pool *, uint32_t);
void wasmtime_pooling_allocation_strategy_set(wasm_config_t *, const rn_pool *);

// Stores.
wasmtime_store_t *wasmtime_store_new(wasm_engine_t *, void *, void (*)(void *));
void wasmtime_store_delete(wasmtime_store_t *);
wasmtime_context_t *wasmtime_store_context(wasmtime_store_t *);
void wasmtime_store_limiter(wasmtime_store_t *, int64_t, int64_t, int64_t, int64_t, int64_t);
void wasmtime_store_epoch_deadline_callback(
    wasmtime_store_t *, rn_error *(*)(wasmtime_context_t *, void *, uint64_t *, uint8_t *), void *, void (*)(void *));
void *wasmtime_context_get_data(const wasmtime_context_t *);
void wasmtime_context_set_epoch_deadline(wasmtime_context_t *, uint64_t);

// Compiling.
rn_error *wasmtime_wat2wasm(const char *, size_t, wasm_byte_vec_t *);
rn_error *wasmtime_module_validate(wasm_engine_t *, const uint8_t *, size_t);
rn_error *wasmtime_module_new(wasm_engine_t *, const uint8_t *, size_t, wasmtime_module_t **);
rn_error *wasmtime_module_serialize(const wasmtime_module_t *, wasm_byte_vec_t *);
rn_error *wasmtime_component_new(const wasm_engine_t *, const uint8_t *, size_t, wasmtime_component_t **);
void wasmtime_component_delete(wasmtime_component_t *);

// Core modules.
rn_error *wasmtime_module_deserialize(wasm_engine_t *, const uint8_t *, size_t, wasmtime_module_t **);
rn_error *wasmtime_module_deserialize_file(wasm_engine_t *, const char *, wasmtime_module_t **);
void wasmtime_module_delete(wasmtime_module_t *);
void wasmtime_module_imports(const wasmtime_module_t *, wasm_importtype_vec_t *);
const wasm_name_t *wasm_importtype_module(const wasm_importtype_t *);
const wasm_name_t *wasm_importtype_name(const wasm_importtype_t *);
void wasm_importtype_vec_delete(wasm_importtype_vec_t *);

wasm_valtype_t *wasm_valtype_new(uint8_t);
void wasm_valtype_vec_new_uninitialized(wasm_valtype_vec_t *, size_t);
wasm_functype_t *wasm_functype_new(wasm_valtype_vec_t *, wasm_valtype_vec_t *);
void wasm_functype_delete(wasm_functype_t *);
const wasm_valtype_vec_t *wasm_functype_params(const wasm_functype_t *);
const wasm_valtype_vec_t *wasm_functype_results(const wasm_functype_t *);
void wasm_valtype_delete(wasm_valtype_t *);
bool wasmtime_wasm_valtype_equal(const wasm_valtype_t *, const wasm_valtype_t *);
wasm_functype_t *wasmtime_func_type(const wasmtime_context_t *, const wasmtime_func_t *);

wasmtime_linker_t *wasmtime_linker_new(wasm_engine_t *);
void wasmtime_linker_allow_shadowing(wasmtime_linker_t *, bool);
void wasmtime_linker_delete(wasmtime_linker_t *);
rn_error *wasmtime_linker_define_func_unchecked(
    wasmtime_linker_t *, const char *, size_t, const char *, size_t, const wasm_functype_t *,
    wasm_trap_t *(*)(void *, wasmtime_caller_t *, wasmtime_val_raw_t *, size_t), void *, void (*)(void *));
rn_error *wasmtime_linker_instantiate(
    const wasmtime_linker_t *, wasmtime_context_t *, const wasmtime_module_t *, wasmtime_instance_t *, wasm_trap_t **);
rn_error *wasmtime_linker_instantiate_pre(const wasmtime_linker_t *, const wasmtime_module_t *, wasmtime_instance_pre_t **);
rn_error *wasmtime_instance_pre_instantiate(const wasmtime_instance_pre_t *, wasmtime_context_t *, wasmtime_instance_t *, wasm_trap_t **);
void wasmtime_instance_pre_delete(wasmtime_instance_pre_t *);
bool wasmtime_instance_export_get(wasmtime_context_t *, const wasmtime_instance_t *, const char *, size_t, wasmtime_extern_t *);
void wasmtime_extern_delete(wasmtime_extern_t *);
rn_error *wasmtime_func_call(
    wasmtime_context_t *, const wasmtime_func_t *, const wasmtime_val_t *, size_t, wasmtime_val_t *, size_t, wasm_trap_t **);
rn_error *wasmtime_instance_new(
    wasmtime_context_t *, const wasmtime_module_t *, const wasmtime_extern_t *, size_t, wasmtime_instance_t *, wasm_trap_t **);
void wasmtime_func_new_unchecked(
    wasmtime_context_t *, const wasm_functype_t *,
    wasm_trap_t *(*)(void *, wasmtime_caller_t *, wasmtime_val_raw_t *, size_t), void *, void (*)(void *), wasmtime_func_t *);
rn_error *wasmtime_func_call_unchecked(wasmtime_context_t *, const wasmtime_func_t *, wasmtime_val_raw_t *, size_t, wasm_trap_t **);
wasmtime_context_t *wasmtime_caller_context(wasmtime_caller_t *);
bool wasmtime_caller_export_get(wasmtime_caller_t *, const char *, size_t, wasmtime_extern_t *);
uint8_t *wasmtime_memory_data(wasmtime_context_t *, const wasmtime_memory_t *);
size_t wasmtime_memory_data_size(const wasmtime_context_t *, const wasmtime_memory_t *);

// An instance's state.
rn_error *wasmtime_memory_grow(wasmtime_context_t *, const wasmtime_memory_t *, uint64_t, uint64_t *);
void wasmtime_global_get(wasmtime_context_t *, const wasmtime_global_t *, wasmtime_val_t *);
rn_error *wasmtime_global_set(wasmtime_context_t *, const wasmtime_global_t *, const wasmtime_val_t *);
uint64_t wasmtime_table_size(const wasmtime_context_t *, const wasmtime_table_t *);
bool wasmtime_table_get(wasmtime_context_t *, const wasmtime_table_t *, uint64_t, wasmtime_val_t *);
rn_error *wasmtime_table_set(wasmtime_context_t *, const wasmtime_table_t *, uint64_t, const wasmtime_val_t *);
