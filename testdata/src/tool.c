// An ordinary C program, built as a preview 1 module. It serves as a command
// and as a CGI script.
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

extern char **environ;

static int fail(void) { return printf("error: %s", strerror(errno)), 0; }

static int copy(FILE *to, FILE *from) {
  if (!to || !from) return fail();
  static char buffer[1 << 16];
  for (size_t n; (n = fread(buffer, 1, sizeof buffer, from));) fwrite(buffer, 1, n, to);
  return fflush(to);
}

static int list(const char *path) {
  DIR *dir = opendir(path);
  if (!dir) return fail();
  for (struct dirent *entry; (entry = readdir(dir));) puts(entry->d_name);
  return 0;
}

static int tail(const char *path) {
  FILE *file = fopen(path, "r");
  struct stat status;
  if (!file || fstat(fileno(file), &status) || fseek(file, -3, SEEK_END)) return fail();
  printf("%lld ", (long long)status.st_size);
  return copy(stdout, file);
}

// Under CGI the query's parts are the arguments.
int main(int argc, char **argv) {
  const char *op = argc > 1 ? argv[1] : "", *arg = argc > 2 ? argv[2] : "";
#define OP(name) if (!strcmp(op, name))
  OP("redirect") return printf("Location: /elsewhere\n\n"), 0;
  OP("teapot") return printf("Status: 418 I'm a teapot\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n\r\nshort and stout"), 0;
  OP("stale-length") return printf("Status: 301\nLocation: /elsewhere\nContent-Length: 13\n\n"), 0;
  OP("empty-then-trap") printf("Status: 204\n\n"), fflush(stdout), abort();
  OP("partial") printf("Content-Type: text/plain\n\npartial"), fflush(stdout), sleep(atoi(arg));
  OP("partial") return 0;
  OP("hog") for (char *volatile block; (block = malloc(1 << 20)) || (abort(), 0);) continue;
  OP("headless") return printf("just text\n\n"), 0;
  OP("silent") return 0;
  OP("exit") return atoi(arg);
  OP("trap") abort();
  OP("sleep") sleep(3600);
  OP("spin") for (volatile int forever = 1; forever;) continue;
  if (getenv("GATEWAY_INTERFACE")) printf("Content-Type: text/plain\n\n");
  OP("args") for (int i = 0; i < argc; i++) puts(argv[i]);
  OP("env") for (char **pair = environ; *pair; pair++) puts(*pair);
  OP("warn") fputs("a warning\n", stderr);
  OP("zeroes") while (fwrite((char[4096]){0}, 4096, 1, stdout)) continue;
  OP("cat") return copy(stdout, stdin);
  OP("read") return copy(stdout, fopen(arg, "r"));
  OP("write") return copy(fopen(arg, "w"), stdin);
  OP("append") return copy(fopen(arg, "a"), stdin);
  OP("list") return list(arg);
  OP("tail") return tail(arg);
  OP("mkdir") return mkdir(arg, 0777) ? fail() : 0;
  OP("remove") return remove(arg) ? fail() : 0;
  OP("rename") return rename(arg, argv[3]) ? fail() : 0;
  return 0;
}
