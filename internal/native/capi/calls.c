// Calls between guests and Go, in both directions.
#include <string.h>

#include "_cgo_export.h"

// The cause stays on the Go side, which puts it back when the call has unwound.
static const char host_failed[] = "stopped by the host";

static const char out_of_memory[] = "the host is out of memory";

// The kind of an extern that has not been made yet. wasmtime has none like it.
enum { NOT_MADE = 0xff };

static rn_failure failure(const char *message) { return (rn_failure){.error = wasmtime_error_new(message)}; }

static rn_substore *substore_at(rn_store *s, uint32_t store) { return store ? &s->others[store] : &s->first; }

static wasmtime_context_t *context_of(rn_store *s, uint32_t number) { return substore_at(s, s->program->stores[number])->context; }

wasmtime_context_t *rn_step_context(rn_store *s, uint32_t step) { return substore_at(s, s->program->steps[step].store)->context; }

void rn_refresh_memories(rn_store *s) {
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

// count is that of the parameters or of the results, whichever is more. Go has left any results after the first in args.
static wasm_trap_t *deliver(rn_answer answer, const uint64_t *args, wasmtime_val_raw_t *values, size_t count) {
  if (!answer.ok) return wasmtime_trap_new(host_failed, strlen(host_failed));
  if (count) values[0].i64 = answer.value;
  for (size_t i = 1; i < count && i < RN_MAX_VALUES; i++) values[i].i64 = args[i];
  return NULL;
}

static wasm_trap_t *on_builtin(void *builtin, wasmtime_caller_t *caller, wasmtime_val_raw_t *values, size_t count) {
  rn_store *s = wasmtime_context_get_data(wasmtime_caller_context(caller));
  uint64_t args[RN_MAX_VALUES] = {0};
  unpack(args, values, count);
  rn_refresh_memories(s);
  return deliver(goBuiltin(s->owner, (uintptr_t)builtin, args), args, values, count);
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
  return deliver(goCoreCall(s->owner, (uintptr_t)id, memory.data, memory.size, args), args, values, count);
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
  runner_store_limit(store, &s->limits);
  wasmtime_store_epoch_deadline_callback(store, on_epoch, s, NULL);
  wasmtime_context_set_epoch_deadline(context, 1);
  return (rn_substore){store, context, NULL};
}

rn_store *rn_store_new(wasm_engine_t *engine, uintptr_t owner, size_t guest_stack, size_t native_stack, rn_limits limits) {
  rn_store *s = calloc(1, sizeof *s);
  if (!s) return NULL;
  *s = (rn_store){.engine = engine, .limits = limits, .owner = owner, .guest_stack = guest_stack, .native_stack = native_stack};
  s->first = new_substore(s);
  return s;
}

// The externs need no deleting: only a shared memory would, and none can be made.
void rn_store_delete(rn_store *s) {
  wasmtime_store_delete(s->first.store);
  for (uint32_t i = 1; s->others && i < s->program->store_count; i++) wasmtime_store_delete(s->others[i].store);
  free(s->others);
  free(s->externs);
  free(s->instances);
  free(s->memories);
  free(s);
}

rn_error *rn_link_builtins(wasm_engine_t *engine, const wasmtime_module_t *module, const rn_builtin *builtins, size_t count,
                           wasmtime_instance_pre_t **linked) {
  wasm_importtype_vec_t imports;
  wasmtime_module_imports(module, &imports);
  wasmtime_linker_t *linker = wasmtime_linker_new(engine);
  wasmtime_linker_allow_shadowing(linker, true); // A core module outside a component may import one name twice, as Go's do.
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

// wasmtime allows each store a whole stack from where it is entered, so calls across
// stores are bounded here. This is where the thread's first call began.
static __thread uintptr_t outermost;

// wasmtime walks a store's frames, for a backtrace or a collection, as if they were all
// on the current thread. Package abi sees to it that they are, and this checks.
static bool is_busy_elsewhere(const rn_substore *sub) { return sub->thread && sub->thread != &outermost; }

static const char busy_elsewhere[] = "a store was entered on a second thread";

static rn_failure carry_out(rn_store *s, const rn_step *step, const wasmtime_extern_t *imports, wasmtime_instance_t *instance) {
  rn_substore *sub = substore_at(s, step->store);
  if (is_busy_elsewhere(sub)) return failure(busy_elsewhere);
  rn_failure f = {0};
  sub->thread = &outermost;
  if (step->linked) f.error = wasmtime_instance_pre_instantiate(step->linked, sub->context, instance, &f.trap);
  else f.error = wasmtime_instance_new(sub->context, step->module, imports, step->arg_count, instance, &f.trap);
  sub->thread = NULL;
  return f;
}

// Plan.Check has seen to it that every index is in range, and that each import is made before its step.
static rn_failure instantiate(rn_store *s, const rn_program *p, bool call_functions) {
  s->program = p;
  s->externs = calloc(p->extern_count + p->most_args + 1, sizeof *s->externs);
  s->memories = calloc(p->memory_count + 1, sizeof *s->memories);
  s->instances = calloc(p->step_count + 1, sizeof *s->instances);
  if (!s->externs || !s->memories || !s->instances) return failure(out_of_memory);
  if (p->store_count > 1 && !(s->others = calloc(p->store_count, sizeof *s->others))) return failure(out_of_memory);
  for (uint32_t i = 1; i < p->store_count; i++) s->others[i] = new_substore(s);
  for (uint32_t i = 0; i < p->extern_count; i++) s->externs[i].kind = NOT_MADE;
  for (const rn_builtin *b = p->builtins; b < p->builtins + p->builtin_count; b++) {
    s->externs[b->number].kind = WASMTIME_EXTERN_FUNC;
    wasmtime_func_new_unchecked(context_of(s, b->number), b->type, on_builtin, (void *)(uintptr_t)b->builtin, NULL,
                                &s->externs[b->number].of.func);
  }

  wasmtime_extern_t *imports = s->externs + p->extern_count;
  const uint32_t *arg = p->args;
  const rn_export *export = p->exports;
  for (s->step = 0; s->step < p->step_count; s->step++) {
    const rn_step *step = &p->steps[s->step];
    for (uint32_t i = 0; i < step->arg_count; i++) imports[i] = s->externs[*arg++];
    if (!step->module && !call_functions) continue;
    wasmtime_instance_t *instance = &s->instances[s->step];
    rn_failure f = step->module ? carry_out(s, step, imports, instance) : rn_call(s, arg[-1], NULL, 0, NULL).failure;
    if (f.error || f.trap) return rn_refresh_memories(s), f;
    for (uint32_t i = 0; i < step->export_count; i++, export++)
      if (!runner_export_get(rn_step_context(s, s->step), instance, &export->key, &s->externs[export->number]))
        return failure("a core module lacks an export that its plan names");
  }
  rn_refresh_memories(s);
  return (rn_failure){0};
}

rn_failure rn_instantiate(rn_store *s, const rn_program *p, bool call_functions) {
  if (rn_thread_stack() < s->native_stack) return (rn_failure){.small_stack = true};
  outermost = (uintptr_t)__builtin_frame_address(0);
  rn_failure f = instantiate(s, p, call_functions);
  outermost = 0;
  return f;
}

static bool are_numbers(const wasm_valtype_vec_t *types) {
  size_t numbers = 0;
  for (uint8_t kind = WASM_I32; kind <= WASM_F64; kind++) {
    wasm_valtype_t *number = wasm_valtype_new(kind);
    for (size_t i = 0; i < types->size; i++) numbers += wasmtime_wasm_valtype_equal(types->data[i], number);
    wasm_valtype_delete(number);
  }
  return numbers == types->size;
}

// An unchecked call is safe if the function takes and returns only numbers, and no more
// than there is room for. All instances of a program agree on that, so wasmtime is asked once.
static bool is_callable(rn_store *s, uint32_t number, size_t arg_count, size_t most_results) {
  if (!s->externs || number >= s->program->extern_count || s->externs[number].kind != WASMTIME_EXTERN_FUNC) return false;
  uint16_t arity = __atomic_load_n(&s->program->arities[number], __ATOMIC_RELAXED);
  if (!arity) {
    wasm_functype_t *type = wasmtime_func_type(context_of(s, number), &s->externs[number].of.func);
    const wasm_valtype_vec_t *params = wasm_functype_params(type), *results = wasm_functype_results(type);
    if (params->size <= RN_MAX_VALUES && results->size <= RN_MAX_VALUES && are_numbers(params) && are_numbers(results))
      arity = results->size << 8 | (params->size + 1);
    wasm_functype_delete(type);
    __atomic_store_n(&s->program->arities[number], arity, __ATOMIC_RELAXED);
  }
  return (arity & 0xff) == arg_count + 1 && arity >> 8 <= most_results;
}

rn_result rn_call(rn_store *s, uint32_t number, const uint64_t *args, size_t arg_count, uint64_t *results) {
  if (rn_thread_stack() < s->native_stack) return (rn_result){.failure.small_stack = true};
  if (!is_callable(s, number, arg_count, results ? RN_MAX_VALUES : 1))
    return (rn_result){.failure = failure("a core function does not exist yet, or has the wrong type")};
  rn_substore *sub = substore_at(s, s->program->stores[number]);
  if (is_busy_elsewhere(sub)) return (rn_result){.failure = failure(busy_elsewhere)};
  uintptr_t here = (uintptr_t)__builtin_frame_address(0), outer = outermost;
  if (s->others && outer && (outer - here > s->guest_stack || outer - here + s->native_stack > rn_thread_stack()))
    return (rn_result){.failure = failure("call stack exhausted")};

  wasmtime_val_raw_t values[RN_MAX_VALUES] = {0};
  for (size_t i = 0; i < arg_count; i++) values[i].i64 = args[i];
  const void *thread_before = sub->thread;
  sub->thread = &outermost;
  outermost = outer ? outer : here;
  rn_result r = {0};
  r.failure.error = wasmtime_func_call_unchecked(sub->context, &s->externs[number].of.func, values, RN_MAX_VALUES, &r.failure.trap);
  outermost = outer;
  sub->thread = thread_before;
  r.value = values[0].i64;
  if (results) unpack(results, values, RN_MAX_VALUES);
  rn_refresh_memories(s);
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
  wasmtime_extern_t memory;
  if (wasmtime_instance_export_get(s->first.context, &instance, "memory", strlen("memory"), &memory) && memory.kind == WASMTIME_EXTERN_MEMORY)
    s->core_memory_size = wasmtime_memory_data_size(s->first.context, &memory.of.memory);
  return f;
}
