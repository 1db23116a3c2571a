#include "probe.h"

static void sleep_ms(uint64_t ms) {
  wasi_io_poll_own_pollable_t timer = wasi_clocks_monotonic_clock_subscribe_duration(ms * 1000000);
  wasi_io_poll_method_pollable_block(wasi_io_poll_borrow_pollable(timer));
  wasi_io_poll_pollable_drop_own(timer);
}

static output standard_error(void) { return STREAMS(borrow_output_stream)(wasi_cli_stderr_get_stderr()); }

static void flush(output out) {
  STREAMS(stream_error_t) error;
  STREAMS(method_output_stream_blocking_flush)(out, &error);
}

static void answer(call c, const char *text) {
  writer w = plain(c);
  write_text(w.out, text);
  finish(w, NULL);
}

void print_fields(output out, const char *label, fields headers) {
  HTTP(list_tuple2_field_name_field_value_t) entries;
  HTTP(method_fields_entries)(HTTP(borrow_fields)(headers), &entries);
  for (size_t i = 0; i < entries.len; i++) {
    say(out, "%s %.*s: ", label, (int)entries.ptr[i].f0.len, entries.ptr[i].f0.ptr);
    write_all(out, entries.ptr[i].f1.ptr, entries.ptr[i].f1.len);
    write_text(out, "\n");
  }
  HTTP(fields_drop_own)(headers);
}

static void route_info(call c) {
  static const char *methods[] = {"GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"};
  HTTP(borrow_incoming_request_t) r = HTTP(borrow_incoming_request)(c.request);
  HTTP(method_t) method;
  HTTP(scheme_t) scheme;
  wasi_string_t path, authority = {0};
  HTTP(method_incoming_request_method)(r, &method);
  must(HTTP(method_incoming_request_scheme)(r, &scheme) && HTTP(method_incoming_request_path_with_query)(r, &path));
  HTTP(method_incoming_request_authority)(r, &authority);
  writer w = plain(c);
  say(w.out, "method %s\n", method.tag < 9 ? methods[method.tag] : c_string(method.val.other.ptr, method.val.other.len));
  say(w.out, "scheme %s\n", scheme.tag == WASI_HTTP_TYPES_SCHEME_HTTPS ? "https" : "http");
  say(w.out, "authority %s\npath %s\n", c_string(authority.ptr, authority.len), c_string(path.ptr, path.len));
  print_fields(w.out, "header", HTTP(method_incoming_request_headers)(r));
  finish(w, NULL);
}

static void route_echo(call c) {
  reader r = read_request(c.request);
  writer w = plain(c);
  if (!copy(w.out, r.in)) abort();
  STREAMS(input_stream_drop_own)(r.stream);
  HTTP(borrow_future_trailers_t) future = HTTP(borrow_future_trailers)(HTTP(static_incoming_body_finish)(r.body));
  wasi_io_poll_method_pollable_block(wasi_io_poll_borrow_pollable(HTTP(method_future_trailers_subscribe)(future)));
  HTTP(result_result_option_own_trailers_error_code_void_t) got;
  must(HTTP(method_future_trailers_get)(future, &got) && !got.is_err && !got.val.ok.is_err);
  if (got.val.ok.val.ok.is_some) print_fields(w.out, "trailer", got.val.ok.val.ok.val);
  must(HTTP(method_future_trailers_get)(future, &got) && got.is_err);
  finish(w, NULL);
}

// Echoes the way an event loop does: reads that do not block, and a poll of several things.
static void route_poll_echo(call c) {
  reader r = read_request(c.request);
  writer w = plain(c);
  wasi_io_poll_borrow_pollable_t waits[] = {
      wasi_io_poll_borrow_pollable(wasi_clocks_monotonic_clock_subscribe_duration(UINT64_MAX)),
      wasi_io_poll_borrow_pollable(STREAMS(method_input_stream_subscribe)(r.in))};
  wasi_list_u8_t chunk;
  STREAMS(stream_error_t) error;
  while (STREAMS(method_input_stream_read)(r.in, 30000, &chunk, &error)) {
    wasi_list_u32_t ready;
    if (chunk.len) {
      write_all(w.out, chunk.ptr, chunk.len);
      free(chunk.ptr);
    } else {
      wasi_io_poll_poll(&(wasi_io_poll_list_borrow_pollable_t){waits, 2}, &ready);
      must(ready.len == 1 && ready.ptr[0] == 1);
    }
  }
  finish(w, NULL);
}

