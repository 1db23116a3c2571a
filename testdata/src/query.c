// Answers /N with the text of the note N in the default database, and /?none with a text of its own.
#include "http.h"

#define SQL(name) spin_sqlite_sqlite_##name

void HANDLE(request incoming, outparam out) {
  wasi_string_t path, text = string("none"), name = string("default"), query = string("SELECT text FROM notes WHERE id = ?");
  must(HTTP(method_incoming_request_path_with_query)(HTTP(borrow_incoming_request)(incoming), &path));
  SQL(value_t) id = {.tag = SPIN_SQLITE_SQLITE_VALUE_INTEGER};
  size_t at = 1;
  for (; at < path.len && path.ptr[at] != '?'; at++) id.val.integer = 10 * id.val.integer + path.ptr[at] - '0';

  if (at == path.len) {
    SQL(own_connection_t) connection;
    SQL(error_t) error;
    SQL(query_result_t) result;
    SQL(list_value_t) parameters = {&id, 1};
    must(SQL(static_connection_open)(&name, &connection, &error));
    must(SQL(method_connection_execute)(SQL(borrow_connection)(connection), &query, &parameters, &result, &error) && result.rows.len == 1);
    text = result.rows.ptr[0].values.ptr[0].val.text;
  }
  writer w = respond(out, 200, one_field("content-type", "text/plain; charset=utf-8"));
  write_all(w.out, text.ptr, text.len);
  finish(w, NULL);
}
