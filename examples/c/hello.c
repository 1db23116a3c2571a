#include "http.h"

void HANDLE(request incoming, outparam out) {
  writer w = respond(out, 200, one_field("content-type", "text/plain; charset=utf-8"));
  write_text(w.out, "Hello from C!\n");
  finish(w, NULL);
  HTTP(incoming_request_drop_own)(incoming);
}