static void route_splice(call c) {
  reader r = read_request(c.request);
  writer w = plain(c);
  uint64_t moved;
  STREAMS(stream_error_t) error;
  for (uint64_t skip = number(c, "skip"); skip > 0; skip -= moved)
    must(STREAMS(method_input_stream_blocking_skip)(r.in, skip, &moved, &error));
  while (STREAMS(method_output_stream_blocking_splice)(w.out, r.in, 1 << 20, &moved, &error)) continue;
  finish(w, NULL);
}

static uint64_t count_body(reader r) {
  uint64_t total = 0, skipped;
  STREAMS(stream_error_t) error;
  while (STREAMS(method_input_stream_blocking_skip)(r.in, 1 << 20, &skipped, &error)) total += skipped;
  return total;
}

static void route_count_body(call c) {
  uint64_t total = count_body(read_request(c.request));
  writer w = plain(c);
  say(w.out, "%llu", total);
  finish(w, NULL);
}

static void route_answer_then_read(call c) {
  reader r = read_request(c.request);
  answer(c, "accepted");
  say(standard_error(), "read %llu bytes afterwards\n", count_body(r));
}

static void route_answer_then_work(call c) {
  writer w = plain(c);
  write_text(w.out, "early");
  sleep_ms(20);
  finish(w, NULL);
  sleep_ms(number(c, "ms"));
  write_text(standard_error(), "background work done\n");
}

static void route_body_first(call c) {
  HTTP(result_own_outgoing_response_error_code_t)
  result = {.val.ok = HTTP(constructor_outgoing_response)(HTTP(constructor_fields)())};
  HTTP(own_outgoing_body_t) body;
  must(HTTP(method_outgoing_response_body)(HTTP(borrow_outgoing_response)(result.val.ok), &body));
  writer w = writer_of(body);
  write_text(w.out, "written before the head");
  finish(w, NULL);
  HTTP(static_response_outparam_set)(c.out, &result);
}

static void route_no_body(call c) {
  HTTP(result_own_outgoing_response_error_code_t)
  result = {.val.ok = HTTP(constructor_outgoing_response)(HTTP(constructor_fields)())};
  HTTP(static_response_outparam_set)(c.out, &result);
}

// A redirect with the length of a page that it does not have. With open=1 it has an empty body, and else none.
static void route_stale_length(call c) {
  fields headers = with_field(one_field("location", "/elsewhere"), "content-length", "13");
  if (*param(c, "open")) {
    writer w = respond(c.out, 301, headers);
    sleep_ms(number(c, "ms"));
    finish(w, NULL);
    return;
  }
  HTTP(result_own_outgoing_response_error_code_t) result = {.val.ok = HTTP(constructor_outgoing_response)(headers)};
  must(HTTP(method_outgoing_response_set_status_code)(HTTP(borrow_outgoing_response)(result.val.ok), 301));
  HTTP(static_response_outparam_set)(c.out, &result);
}

static void route_status(call c) {
  writer w = respond(c.out, number(c, "code"), one_field("etag", "\"v1\""));
  write_text(w.out, param(c, "body"));
  if (*param(c, "trap")) abort();
  finish(w, NULL);
}

static void route_headers(call c) {
  fields headers = with_field(one_field("set-cookie", "a=1; Path=/"), "set-cookie", "b=2, c; HttpOnly");
  with_field(with_field(headers, "x-repeated", "one"), "X-Repeated", "two");
  with_field(with_field(with_field(headers, "x-utf8", "grüße"), "x-latin1", "caf\xe9"), "x-empty", "");
  writer w = respond(c.out, 200, headers);
  write_text(w.out, "<html>no type was given</html>");
  finish(w, NULL);
}

static void route_length(call c) {
  writer w = respond(c.out, 200, one_field("content-length", param(c, "declare")));
  write_text(w.out, "12345");
  sleep_ms(number(c, "ms"));
  write_text(w.out, "67890");
  if (!finish(w, NULL)) write_text(standard_error(), "finish failed\n");
}

static void route_trailers(call c) {
  writer w = respond(c.out, 200, *param(c, "declare") ? one_field("trailer", "x-checksum") : HTTP(constructor_fields)());
  write_text(w.out, "body");
  fields trailers = one_field("x-checksum", "abc");
  finish(w, &trailers);
}

