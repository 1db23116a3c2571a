// Calls between guests and Go, in both directions.
#include <string.h>

#include "_cgo_export.h"

// The cause stays on the Go side, which puts it back when the call has unwound.
static const char host_failed[] = "stopped by the host";

static const char out_of_memory[] = "the host is out of memory";

static wasmtime_context_t *context_at(rn_store *s, uint32_t store) { return store ? s->others[store].context : s->first.context; }

static wasmtime_context_t *context_of(rn_store *s, uint32_t number) { return context_at(s, s->program->stores[number]); }

static void refresh_memories(rn_store *s) {
  for (uint32_t i = 0; i < s->program->memory_count; i++) {
    wasmtime_extern_t *item = &s->externs[s->program->memories[i]];
    if (item->kind != WASMTIME_EXTERN_MEMORY) continue; // It has not been made yet.
    wasmtime_context_t *context = context_of(s, s->program->memories[i]);
    s->memories[i].data = wasmtime_memory_data(context, &item->of.memory);
    s->memories[i].size = wasmtime_memory_data_size(context, &item->of.memory);
  }
}

static void unpack(uint64_t *args, const wasmtime_val_raw_t *values, size_t count) {
  for (size_t i = 0; i < count && i < RN_MAX_VALUES; i++) args[i] = values[i].i64;
}

static wasm_trap_t *deliver(rn_answer answer, wasmtime_val_raw_t *values, size_t count) {
  if (!answer.ok) return wasmtime_trap_new(host_failed, strlen(host_failed));
  if (count) values[0].i64 = answer.value;
  return NULL;
}

static wasm_trap_t *on_builtin(void *builtin, wasmtime_caller_t *caller, wasmtime_val_raw_t *values, size_t count) {
  rn_store *s = wasmtime_context_get_data(wasmtime_caller_context(caller));
  uint64_t args[RN_MAX_VALUES] = {0};
  unpack(args, values, count);
  refresh_memories(s);
  return deliver(goBuiltin(s->owner, (uintptr_t)builtin, args), values, count);
}

static wasm_trap_t *on_core_call(void *id, wasmtime_caller_t *caller, wasmtime_val_raw_t *values, size_t count) {
  wasmtime_context_t *context = wasmtime_caller_context(caller);
  rn_store *s = wasmtime_context_get_data(context);
  rn_memory memory = {0};
  wasmtime_extern_t item;
  if (wasmtime_caller_export_get(caller, "memory", strlen("memory"), &item)) {
    if (item.kind == WASMTIME_EXTERN_MEMORY) {
      memory.data = wasmtime_memory_data(context, &item.of.memory);
      memory.size = wasmtime_memory_data_size(context, &item.of.memory);
    }
    wasmtime_extern_delete(&item);
  }
  uint64_t args[RN_MAX_VALUES] = {0};
  unpack(args, values, count);
  return deliver(goCoreCall(s->owner, (uintptr_t)id, memory.data, memory.size, args), values, count);
}

static rn_error *on_epoch(wasmtime_context_t *context, void *store, uint64_t *next_deadline, uint8_t *kind) {
  (void)context, (void)kind;
  *next_deadline = 1;
  return goTick(((rn_store *)store)->owner) ? NULL : wasmtime_error_new(host_failed);
}

static wasm_valtype_vec_t value_types(_GoString_ letters) {
  wasm_valtype_vec_t types;
  wasm_valtype_vec_new_uninitialized(&types, letters.n);
  for (size_t i = 0; i < types.size; i++) {
    char letter = letters.p[i];
    types.data[i] = wasm_valtype_new(letter == 'i' ? WASM_I32 : letter == 'I' ? WASM_I64 : letter == 'f' ? WASM_F32 : WASM_F64);
  }
  return types;
}

wasm_functype_t *rn_functype_new(_GoString_ params, _GoString_ results) {
  wasm_valtype_vec_t in = value_types(params), out = value_types(results);
  return wasm_functype_new(&in, &out);
}

static rn_substore new_substore(rn_store *s) {
  wasmtime_store_t *store = wasmtime_store_new(s->engine, s, NULL);
  wasmtime_context_t *context = wasmtime_store_context(store);
  wasmtime_store_limiter(store, s->limits.memory_bytes, s->limits.table_elements, -1, s->limits.tables, s->limits.memories);
  wasmtime_store_epoch_deadline_callback(store, on_epoch, s, NULL);
  wasmtime_context_set_epoch_deadline(context, 1);
  return (rn_substore){store, context};
}

rn_store *rn_store_new(wasm_engine_t *engine, uintptr_t owner, size_t native_stack, rn_limits limits) {
  rn_store *s = calloc(1, sizeof *s);
  if (!s) return NULL;
  *s = (rn_store){.engine = engine, .limits = limits, .owner = owner, .native_stack = native_stack};
  s->first = new_substore(s);
  return s;
}

// The externs need no deleting: only a shared memory would, and none can be made.
void rn_store_delete(rn_store *s) {
  wasmtime_store_delete(s->first.store);
  for (uint32_t i = 1; s->others && i < s->program->store_count; i++) wasmtime_store_delete(s->others[i].store);
  free(s->others);
  free(s->externs);
  free(s->memories);
  free(s);
}

