// wasmtime's C API has no setting for file and line in backtraces. It reads an environment
// variable whenever a configuration is made, so this package owns that variable. Go keeps a
// copy of the environment, which is what guests and child processes get, and that stays as it was.
#include <pthread.h>
#include <string.h>

#include "_cgo_export.h"

#define NAME "WASMTIME_BACKTRACE_DETAILS"

// The environment points to this very text. Changing its last letter is safe beside another
// thread's getenv, which setenv is not.
static char setting[] = NAME "=0";
static pthread_mutex_t setting_lock = PTHREAD_MUTEX_INITIALIZER;

wasm_config_t *rn_config_new(bool debug_info) {
  char *value = setting + strlen(NAME "=");
  pthread_mutex_lock(&setting_lock);
  *value = debug_info ? '1' : '0';
  if (getenv(NAME) != value) putenv(setting);
  wasm_config_t *config = wasm_config_new();
  pthread_mutex_unlock(&setting_lock);
  return config;
}
