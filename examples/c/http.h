// A few helpers over the bindings that `wit-bindgen c --rename-world wasi` generates.
#pragma once
#include <stdlib.h>
#include <string.h>

#include "wasi.h"

#define HTTP(name) wasi_http_types_##name
#define STREAMS(name) wasi_io_streams_##name
#define HANDLE exports_wasi_http_incoming_handler_handle

typedef HTTP(own_incoming_request_t) request;
typedef HTTP(own_response_outparam_t) outparam;
typedef HTTP(own_fields_t) fields;
typedef STREAMS(borrow_output_stream_t) output;
typedef STREAMS(borrow_input_stream_t) input;

typedef struct {
  HTTP(own_outgoing_body_t) body;
  STREAMS(own_output_stream_t) stream;
  output out;
} writer;

typedef struct {
  HTTP(own_incoming_body_t) body;
  STREAMS(own_input_stream_t) stream;
  input in;
} reader;

static inline void must(bool ok) {
  if (!ok) abort();
}

static inline wasi_string_t string(const char *text) { return (wasi_string_t){(uint8_t *)text, strlen(text)}; }

static inline fields with_field(fields headers, const char *name, const char *value) {
  wasi_string_t key = string(name);
  HTTP(field_value_t) bytes = {(uint8_t *)value, strlen(value)};
  HTTP(header_error_t) error;
  must(HTTP(method_fields_append)(HTTP(borrow_fields)(headers), &key, &bytes, &error));
  return headers;
}

static inline fields one_field(const char *name, const char *value) {
  return with_field(HTTP(constructor_fields)(), name, value);
}

static inline writer writer_of(HTTP(own_outgoing_body_t) body) {
  writer w = {.body = body};
  must(HTTP(method_outgoing_body_write)(HTTP(borrow_outgoing_body)(body), &w.stream));
  w.out = STREAMS(borrow_output_stream)(w.stream);
  return w;
}

static inline reader reader_of(HTTP(own_incoming_body_t) body) {
  reader r = {.body = body};
  must(HTTP(method_incoming_body_stream)(HTTP(borrow_incoming_body)(body), &r.stream));
  r.in = STREAMS(borrow_input_stream)(r.stream);
  return r;
}

static inline reader read_request(request incoming) {
  HTTP(own_incoming_body_t) body;
  must(HTTP(method_incoming_request_consume)(HTTP(borrow_incoming_request)(incoming), &body));
  return reader_of(body);
}

// respond sends the head of a response and returns its body.
static inline writer respond(outparam out, uint16_t status, fields headers) {
  HTTP(result_own_outgoing_response_error_code_t) result = {.val.ok = HTTP(constructor_outgoing_response)(headers)};
  HTTP(borrow_outgoing_response_t) response = HTTP(borrow_outgoing_response)(result.val.ok);
  HTTP(own_outgoing_body_t) body;
  if (status != 200) must(HTTP(method_outgoing_response_set_status_code)(response, status));
  must(HTTP(method_outgoing_response_body)(response, &body));
  HTTP(static_response_outparam_set)(out, &result);
  return writer_of(body);
}

// write_all returns false once nobody reads.
static inline bool write_all(output out, const void *data, size_t size) {
  STREAMS(stream_error_t) error;
  for (uint8_t *next = (uint8_t *)data; size > 0;) {
    uint64_t room;
    if (!STREAMS(method_output_stream_check_write)(out, &room, &error)) return false;
    if (room == 0) {
      wasi_io_poll_own_pollable_t writable = STREAMS(method_output_stream_subscribe)(out);
      wasi_io_poll_method_pollable_block(wasi_io_poll_borrow_pollable(writable));
      wasi_io_poll_pollable_drop_own(writable);
      continue;
    }
    wasi_list_u8_t part = {next, size < room ? size : room};
    if (!STREAMS(method_output_stream_write)(out, &part, &error)) return false;
    next += part.len, size -= part.len;
  }
  return true;
}

static inline bool write_text(output out, const char *text) { return write_all(out, text, strlen(text)); }

// copy returns whether the input came to its proper end.
static inline bool copy(output out, input in) {
  wasi_list_u8_t chunk;
  STREAMS(stream_error_t) error;
  while (STREAMS(method_input_stream_blocking_read)(in, 1 << 16, &chunk, &error)) {
    bool written = write_all(out, chunk.ptr, chunk.len);
    if (chunk.len) free(chunk.ptr);
    if (!written) return false;
  }
  return error.tag == WASI_IO_STREAMS_STREAM_ERROR_CLOSED;
}

static inline bool finish(writer w, fields *trailers) {
  HTTP(error_code_t) error;
  STREAMS(output_stream_drop_own)(w.stream);
  return HTTP(static_outgoing_body_finish)(w.body, trailers, &error);
}
