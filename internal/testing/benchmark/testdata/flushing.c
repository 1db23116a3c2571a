// The C greeting, with the call that most guests use to write a body.
#include "http.h"

void HANDLE(request incoming, outparam out) {
  static const char greeting[] = "Hello from C!\n";
  writer w = respond(out, 200, one_field("content-type", "text/plain; charset=utf-8"));
  STREAMS(stream_error_t) error;
  must(STREAMS(method_output_stream_blocking_write_and_flush)(w.out, &(wasi_list_u8_t){(uint8_t *)greeting, strlen(greeting)}, &error));
  finish(w, NULL);
  HTTP(incoming_request_drop_own)(incoming);
}
