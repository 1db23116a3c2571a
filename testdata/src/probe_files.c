// /files?op=OP&path=PATH[&to=PATH] works in the first granted folder; to is in the last.
#include "probe.h"

#define FS(name) wasi_filesystem_types_##name
#define FLAG(name) WASI_FILESYSTEM_TYPES_##name

typedef FS(borrow_descriptor_t) descriptor;

static FS(error_code_t) error;

static bool open_at(descriptor dir, wasi_string_t *path, uint8_t how, uint8_t access, descriptor *file) {
  FS(own_descriptor_t) opened;
  if (!FS(method_descriptor_open_at)(dir, FLAG(PATH_FLAGS_SYMLINK_FOLLOW), path, how, access, &opened, &error)) return false;
  *file = FS(borrow_descriptor)(opened);
  return true;
}

static bool list(descriptor dir, output out) {
  FS(own_directory_entry_stream_t) stream;
  FS(option_directory_entry_t) entry;
  if (!FS(method_descriptor_read_directory)(dir, &stream, &error)) return false;
  while (FS(method_directory_entry_stream_read_directory_entry)(FS(borrow_directory_entry_stream)(stream), &entry, &error)) {
    if (!entry.is_some) return true;
    say(out, "%s%s\n", c_string(entry.val.name.ptr, entry.val.name.len), entry.val.type == FLAG(DESCRIPTOR_TYPE_DIRECTORY) ? "/" : "");
  }
  return false;
}

static bool perform(call c, descriptor dir, descriptor last, output out) {
  const uint8_t follow = FLAG(PATH_FLAGS_SYMLINK_FOLLOW), read = FLAG(DESCRIPTOR_FLAGS_READ), write = FLAG(DESCRIPTOR_FLAGS_WRITE);
  const char *op = param(c, "op");
  wasi_string_t path = string(param(c, "path")), to = string(param(c, "to"));
  descriptor file;
  STREAMS(own_input_stream_t) in;
  STREAMS(own_output_stream_t) stream;
  FS(descriptor_stat_t) stat;
  FS(new_timestamp_t) keep = {FLAG(NEW_TIMESTAMP_NO_CHANGE)}, when = {FLAG(NEW_TIMESTAMP_TIMESTAMP), {{1000000000, 0}}};
#define OP(name) if (!strcmp(op, name))
  OP("read") return open_at(dir, &path, 0, read, &file) && FS(method_descriptor_read_via_stream)(file, 0, &in, &error) &&
                    copy(out, STREAMS(borrow_input_stream)(in));
  OP("write") return open_at(dir, &path, FLAG(OPEN_FLAGS_CREATE) | FLAG(OPEN_FLAGS_TRUNCATE), write, &file) &&
                     FS(method_descriptor_write_via_stream)(file, 0, &stream, &error) &&
                     copy(STREAMS(borrow_output_stream)(stream), read_request(c.request).in);
  OP("append") return open_at(dir, &path, 0, write, &file) && FS(method_descriptor_append_via_stream)(file, &stream, &error) &&
                      copy(STREAMS(borrow_output_stream)(stream), read_request(c.request).in);
  OP("truncate") return open_at(dir, &path, 0, read, &file) && FS(method_descriptor_set_size)(file, 0, &error);
  OP("list") return open_at(dir, &path, FLAG(OPEN_FLAGS_DIRECTORY), read, &file) && list(file, out);
  OP("stat") return FS(method_descriptor_stat_at)(dir, follow, &path, &stat, &error) && (say(out, "size %llu", stat.size), true);
  OP("touch") return FS(method_descriptor_set_times_at)(dir, follow, &path, &keep, &when, &error);
  OP("mkdir") return FS(method_descriptor_create_directory_at)(dir, &path, &error);
  OP("rmdir") return FS(method_descriptor_remove_directory_at)(dir, &path, &error);
  OP("unlink") return FS(method_descriptor_unlink_file_at)(dir, &path, &error);
  OP("rename") return FS(method_descriptor_rename_at)(dir, &path, last, &to, &error);
  OP("link") return FS(method_descriptor_link_at)(dir, 0, &path, last, &to, &error);
  OP("symlink") return FS(method_descriptor_symlink_at)(dir, &to, &path, &error);
  OP("readlink") return FS(method_descriptor_readlink_at)(dir, &path, &to, &error) && write_all(out, to.ptr, to.len);
  OP("hoard") {
    int opened = 0;
    while (open_at(dir, &path, 0, read, &file)) opened++;
    say(out, "opened %d\n", opened);
  }
  return false;
}

void route_files(call c) {
  static const char *names[64] = {
      [FLAG(ERROR_CODE_NOT_PERMITTED)] = "not-permitted", [FLAG(ERROR_CODE_READ_ONLY)] = "read-only",
      [FLAG(ERROR_CODE_NO_ENTRY)] = "no-entry", [FLAG(ERROR_CODE_QUOTA)] = "quota", [FLAG(ERROR_CODE_EXIST)] = "exist",
      [FLAG(ERROR_CODE_NOT_EMPTY)] = "not-empty", [FLAG(ERROR_CODE_BAD_DESCRIPTOR)] = "bad-descriptor"};
  wasi_filesystem_preopens_list_tuple2_own_descriptor_string_t dirs;
  wasi_filesystem_preopens_get_directories(&dirs);
  must(dirs.len > 0);
  writer w = plain(c);
  if (!perform(c, FS(borrow_descriptor)(dirs.ptr[0].f0), FS(borrow_descriptor)(dirs.ptr[dirs.len - 1].f0), w.out))
    names[error] ? say(w.out, "error %s", names[error]) : say(w.out, "error %d", error);
  finish(w, NULL);
}
