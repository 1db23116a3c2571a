// Counts the visits to each path in the default store. With ?peek it only looks.
#include "http.h"

#define STORE(name) wasi_keyvalue_store_##name

static void answer(outparam out, uint16_t status, const void *text, size_t size) {
  writer w = respond(out, status, one_field("content-type", "text/plain; charset=utf-8"));
  write_all(w.out, text, size);
  finish(w, NULL);
}

static bool peek(outparam out, STORE(borrow_bucket_t) bucket, wasi_string_t *key) {
  wasi_option_list_u8_t visits;
  STORE(error_t) error;
  if (!STORE(method_bucket_get)(bucket, key, &visits, &error)) return false;
  answer(out, 200, visits.is_some ? visits.val.ptr : (uint8_t *)"0", visits.is_some ? visits.val.len : 1);
  return true;
}

static bool count(outparam out, STORE(borrow_bucket_t) bucket, wasi_string_t *key) {
  int64_t visits;
  STORE(error_t) error;
  if (!wasi_keyvalue_atomics_increment(bucket, key, 1, &visits, &error)) return false;
  char digits[20], *end = digits + sizeof digits, *first = end; // printf would import preview 1.
  for (uint64_t rest = visits; first == end || rest; rest /= 10) *--first = '0' + rest % 10;
  answer(out, 200, first, end - first);
  return true;
}

void HANDLE(request incoming, outparam out) {
  wasi_string_t key, name = string("default");
  must(HTTP(method_incoming_request_path_with_query)(HTTP(borrow_incoming_request)(incoming), &key));
  bool only_looks = key.len > 5 && !memcmp(key.ptr + key.len - 5, "?peek", 5);
  if (only_looks) key.len -= 5;

  STORE(own_bucket_t) bucket;
  STORE(error_t) error;
  if (!STORE(open)(&name, &bucket, &error) || !(only_looks ? peek : count)(out, STORE(borrow_bucket)(bucket), &key)) {
    const char *advice = "The store cannot be used. Was runner started with --keyvalue default?\n";
    answer(out, 503, advice, strlen(advice));
  }
}