// Begins a body, gives it time to reach the client, and ends it badly.
static void route_unfinished(call c) {
  writer w = plain(c);
  write_text(w.out, "partial");
  flush(w.out);
  sleep_ms(number(c, "ms"));
  const char *how = param(c, "how");
  if (!strcmp(how, "trap")) abort();
  if (!strcmp(how, "child")) HTTP(static_outgoing_body_finish)(w.body, NULL, &(HTTP(error_code_t)){0});
  if (!strcmp(how, "drop")) STREAMS(output_stream_drop_own)(w.stream), HTTP(outgoing_body_drop_own)(w.body);
}

static void spin(void) {
  for (volatile int forever = 1; forever;) continue;
}

static void route_events(call c) {
  writer w = respond(c.out, 200, one_field("content-type", "text/event-stream"));
  for (uint64_t i = 0; i < number(c, "n"); i++) {
    say(w.out, "data: %llu\n\n", i);
    flush(w.out);
    *param(c, "spin") ? spin() : sleep_ms(number(c, "ms"));
  }
  finish(w, NULL);
}

static void route_zeroes(call c) {
  writer w = plain(c);
  STREAMS(stream_error_t) error;
  for (uint64_t left = number(c, "n"), part; left > 0; left -= part) {
    part = left < 4096 ? left : 4096;
    if (!STREAMS(method_output_stream_blocking_write_zeroes_and_flush)(w.out, part, &error)) return;
  }
  finish(w, NULL);
  if (*param(c, "log")) write_text(standard_error(), "all zeroes written\n");
}

static const char *try_append(fields headers, const char *name, const char *value) {
  static const char *errors[] = {"invalid-syntax", "forbidden", "immutable"};
  wasi_string_t key = string(name);
  HTTP(header_error_t) error;
  HTTP(field_value_t) bytes = {(uint8_t *)value, strlen(value)};
  return HTTP(method_fields_append)(HTTP(borrow_fields)(headers), &key, &bytes, &error) ? "ok" : errors[error.tag];
}

static void route_rules(call c) {
  writer w = plain(c);
  HTTP(borrow_incoming_request_t) r = HTTP(borrow_incoming_request)(c.request);
  fields received = HTTP(method_incoming_request_headers)(r), own = one_field("a", "1");
  say(w.out, "received: %s\n", try_append(received, "a", "1"));
  say(w.out, "clone: %s\n", try_append(HTTP(method_fields_clone)(HTTP(borrow_fields)(received)), "a", "1"));
  say(w.out, "connection: %s\nhost: %s\n", try_append(own, "Connection", "close"), try_append(own, "host", "x"));
  say(w.out, "bad name: %s\nbad value: %s\n", try_append(own, "a b", "1"), try_append(own, "b", "1\r\nx: y"));

  wasi_string_t name = string("A"), other = string("b");
  HTTP(header_error_t) error;
  HTTP(field_value_t) two[] = {{(uint8_t *)"2", 1}, {(uint8_t *)"3", 1}};
  HTTP(list_field_value_t) values;
  HTTP(borrow_fields_t) borrowed = HTTP(borrow_fields)(with_field(own, "b", "1"));
  must(HTTP(method_fields_set)(borrowed, &name, &(HTTP(list_field_value_t)){two, 2}, &error));
  must(HTTP(method_fields_delete)(borrowed, &other, &error));
  HTTP(method_fields_get)(borrowed, &name, &values);
  say(w.out, "values: %zu\nhas deleted: %d\n", values.len, HTTP(method_fields_has)(borrowed, &other));

  HTTP(borrow_outgoing_response_t) response = HTTP(borrow_outgoing_response)(HTTP(constructor_outgoing_response)(own));
  HTTP(own_outgoing_body_t) body;
  HTTP(own_incoming_body_t) incoming;
  say(w.out, "sent: %s\n", try_append(HTTP(method_outgoing_response_headers)(response), "a", "1"));
  say(w.out, "status 99: %d\n", HTTP(method_outgoing_response_set_status_code)(response, 99));
  for (int i = 0; i < 2; i++)
    say(w.out, "body: %d consume: %d\n", HTTP(method_outgoing_response_body)(response, &body),
        HTTP(method_incoming_request_consume)(r, &incoming));
  finish(w, NULL);
}

static void print_pairs(output out, const char *label, wasi_list_tuple2_string_string_t pairs) {
  for (wasi_tuple2_string_string_t *p = pairs.ptr; p < pairs.ptr + pairs.len; p++)
    say(out, "%s %s=%s\n", label, c_string(p->f0.ptr, p->f0.len), c_string(p->f1.ptr, p->f1.len));
}

