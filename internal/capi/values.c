// Converts between wasmtime's trees of values and the flat wire format that
// internal/wit describes, so that Go never allocates or walks C memory.
#include <string.h>

#include "_cgo_export.h"

enum { WIRE_BYTES = 255 }; // a list<u8>, packed

typedef wasmtime_component_val_t val;

typedef struct {
  rn_store *store;
  size_t at;
  rn_error *error;
} cursor;

static void fail(cursor *c, const char *message) {
  if (!c->error) c->error = wasmtime_error_new(message);
}

bool rn_reserve(rn_store *s, size_t capacity) {
  if (capacity <= s->wire_capacity) return true;
  capacity += capacity / 2 + 512;
  uint8_t *grown = realloc(s->wire, capacity);
  if (!grown) return false;
  s->wire = grown;
  s->wire_capacity = capacity;
  return true;
}

static uint8_t *extend(cursor *c, size_t size) {
  if (!rn_reserve(c->store, c->at + size)) {
    fail(c, "the host is out of memory");
    return NULL;
  }
  c->at += size;
  return c->store->wire + c->at - size;
}

static void put(cursor *c, const void *data, size_t size) {
  uint8_t *to = size ? extend(c, size) : NULL;
  if (to) memcpy(to, data, size);
}

static void put_u8(cursor *c, uint8_t n) { put(c, &n, sizeof n); }
static void put_u32(cursor *c, uint32_t n) { put(c, &n, sizeof n); }
static void put_u64(cursor *c, uint64_t n) { put(c, &n, sizeof n); }

static void put_name(cursor *c, const wasm_name_t *name) {
  put_u32(c, name->size);
  put(c, name->data, name->size);
}

static void put_val(cursor *, const val *);

static void put_payload(cursor *c, const val *payload) {
  put_u8(c, payload != NULL);
  if (payload) put_val(c, payload);
}

// Converting a handle also ends a borrow, which must happen before the call returns.
static void put_resource(cursor *c, const wasmtime_component_resource_any_t *any) {
  wasmtime_component_resource_host_t *host;
  if ((c->error = wasmtime_component_resource_any_to_host(c->store->context, any, &host))) return;
  put_u8(c, wasmtime_component_resource_host_owned(host));
  put_u32(c, wasmtime_component_resource_host_rep(host));
  wasmtime_component_resource_host_delete(host);
}

static void put_val(cursor *c, const val *v) {
  if (c->error) return;
  if (v->kind == WASMTIME_COMPONENT_LIST && v->of.list.size && v->of.list.data[0].kind == WASMTIME_COMPONENT_U8) {
    put_u8(c, WIRE_BYTES);
    put_u32(c, v->of.list.size);
    uint8_t *to = extend(c, v->of.list.size);
    for (size_t i = 0; to && i < v->of.list.size; i++) to[i] = v->of.list.data[i].of.u8;
    return;
  }
  put_u8(c, v->kind);
  switch (v->kind) {
  case WASMTIME_COMPONENT_BOOL: put_u64(c, v->of.boolean); break;
  case WASMTIME_COMPONENT_U8: put_u64(c, v->of.u8); break;
  case WASMTIME_COMPONENT_U16: put_u64(c, v->of.u16); break;
  case WASMTIME_COMPONENT_U32: put_u64(c, v->of.u32); break;
  case WASMTIME_COMPONENT_U64: put_u64(c, v->of.u64); break;
  case WASMTIME_COMPONENT_STRING:
  case WASMTIME_COMPONENT_ENUM: put_name(c, &v->of.string); break;
  case WASMTIME_COMPONENT_LIST:
  case WASMTIME_COMPONENT_TUPLE:
    put_u32(c, v->of.list.size);
    for (size_t i = 0; i < v->of.list.size; i++) put_val(c, &v->of.list.data[i]);
    break;
  case WASMTIME_COMPONENT_RECORD:
    put_u32(c, v->of.record.size);
    for (size_t i = 0; i < v->of.record.size; i++) {
      put_name(c, &v->of.record.data[i].name);
      put_val(c, &v->of.record.data[i].val);
    }
    break;
  case WASMTIME_COMPONENT_FLAGS:
    put_u32(c, v->of.flags.size);
    for (size_t i = 0; i < v->of.flags.size; i++) put_name(c, &v->of.flags.data[i]);
    break;
  case WASMTIME_COMPONENT_VARIANT:
    put_name(c, &v->of.variant.discriminant);
    put_payload(c, v->of.variant.val);
    break;
  case WASMTIME_COMPONENT_OPTION: put_payload(c, v->of.option); break;
  case WASMTIME_COMPONENT_RESULT:
    put_u8(c, v->of.result.is_ok);
    put_payload(c, v->of.result.val);
    break;
  case WASMTIME_COMPONENT_RESOURCE: put_resource(c, v->of.resource); break;
  default: fail(c, "the guest passed a value of a type that WASI 0.2 does not use here");
  }
}

