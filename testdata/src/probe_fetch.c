// /fetch?host=HOST:PORT&path=/x sends n requests at once and prints each outcome.
// With post=1 it sends its own request's body along. Timeouts are in milliseconds.
// scheme=NAME names another scheme, and pathless=1 sets no path.
// In place of path, then= takes all the rest of the query, which may be another /fetch.
// With hold=1 it leaves the bodies unread, and then waits for its own request's body to end.
#include "probe.h"

#define CODE(name) WASI_HTTP_TYPES_ERROR_CODE_##name

static void print_error(output out, HTTP(error_code_t) error) {
  static const char *names[64] = {
      [CODE(DESTINATION_IP_PROHIBITED)] = "destination-IP-prohibited", [CODE(CONNECTION_REFUSED)] = "connection-refused",
      [CODE(CONNECTION_TERMINATED)] = "connection-terminated", [CODE(CONNECTION_TIMEOUT)] = "connection-timeout",
      [CODE(CONNECTION_READ_TIMEOUT)] = "connection-read-timeout", [CODE(TLS_PROTOCOL_ERROR)] = "TLS-protocol-error",
      [CODE(CONNECTION_LIMIT_REACHED)] = "connection-limit-reached", [CODE(HTTP_REQUEST_DENIED)] = "HTTP-request-denied",
      [CODE(TLS_CERTIFICATE_ERROR)] = "TLS-certificate-error", [CODE(HTTP_PROTOCOL_ERROR)] = "HTTP-protocol-error",
      [CODE(HTTP_RESPONSE_INCOMPLETE)] = "HTTP-response-incomplete", [CODE(LOOP_DETECTED)] = "loop-detected"};
  names[error.tag] ? say(out, "error %s\n", names[error.tag]) : say(out, "error %d\n", error.tag);
}

static HTTP(own_request_options_t) options_of(call c) {
  HTTP(own_request_options_t) options = HTTP(constructor_request_options)();
  HTTP(borrow_request_options_t) o = HTTP(borrow_request_options)(options);
  uint64_t ns;
  if ((ns = number(c, "connect") * 1000000)) must(HTTP(method_request_options_set_connect_timeout)(o, &ns));
  if ((ns = number(c, "first") * 1000000)) must(HTTP(method_request_options_set_first_byte_timeout)(o, &ns));
  if ((ns = number(c, "between") * 1000000)) must(HTTP(method_request_options_set_between_bytes_timeout)(o, &ns));
  return options;
}

static bool send(call c, output out, HTTP(own_future_incoming_response_t) *future) {
  HTTP(own_outgoing_request_t) outgoing = HTTP(constructor_outgoing_request)(one_field("x-from", "probe"));
  HTTP(borrow_outgoing_request_t) r = HTTP(borrow_outgoing_request)(outgoing);
  wasi_string_t host = string(param(c, "host")), path = string(param(c, "path"));
  if (strstr(c.query, "&then=")) path = string(strstr(c.query, "&then=") + strlen("&then="));
  HTTP(scheme_t) scheme = {*param(c, "tls") ? WASI_HTTP_TYPES_SCHEME_HTTPS : WASI_HTTP_TYPES_SCHEME_HTTP};
  if (*param(c, "scheme")) scheme = (HTTP(scheme_t)){WASI_HTTP_TYPES_SCHEME_OTHER, {string(param(c, "scheme"))}};
  must(HTTP(method_outgoing_request_set_scheme)(r, &scheme) && HTTP(method_outgoing_request_set_authority)(r, &host));
  if (!*param(c, "pathless") && !HTTP(method_outgoing_request_set_path_with_query)(r, &path)) return say(out, "bad path\n"), false;
  bool post = *param(c, "post");
  HTTP(own_outgoing_body_t) body;
  if (post) {
    must(HTTP(method_outgoing_request_set_method)(r, &(HTTP(method_t)){WASI_HTTP_TYPES_METHOD_POST}));
    must(HTTP(method_outgoing_request_body)(r, &body));
  }
  HTTP(own_request_options_t) options = options_of(c);
  HTTP(error_code_t) error;
  if (!wasi_http_outgoing_handler_handle(outgoing, &options, future, &error)) return print_error(out, error), false;
  if (post) {
    writer w = writer_of(body);
    must(copy(w.out, read_request(c.request).in) && finish(w, NULL));
  }
  return true;
}

static void print_response(call c, output out, HTTP(own_future_incoming_response_t) future) {
  HTTP(result_result_own_incoming_response_error_code_void_t) got;
  must(HTTP(method_future_incoming_response_get)(HTTP(borrow_future_incoming_response)(future), &got) && !got.is_err);
  if (got.val.ok.is_err) return print_error(out, got.val.ok.val.err);
  HTTP(borrow_incoming_response_t) response = HTTP(borrow_incoming_response)(got.val.ok.val.ok);
  say(out, "status %d\n", HTTP(method_incoming_response_status)(response));
  if (*param(c, "hold")) return;
  HTTP(own_incoming_body_t) body;
  must(HTTP(method_incoming_response_consume)(response, &body));
  input in = reader_of(body).in;
  wasi_list_u8_t chunk;
  STREAMS(stream_error_t) failure;
  while (STREAMS(method_input_stream_blocking_read)(in, 1 << 16, &chunk, &failure)) write_all(out, chunk.ptr, chunk.len);
  HTTP(error_code_t) error;
  if (failure.tag != WASI_IO_STREAMS_STREAM_ERROR_CLOSED &&
      HTTP(http_error_code)(wasi_io_error_borrow_error(failure.val.last_operation_failed), &error))
    print_error(out, error);
}

void route_fetch(call c) {
  writer w = plain(c);
  size_t wanted = *param(c, "n") ? number(c, "n") : 1, pending = 0;
  HTTP(own_future_incoming_response_t) futures[wanted];
  wasi_io_poll_borrow_pollable_t waits[wanted];
  for (size_t i = 0; i < wanted; i++) {
    if (!send(c, w.out, &futures[pending])) continue;
    HTTP(borrow_future_incoming_response_t) future = HTTP(borrow_future_incoming_response)(futures[pending]);
    waits[pending++] = wasi_io_poll_borrow_pollable(HTTP(method_future_incoming_response_subscribe)(future));
  }
  while (pending > 0) {
    wasi_list_u32_t ready;
    wasi_io_poll_poll(&(wasi_io_poll_list_borrow_pollable_t){waits, pending}, &ready);
    print_response(c, w.out, futures[ready.ptr[0]]);
    futures[ready.ptr[0]] = futures[--pending];
    waits[ready.ptr[0]] = waits[pending];
  }
  if (*param(c, "hold")) copy(w.out, read_request(c.request).in);
  finish(w, NULL);
}