static void route_grants(call c) {
  writer w = plain(c);
  wasi_list_tuple2_string_string_t pairs;
  wasi_config_store_error_t error;
  wasi_cli_environment_get_environment(&pairs);
  print_pairs(w.out, "env", pairs);
  must(wasi_config_store_get_all(&pairs, &error));
  print_pairs(w.out, "config", pairs);
  wasi_string_t key = string("colour");
  wasi_option_string_t colour;
  must(wasi_config_store_get(&key, &colour, &error));
  if (colour.is_some) say(w.out, "colour is %s\n", c_string(colour.val.ptr, colour.val.len));
  wasi_filesystem_preopens_list_tuple2_own_descriptor_string_t dirs;
  wasi_filesystem_preopens_get_directories(&dirs);
  for (size_t i = 0; i < dirs.len; i++) say(w.out, "dir %s\n", c_string(dirs.ptr[i].f1.ptr, dirs.ptr[i].f1.len));
  finish(w, NULL);
}

static void route_socket(call c) {
  wasi_sockets_tcp_create_socket_own_tcp_socket_t socket;
  wasi_sockets_network_error_code_t error;
  bool made = wasi_sockets_tcp_create_socket_create_tcp_socket(0, &socket, &error);
  answer(c, !made && error == WASI_SOCKETS_NETWORK_ERROR_CODE_ACCESS_DENIED ? "access-denied" : "not denied");
}

static void route_log(call c) {
  output out = STREAMS(borrow_output_stream)(wasi_cli_stdout_get_stdout());
  for (uint64_t i = 0; i < number(c, "n"); i++) write_text(out, "a line of output\n");
  write_text(standard_error(), "\x1b[2Jlevel=ERROR\rforged \xff");
  answer(c, "logged");
}

static void route_print(call c) {
  must(copy(STREAMS(borrow_output_stream)(wasi_cli_stdout_get_stdout()), read_request(c.request).in));
  answer(c, "printed");
}

static void route_random(call c) {
  wasi_list_u8_t bytes;
  wasi_random_random_get_random_bytes(number(c, "n"), &bytes);
  writer w = plain(c);
  write_all(w.out, bytes.ptr, bytes.len);
  finish(w, NULL);
}

static void route_visits(call c) {
  static int visits;
  writer w = plain(c);
  say(w.out, "%d", ++visits);
  finish(w, NULL);
}

static void route_hog(call c) {
  for (uint64_t mib = 0; !*param(c, "mib") || mib < number(c, "mib"); mib++) {
    volatile char *block = malloc(1 << 20);
    must(block);
    for (int i = 0; i < 1 << 20; i += 4096) block[i] = 1;
  }
  answer(c, "fed");
}

// Each of these makes the host hold more and more.
static void route_hoard(call c) {
  const char *what = param(c, "what");
  char *large = memset(calloc(8001, 1), 'x', 8000);
  for (fields one = HTTP(constructor_fields)();;) {
    if (!strcmp(what, "handles")) HTTP(constructor_fields)();
    if (!strcmp(what, "pollables")) wasi_clocks_monotonic_clock_subscribe_duration(1);
    if (!strcmp(what, "header")) with_field(one, "x", large);
    if (!strcmp(what, "headers")) one_field("x", large);
    if (!strcmp(what, "bodies")) {
      HTTP(own_outgoing_body_t) body;
      HTTP(own_outgoing_response_t) response = HTTP(constructor_outgoing_response)(HTTP(constructor_fields)());
      must(HTTP(method_outgoing_response_body)(HTTP(borrow_outgoing_response)(response), &body));
      STREAMS(method_output_stream_write_zeroes)(writer_of(body).out, 1 << 20, &(STREAMS(stream_error_t)){0});
    }
  }
}

// Names bytes past the end of its memory.
static void route_wild_write(call c) {
  wasi_list_u8_t wild = {(uint8_t *)(uintptr_t)number(c, "at"), number(c, "n")};
  writer w = plain(c);
  STREAMS(method_output_stream_write)(w.out, &wild, &(STREAMS(stream_error_t)){0});
  finish(w, NULL);
}

static int (*volatile recurse_pointer)(int);
static int recurse(int left) { return left ? recurse_pointer(left - 1) + 1 : 0; }

