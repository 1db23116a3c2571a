// A guest that asks the host for as much as its query says. The probe is an ordinary guest, and this one is not.
#include "probe.h"

#define TCP(name) wasi_sockets_tcp_##name
#define FS(name) wasi_filesystem_types_##name
#define CODE(name) WASI_HTTP_TYPES_ERROR_CODE_##name

static void await(wasi_io_poll_own_pollable_t event) {
  wasi_io_poll_method_pollable_block(wasi_io_poll_borrow_pollable(event));
  wasi_io_poll_pollable_drop_own(event);
}

static void sleep_ms(uint64_t ms) { await(wasi_clocks_monotonic_clock_subscribe_duration(ms * 1000000)); }

static char *letters(size_t size) { return memset(calloc(size + 1, 1), 'x', size); }

// With stay=1, the guest says that it holds all that it has asked for, and waits until its request's body ends.
static void stay(call c) {
  if (!*param(c, "stay")) return;
  output log = STREAMS(borrow_output_stream)(wasi_cli_stderr_get_stderr());
  write_text(log, "holding\n");
  copy(log, read_request(c.request).in);
}

static void answer(call c, const char *text) {
  stay(c);
  writer w = plain(c);
  write_text(w.out, text);
  finish(w, NULL);
}

// /fields gives each of n sets of headers this many values, and deletes them again.
static void route_fields(call c) {
  HTTP(list_field_value_t) values = {calloc(number(c, "values"), sizeof(HTTP(field_value_t))), number(c, "values")};
  wasi_string_t name = string("a");
  HTTP(header_error_t) error;
  for (uint64_t n = number(c, "n"); n > 0; n--) {
    HTTP(borrow_fields_t) headers = HTTP(borrow_fields)(HTTP(constructor_fields)());
    must(HTTP(method_fields_set)(headers, &name, &values, &error) && HTTP(method_fields_delete)(headers, &name, &error));
  }
  answer(c, "done");
}

// /views makes a response of the headers of a response, n times over, and keeps only the last.
static void route_views(call c) {
  fields headers = one_field("a", "b");
  for (uint64_t n = number(c, "n"); n > 0; n--) {
    HTTP(own_outgoing_response_t) response = HTTP(constructor_outgoing_response)(headers);
    headers = HTTP(method_outgoing_response_headers)(HTTP(borrow_outgoing_response)(response));
    HTTP(outgoing_response_drop_own)(response);
  }
  answer(c, "done");
}

// /hoard keeps this many of each: requests, pollables, and sets of headers of 128 KiB.
static void route_hoard(call c) {
  char *value = letters((128 << 10) - 49);
  for (uint64_t n = number(c, "requests"); n > 0; n--) HTTP(constructor_outgoing_request)(HTTP(constructor_fields)());
  for (uint64_t n = number(c, "pollables"); n > 0; n--) wasi_clocks_monotonic_clock_subscribe_duration(1);
  for (uint64_t n = number(c, "headers"); n > 0; n--) one_field("a", value);
  answer(c, "done");
}

typedef struct {
  unsigned answers, whole, limited, oversized, refused, others;
  uint64_t bytes;
} tally;

static void count_error(tally *t, HTTP(error_code_t) error) {
  if (error.tag == CODE(CONNECTION_LIMIT_REACHED)) t->limited++;
  else if (error.tag == CODE(HTTP_RESPONSE_HEADER_SECTION_SIZE)) t->oversized++;
  else if (error.tag == CODE(HTTP_PROTOCOL_ERROR) || error.tag == CODE(HTTP_REQUEST_URI_INVALID)) t->refused++;
  else t->others++;
}

static void read_response(tally *t, HTTP(own_future_incoming_response_t) future) {
  HTTP(result_result_own_incoming_response_error_code_void_t) got;
  must(HTTP(method_future_incoming_response_get)(HTTP(borrow_future_incoming_response)(future), &got) && !got.is_err);
  if (got.val.ok.is_err) return count_error(t, got.val.ok.val.err);
  t->answers++;
  HTTP(own_incoming_body_t) body;
  must(HTTP(method_incoming_response_consume)(HTTP(borrow_incoming_response)(got.val.ok.val.ok), &body));
  HTTP(incoming_response_drop_own)(got.val.ok.val.ok);
  input in = reader_of(body).in;
  uint64_t skipped;
  STREAMS(stream_error_t) end;
  while (STREAMS(method_input_stream_blocking_skip)(in, 1 << 20, &skipped, &end)) t->bytes += skipped;
  t->whole += end.tag == WASI_IO_STREAMS_STREAM_ERROR_CLOSED;
}

