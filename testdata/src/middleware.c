// Answers /outer itself and hands every other request to the handler that it imports.
#include "http.h"

void HANDLE(request incoming, outparam out) {
  wasi_string_t path;
  must(HTTP(method_incoming_request_path_with_query)(HTTP(borrow_incoming_request)(incoming), &path));
  if (path.len != strlen("/outer") || memcmp(path.ptr, "/outer", path.len)) return wasi_http_incoming_handler_handle(incoming, out);
  writer w = respond(out, 200, HTTP(constructor_fields)());
  write_text(w.out, "from the middleware");
  finish(w, NULL);
}
