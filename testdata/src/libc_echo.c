// An echo that also uses libc. It is served as a core module, and as a component with the
// preview 1 adapter. There its streams are reached through two allocators, as in Rust's guests.
#include <stdio.h>

#include "http.h"

void HANDLE(request incoming, outparam out) {
  reader r = read_request(incoming);
  writer w = respond(out, 200, HTTP(constructor_fields)());
  fputs("libc says hello\n", stderr);
  FILE *file = fopen("/data/greeting", "r");
  char greeting[64];
  if (file && fgets(greeting, sizeof greeting, file)) write_text(w.out, greeting);
  if (copy(w.out, r.in)) finish(w, NULL);
}