// /send sends n requests to a host and a path. Each has a header of this size, and a body of this many writes of this
// size, which are made without check-write. With each=1 it waits for each head before it sends the next request. Then it
// waits for all heads, unless ignore=1, and only then reads the bodies.
static void route_send(call c) {
  size_t wanted = number(c, "n"), sent = 0;
  HTTP(own_future_incoming_response_t) *futures = calloc(wanted, sizeof *futures);
  wasi_string_t host = string(param(c, "host")), path = string(strstr(c.query, "&path=") + strlen("&path="));
  HTTP(method_t) method = {WASI_HTTP_TYPES_METHOD_OTHER, {string(*param(c, "method") ? param(c, "method") : "POST")}};
  char *header = letters(number(c, "header"));
  wasi_list_u8_t data = {(uint8_t *)letters(number(c, "size")), number(c, "size")};
  uint64_t writes = number(c, "writes"), pause = number(c, "pause"), each = number(c, "each");
  tally t = {0};
  for (size_t i = 0; i < wanted; i++) {
    HTTP(own_outgoing_request_t) outgoing = HTTP(constructor_outgoing_request)(one_field("a", header));
    HTTP(borrow_outgoing_request_t) r = HTTP(borrow_outgoing_request)(outgoing);
    must(HTTP(method_outgoing_request_set_scheme)(r, &(HTTP(scheme_t)){WASI_HTTP_TYPES_SCHEME_HTTP}) &&
         HTTP(method_outgoing_request_set_method)(r, &method) && HTTP(method_outgoing_request_set_authority)(r, &host) &&
         HTTP(method_outgoing_request_set_path_with_query)(r, &path));
    HTTP(own_outgoing_body_t) body;
    if (writes) must(HTTP(method_outgoing_request_body)(r, &body));
    HTTP(error_code_t) error;
    if (!wasi_http_outgoing_handler_handle(outgoing, NULL, &futures[sent], &error)) {
      count_error(&t, error);
      continue;
    }
    if (writes) {
      writer w = writer_of(body);
      STREAMS(stream_error_t) failure;
      for (uint64_t n = 0; n < writes; n++) {
        must(n == 0 || STREAMS(method_output_stream_blocking_flush)(w.out, &failure));
        sleep_ms(pause);
        must(STREAMS(method_output_stream_write)(w.out, &data, &failure));
      }
      finish(w, NULL);
    }
    if (each) await(HTTP(method_future_incoming_response_subscribe)(HTTP(borrow_future_incoming_response)(futures[sent])));
    sent++;
  }
  if (*param(c, "ignore")) sent = 0;
  for (size_t i = 0; i < sent; i++) await(HTTP(method_future_incoming_response_subscribe)(HTTP(borrow_future_incoming_response)(futures[i])));
  stay(c);
  for (size_t i = 0; i < sent; i++) read_response(&t, futures[i]);
  writer w = plain(c);
  say(w.out, "answers=%u whole=%u bytes=%llu limited=%u oversized=%u refused=%u others=%u", t.answers, t.whole, t.bytes, t.limited, t.oversized,
      t.refused, t.others);
  finish(w, NULL);
}

// /flood answers with one write of this size, and after a pause asks for a body of that size for a request.
static void route_flood(call c) {
  wasi_list_u8_t data = {(uint8_t *)letters(number(c, "size")), number(c, "size")};
  STREAMS(stream_error_t) failure;
  writer w = plain(c);
  must(STREAMS(method_output_stream_write)(w.out, &data, &failure));
  sleep_ms(number(c, "pause"));
  if (*param(c, "flush")) must(STREAMS(method_output_stream_blocking_flush)(w.out, &failure));
  HTTP(own_outgoing_body_t) body;
  must(HTTP(method_outgoing_request_body)(HTTP(borrow_outgoing_request)(HTTP(constructor_outgoing_request)(HTTP(constructor_fields)())), &body));
  must(STREAMS(method_output_stream_write)(writer_of(body).out, &data, &failure));
  finish(w, NULL);
}