rn_error *rn_flatten(rn_store *s, const val *values, size_t count) {
  cursor c = {.store = s};
  for (size_t i = 0; i < count; i++) put_val(&c, &values[i]);
  s->wire_size = c.at;
  return c.error;
}

// The wire that is read below was written by our own encoder, so it is trusted.
static const uint8_t *take(cursor *c, size_t size) {
  c->at += size;
  return c->store->wire + c->at - size;
}

static uint32_t take_u32(cursor *c) {
  uint32_t n;
  memcpy(&n, take(c, sizeof n), sizeof n);
  return n;
}

// wasmtime frees these with its allocator, which is malloc. Zeroed values are
// valid, so a tree that was only half built can be freed too.
static void *take_vector(cursor *c, size_t *size, size_t item_size) {
  size_t count = take_u32(c);
  void *items = count ? calloc(count, item_size) : NULL;
  if (count && !items) fail(c, "the host is out of memory");
  *size = items ? count : 0;
  return items;
}

static void take_name(cursor *c, wasm_name_t *name) {
  if (c->error) return;
  if ((name->data = take_vector(c, &name->size, 1))) memcpy(name->data, take(c, name->size), name->size);
}

static void take_val(cursor *, val *);

static val *take_payload(cursor *c) {
  if (c->error || !*take(c, 1)) return NULL;
  val payload = {0};
  take_val(c, &payload);
  return wasmtime_component_val_new(&payload);
}

static void take_resource(cursor *c, val *v) {
  uint32_t type = take_u32(c), rep = take_u32(c);
  wasmtime_component_resource_host_t *host = wasmtime_component_resource_host_new(true, rep, type);
  if ((c->error = wasmtime_component_resource_host_to_any(c->store->context, host, &v->of.resource))) *v = (val){0};
  wasmtime_component_resource_host_delete(host);
}

static void take_val(cursor *c, val *v) {
  if (c->error) return;
  *v = (val){0};
  switch (v->kind = *take(c, 1)) {
  case WIRE_BYTES:
    v->kind = WASMTIME_COMPONENT_LIST;
    v->of.list.data = take_vector(c, &v->of.list.size, sizeof(val));
    for (size_t i = 0; i < v->of.list.size; i++) {
      v->of.list.data[i].kind = WASMTIME_COMPONENT_U8;
      v->of.list.data[i].of.u8 = *take(c, 1);
    }
    break;
  case WASMTIME_COMPONENT_STRING:
  case WASMTIME_COMPONENT_ENUM: take_name(c, &v->of.string); break;
  case WASMTIME_COMPONENT_LIST:
  case WASMTIME_COMPONENT_TUPLE:
    v->of.list.data = take_vector(c, &v->of.list.size, sizeof(val));
    for (size_t i = 0; i < v->of.list.size; i++) take_val(c, &v->of.list.data[i]);
    break;
  case WASMTIME_COMPONENT_RECORD:
    v->of.record.data = take_vector(c, &v->of.record.size, sizeof *v->of.record.data);
    for (size_t i = 0; i < v->of.record.size; i++) {
      take_name(c, &v->of.record.data[i].name);
      take_val(c, &v->of.record.data[i].val);
    }
    break;
  case WASMTIME_COMPONENT_FLAGS:
    v->of.flags.data = take_vector(c, &v->of.flags.size, sizeof *v->of.flags.data);
    for (size_t i = 0; i < v->of.flags.size; i++) take_name(c, &v->of.flags.data[i]);
    break;
  case WASMTIME_COMPONENT_VARIANT:
    take_name(c, &v->of.variant.discriminant);
    v->of.variant.val = take_payload(c);
    break;
  case WASMTIME_COMPONENT_OPTION: v->of.option = take_payload(c); break;
  case WASMTIME_COMPONENT_RESULT:
    v->of.result.is_ok = *take(c, 1);
    v->of.result.val = take_payload(c);
    break;
  case WASMTIME_COMPONENT_RESOURCE: take_resource(c, v); break;
  default: // A bool or an unsigned integer; every supported host is little-endian.
    memcpy(&v->of.u64, take(c, sizeof(uint64_t)), sizeof(uint64_t));
  }
}

rn_error *rn_build(rn_store *s, val *values, size_t count) {
  cursor c = {.store = s};
  for (size_t i = 0; i < count && c.at < s->wire_size; i++) take_val(&c, &values[i]);
  if (c.at != s->wire_size || (count && !c.at)) fail(&c, "the guest declared a host function with the wrong result type");
  return c.error;
}