// Says how many pages have a mark that only an earlier instance can have left, and then marks
// every step-th page, its own stack and data included. So it has to end with a trap.
static void route_dirty(call c) {
  enum { PAGE = 4096, WASM_PAGE = 65536 };
  uint64_t mark = number(c, "mark") * 0x9e3779b97f4a7c15;
  size_t step = number(c, "step") * PAGE;
  __builtin_wasm_memory_grow(0, number(c, "grow"));
  size_t size = __builtin_wasm_memory_size(0) * WASM_PAGE, marked = 0;
  for (size_t at = PAGE / 2; at < size; at += PAGE) marked += *(volatile uint64_t *)at == mark;
  writer w = plain(c);
  say(w.out, "%zu marked", marked);
  finish(w, NULL);
  for (size_t at = PAGE / 2; at < size; at += step) *(volatile uint64_t *)at = mark;
  __builtin_trap();
}

// Without a depth it goes on for ever.
static void route_recurse(call c) {
  recurse_pointer = recurse;
  int depth = recurse(*param(c, "depth") ? number(c, "depth") : -1);
  writer w = plain(c);
  say(w.out, "%d deep", depth);
  finish(w, NULL);
}

static void route_error(call c) {
  HTTP(result_own_outgoing_response_error_code_t) result = {.is_err = true};
  result.val.err.tag = WASI_HTTP_TYPES_ERROR_CODE_INTERNAL_ERROR;
  result.val.err.val.internal_error = (wasi_option_string_t){true, string("out of coffee")};
  HTTP(static_response_outparam_set)(c.out, &result);
}

static void route_sleep(call c) {
  if (*param(c, "log")) write_text(standard_error(), "falling asleep\n");
  sleep_ms(number(c, "ms"));
  answer(c, "awake");
}

static void route_hello(call c) { answer(c, "hello"); }
static void route_trap(call c) { __builtin_trap(); }
static void route_spin(call c) { spin(); }
static void route_silent(call c) {}
static void route_exit(call c) { wasi_cli_exit_exit(&(wasi_cli_exit_result_void_void_t){true}); }

static const struct {
  const char *path;
  void (*run)(call);
} routes[] = {
    {"/hello", route_hello}, {"/echo", route_echo}, {"/poll-echo", route_poll_echo}, {"/splice", route_splice},
    {"/count-body", route_count_body}, {"/answer-then-read", route_answer_then_read},
    {"/answer-then-work", route_answer_then_work}, {"/body-first", route_body_first}, {"/no-body", route_no_body},
    {"/status", route_status}, {"/headers", route_headers}, {"/length", route_length}, {"/trailers", route_trailers},
    {"/unfinished", route_unfinished}, {"/events", route_events}, {"/zeroes", route_zeroes}, {"/rules", route_rules},
    {"/grants", route_grants}, {"/socket", route_socket}, {"/log", route_log}, {"/random", route_random},
    {"/visits", route_visits}, {"/hog", route_hog}, {"/hoard", route_hoard}, {"/wild-write", route_wild_write},
    {"/dirty", route_dirty}, {"/stale-length", route_stale_length},
    {"/recurse", route_recurse}, {"/error", route_error}, {"/sleep", route_sleep}, {"/trap", route_trap},
    {"/spin", route_spin}, {"/silent", route_silent}, {"/exit", route_exit}, {"/fetch", route_fetch},
    {"/files", route_files}, {"/print", route_print},
};

// Any other path describes the request.
void HANDLE(request incoming, outparam out) {
  wasi_string_t target;
  must(HTTP(method_incoming_request_path_with_query)(HTTP(borrow_incoming_request)(incoming), &target));
  char *path = c_string(target.ptr, target.len), *query = path + strcspn(path, "?");
  if (*query) *query++ = 0;
  call c = {incoming, out, query};
  for (size_t i = 0; i < sizeof routes / sizeof *routes; i++)
    if (!strcmp(path, routes[i].path)) return routes[i].run(c);
  route_info(c);
}

// vsnprintf drags in libc's files. These keep the probe free of preview 1 imports.
int __imported_wasi_snapshot_preview1_fd_close(int fd) { abort(); }
int __imported_wasi_snapshot_preview1_fd_seek(int fd, int64_t offset, int whence, int result) { abort(); }
int __imported_wasi_snapshot_preview1_fd_write(int fd, int vectors, int count, int result) { abort(); }