// /socket connects to a port on loopback and stays. Then it tells what its first look at the socket finds: with poll=1
// whether it is ready, and else what a read that does not block gives.
static void route_socket(call c) {
  TCP(own_tcp_socket_t) owned;
  wasi_sockets_network_error_code_t error;
  must(wasi_sockets_tcp_create_socket_create_tcp_socket(0, &owned, &error));
  TCP(borrow_tcp_socket_t) socket = TCP(borrow_tcp_socket)(owned);
  TCP(ip_socket_address_t) to = {0, {.ipv4 = {number(c, "port"), {127, 0, 0, 1}}}};
  must(TCP(method_tcp_socket_start_connect)(socket, wasi_sockets_network_borrow_network(wasi_sockets_instance_network_instance_network()), &to, &error));
  await(TCP(method_tcp_socket_subscribe)(socket));
  TCP(tuple2_own_input_stream_own_output_stream_t) streams;
  must(TCP(method_tcp_socket_finish_connect)(socket, &streams, &error));
  input in = STREAMS(borrow_input_stream)(streams.f0);
  stay(c);
  writer w = plain(c);
  wasi_list_u8_t data;
  STREAMS(stream_error_t) failure;
  if (*param(c, "poll"))
    say(w.out, "ready=%d", wasi_io_poll_method_pollable_ready(wasi_io_poll_borrow_pollable(STREAMS(method_input_stream_subscribe)(in))));
  else if (STREAMS(method_input_stream_read)(in, 100, &data, &failure)) say(w.out, "read=%zu", data.len);
  else say(w.out, "closed");
  finish(w, NULL);
}

// /descend opens the granted folder through a path of this many "./", and that again in what it has opened, n times.
static void route_descend(call c) {
  wasi_filesystem_preopens_list_tuple2_own_descriptor_string_t granted;
  wasi_filesystem_preopens_get_directories(&granted);
  FS(own_descriptor_t) folder = granted.ptr[0].f0, inner;
  wasi_string_t path = string(letters(2 * number(c, "dots")));
  for (size_t i = 0; i < path.len; i++) path.ptr[i] = "./"[i % 2];
  FS(error_code_t) error = 0;
  uint64_t opened = 0;
  for (; opened < number(c, "n") && FS(method_descriptor_open_at)(FS(borrow_descriptor)(folder), 0, &path, 0, 1, &inner, &error); opened++) {
    if (!*param(c, "keep")) FS(descriptor_drop_own)(folder);
    folder = inner;
  }
  writer w = plain(c);
  say(w.out, "opened=%llu too-long=%d", opened, error == WASI_FILESYSTEM_TYPES_ERROR_CODE_NAME_TOO_LONG);
  finish(w, NULL);
}

static const struct {
  const char *path;
  void (*run)(call);
} routes[] = {{"/fields", route_fields}, {"/views", route_views},   {"/hoard", route_hoard},
              {"/send", route_send},     {"/socket", route_socket}, {"/descend", route_descend},
              {"/flood", route_flood}};

void HANDLE(request incoming, outparam out) {
  wasi_string_t target;
  must(HTTP(method_incoming_request_path_with_query)(HTTP(borrow_incoming_request)(incoming), &target));
  char *path = c_string(target.ptr, target.len), *query = path + strcspn(path, "?");
  if (*query) *query++ = 0;
  for (size_t i = 0; i < sizeof routes / sizeof *routes; i++)
    if (!strcmp(path, routes[i].path)) return routes[i].run((call){incoming, out, query});
}

// As in the probe, these keep it free of preview 1 imports.
int __imported_wasi_snapshot_preview1_fd_close(int fd) { abort(); }
int __imported_wasi_snapshot_preview1_fd_seek(int fd, int64_t offset, int whence, int result) { abort(); }
int __imported_wasi_snapshot_preview1_fd_write(int fd, int vectors, int count, int result) { abort(); }
