// A WASI 0.2 command: prints its arguments and environment, then copies its input.
// An argument that names one of the things below does that instead.
#include "http.h"

static output out;

static void print(uint8_t *text, size_t size) {
  wasi_io_streams_stream_error_t error;
  wasi_io_streams_method_output_stream_blocking_write_and_flush(out, &(wasi_list_u8_t){text, size}, &error);
}

static void print_with(wasi_string_t text, char *end) { print(text.ptr, text.len), print((uint8_t *)end, 1); }

static bool is(wasi_string_t arg, const char *name) { return arg.len == strlen(name) && !memcmp(arg.ptr, name, arg.len); }

static bool terminals(void) {
  wasi_cli_terminal_stdin_own_terminal_input_t in;
  wasi_cli_terminal_stdout_own_terminal_output_t to;
  write_text(out, wasi_cli_terminal_stdin_get_terminal_stdin(&in) ? "stdin " : "- ");
  write_text(out, wasi_cli_terminal_stdout_get_terminal_stdout(&to) ? "stdout " : "- ");
  return write_text(out, wasi_cli_terminal_stderr_get_terminal_stderr(&to) ? "stderr" : "-");
}

static bool config(wasi_string_t key) {
  wasi_option_string_t value;
  wasi_config_store_error_t error;
  return wasi_config_store_get(&key, &value, &error) && value.is_some && write_all(out, value.val.ptr, value.val.len);
}

static bool fetch(wasi_string_t host) {
  HTTP(own_outgoing_request_t) outgoing = HTTP(constructor_outgoing_request)(HTTP(constructor_fields)());
  HTTP(borrow_outgoing_request_t) r = HTTP(borrow_outgoing_request)(outgoing);
  wasi_string_t path = string("/from-a-command");
  must(HTTP(method_outgoing_request_set_scheme)(r, &(HTTP(scheme_t)){WASI_HTTP_TYPES_SCHEME_HTTP}));
  must(HTTP(method_outgoing_request_set_authority)(r, &host) && HTTP(method_outgoing_request_set_path_with_query)(r, &path));
  HTTP(own_future_incoming_response_t) owned;
  HTTP(error_code_t) error;
  if (!wasi_http_outgoing_handler_handle(outgoing, NULL, &owned, &error)) return false;
  HTTP(borrow_future_incoming_response_t) future = HTTP(borrow_future_incoming_response)(owned);
  wasi_io_poll_method_pollable_block(wasi_io_poll_borrow_pollable(HTTP(method_future_incoming_response_subscribe)(future)));
  HTTP(result_result_own_incoming_response_error_code_void_t) got;
  HTTP(own_incoming_body_t) body;
  return HTTP(method_future_incoming_response_get)(future, &got) && !got.val.ok.is_err &&
         HTTP(method_incoming_response_consume)(HTTP(borrow_incoming_response)(got.val.ok.val.ok), &body) &&
         copy(out, reader_of(body).in);
}

// A command may hold more than a request may.
static bool hoard(void) {
  for (int i = 0; i < 20000; i++) wasi_clocks_monotonic_clock_subscribe_duration(0);
  for (int i = 0; i < 150; i++) wasi_filesystem_preopens_get_directories(&(wasi_filesystem_preopens_list_tuple2_own_descriptor_string_t){0});
  wasi_random_random_get_random_bytes(2 << 20, &(wasi_list_u8_t){0});
  return true;
}

bool exports_wasi_cli_run_run(void) {
  out = wasi_io_streams_borrow_output_stream(wasi_cli_stdout_get_stdout());
  wasi_list_string_t args;
  wasi_cli_environment_get_arguments(&args);
  if (args.len == 2 && is(args.ptr[1], "terminals")) return terminals();
  if (args.len == 2 && is(args.ptr[1], "hoard")) return hoard();
  if (args.len == 3 && is(args.ptr[1], "config")) return config(args.ptr[2]);
  if (args.len == 3 && is(args.ptr[1], "fetch")) return fetch(args.ptr[2]);
  for (size_t i = 0; i < args.len; i++) {
    wasi_string_t arg = args.ptr[i];
    if (is(arg, "fail")) return false;
    if (is(arg, "exit")) wasi_cli_exit_exit_with_code(7);
    print_with(arg, "\n");
  }
  wasi_list_tuple2_string_string_t env;
  wasi_cli_environment_get_environment(&env);
  for (size_t i = 0; i < env.len; i++) print_with(env.ptr[i].f0, "="), print_with(env.ptr[i].f1, "\n");
  wasi_io_streams_borrow_input_stream_t in = wasi_io_streams_borrow_input_stream(wasi_cli_stdin_get_stdin());
  wasi_list_u8_t chunk;
  wasi_io_streams_stream_error_t error;
  while (wasi_io_streams_method_input_stream_blocking_read(in, 4096, &chunk, &error)) print(chunk.ptr, chunk.len);
  return true;
}
