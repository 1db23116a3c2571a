// A WASI 0.2 command: prints its arguments and environment, then copies its input.
#include <string.h>

#include "wasi.h"

static wasi_io_streams_borrow_output_stream_t out;

static void print(uint8_t *text, size_t size) {
  wasi_io_streams_stream_error_t error;
  wasi_io_streams_method_output_stream_blocking_write_and_flush(out, &(wasi_list_u8_t){text, size}, &error);
}

static void print_with(wasi_string_t text, char *end) { print(text.ptr, text.len), print((uint8_t *)end, 1); }

bool exports_wasi_cli_run_run(void) {
  out = wasi_io_streams_borrow_output_stream(wasi_cli_stdout_get_stdout());
  wasi_list_string_t args;
  wasi_cli_environment_get_arguments(&args);
  for (size_t i = 0; i < args.len; i++) {
    wasi_string_t arg = args.ptr[i];
    if (arg.len == 4 && !memcmp(arg.ptr, "fail", 4)) return false;
    if (arg.len == 4 && !memcmp(arg.ptr, "exit", 4)) wasi_cli_exit_exit_with_code(7);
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
