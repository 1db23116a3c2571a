// The probe is one guest with a route for each thing that a test needs a guest to do.
#pragma once
#include <stdarg.h>
#include <stdio.h>

#include "http.h"

typedef struct {
  request request;
  outparam out;
  char *query;
} call;

static inline char *c_string(const void *text, size_t size) { return strndup(size ? text : "", size); }

static inline void say(output out, const char *format, ...) {
  char line[1024];
  va_list args;
  va_start(args, format);
  vsnprintf(line, sizeof line, format, args);
  va_end(args);
  write_text(out, line);
}

// param returns the value of name in the query, not decoded, or "".
static inline char *param(call c, const char *name) {
  size_t size = strlen(name);
  for (char *at = c.query; *at; at += strcspn(at, "&"), at += *at == '&')
    if (!strncmp(at, name, size) && at[size] == '=') return c_string(at + size + 1, strcspn(at + size + 1, "&"));
  return "";
}

static inline uint64_t number(call c, const char *name) { return strtoull(param(c, name), NULL, 10); }

static inline writer plain(call c) { return respond(c.out, 200, one_field("content-type", "text/plain")); }

void print_fields(output out, const char *label, fields headers);
void route_fetch(call c);
void route_files(call c);
