// wasmtime runs a guest on the thread's own stack, and assumes that it is large enough.
#define _GNU_SOURCE
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "_cgo_export.h"

#ifdef __linux__

#include <sys/syscall.h>

static size_t measure_stack(void) {
  // The main thread's stack grows up to the limit, of which the arguments may have a quarter.
  struct rlimit limit;
  if (syscall(SYS_gettid) == getpid()) return getrlimit(RLIMIT_STACK, &limit) ? 0 : limit.rlim_cur / 4 * 3;
  pthread_attr_t attributes;
  size_t size = 0;
  if (pthread_getattr_np(pthread_self(), &attributes)) return 0;
  pthread_attr_getstacksize(&attributes, &size);
  pthread_attr_destroy(&attributes);
  return size;
}

// Go gives its threads the C library's default size, which starts out as ulimit -s.
void rn_grow_thread_stacks(size_t size) {
  pthread_attr_t attributes;
  size_t current = 0;
  if (pthread_getattr_default_np(&attributes)) return;
  pthread_attr_getstacksize(&attributes, &current);
  if (current < size && !pthread_attr_setstacksize(&attributes, size)) pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

#else

static size_t measure_stack(void) { return pthread_get_stacksize_np(pthread_self()); }

void rn_grow_thread_stacks(size_t size) { (void)size; }

#endif

// This runs before Go has made a thread. The compiler recurses too, and expects a usual stack.
__attribute__((constructor)) static void ensure_usual_stacks(void) { rn_grow_thread_stacks(8 << 20); }

size_t rn_thread_stack(void) {
  static __thread size_t size;
  return size ? size : (size = measure_stack());
}
