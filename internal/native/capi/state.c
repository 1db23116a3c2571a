// Reads and writes the memories, globals and tables of an instance that is not running.
#include "_cgo_export.h"

rn_found rn_find_item(rn_store *s, uint32_t step, _GoString_ name, uint8_t kind) {
  rn_found result = {0};
  // An instance is all zeroes if its step has not been carried out, and wasmtime would abort on that.
  if (!s->instances || s->step != s->program->step_count || step >= s->step || !s->program->steps[step].module) return result;
  rn_item *item = &result.item;
  item->context = rn_step_context(s, step);
  result.found = wasmtime_instance_export_get(item->context, &s->instances[step], name.p, name.n, &item->item) && item->item.kind == kind;
  return result;
}

rn_memory rn_item_memory(const rn_item *m) {
  return (rn_memory){wasmtime_memory_data(m->context, &m->item.of.memory), wasmtime_memory_data_size(m->context, &m->item.of.memory)};
}

rn_error *rn_grow_memory(rn_store *s, const rn_item *m, uint64_t pages) {
  uint64_t before;
  rn_error *error = wasmtime_memory_grow(m->context, &m->item.of.memory, pages, &before);
  rn_refresh_memories(s);
  return error;
}

uint64_t rn_table_size(const rn_item *t) { return wasmtime_table_size(t->context, &t->item.of.table); }

// A global has one value, and a table has one for each element.
static uint64_t values_in(const rn_item *item) { return item->item.kind == WASMTIME_EXTERN_TABLE ? rn_table_size(item) : 1; }

// Both of these fail unless the items have exactly value_count values among them.

bool rn_read_items(const rn_item *items, size_t count, wasmtime_val_t *values, size_t value_count) {
  for (const rn_item *item = items; item < items + count; item++) {
    uint64_t size = values_in(item);
    if (size > value_count) return false;
    value_count -= size;
    for (uint64_t i = 0; i < size; i++, values++) {
      if (item->item.kind == WASMTIME_EXTERN_GLOBAL) wasmtime_global_get(item->context, &item->item.of.global, values);
      else if (!wasmtime_table_get(item->context, &item->item.of.table, i, values)) return false;
      if (values->kind > WASMTIME_FUNCREF) return false; // Any other reference is a root of the collector, and cannot be kept.
      if (values->kind == WASMTIME_FUNCREF && !values->of.funcref.store_id) values->of.funcref = (wasmtime_func_t){0};
    }
  }
  return value_count == 0;
}

bool rn_write_items(const rn_item *items, size_t count, const wasmtime_val_t *values, size_t value_count) {
  // A table never shrinks, so with the right sum each one has the size that it had. That is checked before any write,
  // because wasmtime aborts on a reference that belongs to another store.
  uint64_t sum = 0;
  for (const rn_item *item = items; item < items + count; item++) sum += values_in(item);
  if (sum != value_count) return false;
  for (const rn_item *item = items; item < items + count; item++) {
    for (uint64_t i = 0, size = values_in(item); i < size; i++, values++) {
      rn_error *error = item->item.kind == WASMTIME_EXTERN_GLOBAL ? wasmtime_global_set(item->context, &item->item.of.global, values)
                                                                  : wasmtime_table_set(item->context, &item->item.of.table, i, values);
      if (error) return wasmtime_error_delete(error), false;
    }
  }
  return true;
}