rn_error *rn_link_builtins(wasm_engine_t *engine, const wasmtime_module_t *module, const rn_builtin *builtins, size_t count,
                           wasmtime_instance_pre_t **linked) {
  wasm_importtype_vec_t imports;
  wasmtime_module_imports(module, &imports);
  wasmtime_linker_t *linker = wasmtime_linker_new(engine);
  rn_error *error = NULL;
  for (size_t i = 0; i < imports.size && i < count && !error; i++) {
    const wasm_name_t *from = wasm_importtype_module(imports.data[i]), *name = wasm_importtype_name(imports.data[i]);
    error = wasmtime_linker_define_func_unchecked(linker, from->data, from->size, name->data, name->size, builtins[i].type, on_builtin,
                                                  (void *)(uintptr_t)builtins[i].builtin, NULL);
  }
  if (!error) error = wasmtime_linker_instantiate_pre(linker, module, linked);
  wasmtime_linker_delete(linker);
  wasm_importtype_vec_delete(&imports);
  return error;
}

static rn_failure instantiate(rn_store *s, const rn_program *p) {
  rn_failure f = {0};
  s->program = p;
  s->externs = calloc(p->extern_count + p->most_args + 1, sizeof *s->externs);
  s->memories = calloc(p->memory_count + 1, sizeof *s->memories);
  if (!s->externs || !s->memories) return (rn_failure){.error = wasmtime_error_new(out_of_memory)};
  if (p->store_count > 1 && !(s->others = calloc(p->store_count, sizeof *s->others)))
    return (rn_failure){.error = wasmtime_error_new(out_of_memory)};
  for (uint32_t i = 1; i < p->store_count; i++) s->others[i] = new_substore(s);
  for (const rn_builtin *b = p->builtins; b < p->builtins + p->builtin_count; b++) {
    s->externs[b->number].kind = WASMTIME_EXTERN_FUNC;
    wasmtime_func_new_unchecked(context_of(s, b->number), b->type, on_builtin, (void *)(uintptr_t)b->builtin, NULL,
                                &s->externs[b->number].of.func);
  }

  wasmtime_extern_t *imports = s->externs + p->extern_count;
  const uint32_t *arg = p->args;
  const rn_export *export = p->exports;
  const char *name = p->names;
  for (const rn_step *step = p->steps; step < p->steps + p->step_count; step++) {
    for (uint32_t i = 0; i < step->arg_count; i++) imports[i] = s->externs[*arg++];
    wasmtime_instance_t instance = {0};
    wasmtime_context_t *context = context_at(s, step->store);
    if (step->linked) f.error = wasmtime_instance_pre_instantiate(step->linked, context, &instance, &f.trap);
    else if (step->module) f.error = wasmtime_instance_new(context, step->module, imports, step->arg_count, &instance, &f.trap);
    else f = rn_call(s, arg[-1], NULL, 0).failure;
    if (f.error || f.trap) return f;
    for (uint32_t i = 0; i < step->export_count; i++, name += export++->name_size)
      if (!wasmtime_instance_export_get(context, &instance, name, export->name_size, &s->externs[export->number]))
        return (rn_failure){.error = wasmtime_error_new("a core module lacks an export that its plan names")};
  }
  refresh_memories(s);
  return f;
}

// wasmtime allows each store a whole stack from where it is entered, so calls across
// stores are bounded here. This is where the thread's first call began.
static __thread uintptr_t outermost;

rn_failure rn_instantiate(rn_store *s, const rn_program *p) {
  if (rn_thread_stack() < s->native_stack) return (rn_failure){.small_stack = true};
  outermost = (uintptr_t)__builtin_frame_address(0);
  rn_failure f = instantiate(s, p);
  outermost = 0;
  return f;
}

rn_result rn_call(rn_store *s, uint32_t number, const uint64_t *args, size_t arg_count) {
  if (rn_thread_stack() < s->native_stack) return (rn_result){.failure.small_stack = true};
  uintptr_t here = (uintptr_t)__builtin_frame_address(0), outer = outermost;
  if (s->others && outer && outer - here + s->native_stack > rn_thread_stack())
    return (rn_result){.failure.error = wasmtime_error_new("call stack exhausted")};
  outermost = outer ? outer : here;
  wasmtime_val_raw_t values[RN_MAX_VALUES] = {0};
  for (size_t i = 0; i < arg_count && i < RN_MAX_VALUES; i++) values[i].i64 = args[i];
  rn_result r = {0};
  r.failure.error = wasmtime_func_call_unchecked(context_of(s, number), &s->externs[number].of.func, values, RN_MAX_VALUES, &r.failure.trap);
  outermost = outer;
  r.value = values[0].i64;
  refresh_memories(s);
  return r;
}

rn_error *rn_define_core_func(wasmtime_linker_t *linker, _GoString_ module, _GoString_ name, const wasm_functype_t *type, uintptr_t id) {
  return wasmtime_linker_define_func_unchecked(linker, module.p, module.n, name.p, name.n, type, on_core_call, (void *)id, NULL);
}

rn_failure rn_run_core(rn_store *s, const wasmtime_linker_t *linker, const wasmtime_module_t *module) {
  if (rn_thread_stack() < s->native_stack) return (rn_failure){.small_stack = true};
  rn_failure f = {0};
  wasmtime_instance_t instance;
  f.error = wasmtime_linker_instantiate(linker, s->first.context, module, &instance, &f.trap);
  if (f.error || f.trap) return f;
  wasmtime_extern_t start;
  if (wasmtime_instance_export_get(s->first.context, &instance, "_start", strlen("_start"), &start) &&
      start.kind == WASMTIME_EXTERN_FUNC)
    f.error = wasmtime_func_call(s->first.context, &start.of.func, NULL, 0, NULL, 0, &f.trap);
  else
    f.error = wasmtime_error_new("the module exports no _start function");
  return f;
}
