// Streams the request's body back.
#include "http.h"

void HANDLE(request incoming, outparam out) {
  reader r = read_request(incoming);
  writer w = respond(out, 200, one_field("content-type", "application/octet-stream"));
  // A body that is left unfinished tells the client that the copy is incomplete.
  if (copy(w.out, r.in)) finish(w, NULL);
  STREAMS(input_stream_drop_own)(r.stream);
  HTTP(incoming_body_drop_own)(r.body);
  HTTP(incoming_request_drop_own)(incoming);
}
