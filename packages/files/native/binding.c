/* The Node-API face of disk.h. A job holds on to its buffers until it has called back. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "../../addon/native/binding.h"
#include "disk.h"

enum { MAX_PARTS = 8 };

typedef struct {
  napi_async_work work;
  /* The callback, and then the buffers. */
  napi_ref held[1 + MAX_PARTS];
  size_t held_count;
  Fault fault;
  int64_t result;
  Read read;
  Write write;
  Span parts[MAX_PARTS];
  /* The ranges of a read, or the three paths of a write. */
  Range room[];
} Job;

static bool read_path(napi_env env, napi_value value, char path[PATH_MAX]) {
  size_t length;
  return !napi_get_value_string_utf8(env, value, path, PATH_MAX, &length) &&
         length < PATH_MAX - 4 && length == strlen(path);
}

static napi_value number(napi_env env, int64_t value) {
  napi_value result;
  return napi_create_int64(env, value, &result) ? NULL : result;
}

static bool hold(napi_env env, Job *job, napi_value value) {
  if (napi_create_reference(env, value, 1, &job->held[job->held_count])) return false;
  job->held_count++;
  return true;
}

static void discard(napi_env env, Job *job) {
  if (!job) return;
  for (size_t i = 0; i < job->held_count; i++) napi_delete_reference(env, job->held[i]);
  if (job->work) napi_delete_async_work(env, job->work);
  free(job);
}

static void call_back(napi_env env, napi_status status, void *data) {
  Job *job = data;
  if (status != napi_ok) job->fault = (Fault){"queue", ECANCELED};
  napi_value callback, self;
  napi_value arguments[] = {number(env, job->result), number(env, job->fault.error), NULL};
  const char *call = job->fault.call ? job->fault.call : "";
  bool ready = !napi_create_string_utf8(env, call, NAPI_AUTO_LENGTH, &arguments[2]) &&
               !napi_get_reference_value(env, job->held[0], &callback) &&
               !napi_get_undefined(env, &self);
  discard(env, job);
  if (ready) napi_call_function(env, self, callback, 3, arguments, NULL);
}

static napi_value start(napi_env env, Job *job, bool valid, napi_async_execute_callback execute) {
  napi_value name;
  if (valid && !napi_create_string_utf8(env, "regrow", NAPI_AUTO_LENGTH, &name) &&
      !napi_create_async_work(env, NULL, name, execute, call_back, job, &job->work) &&
      !napi_queue_async_work(env, job->work)) {
    return NULL;
  }
  discard(env, job);
  return regrow_refuse(env, "a file operation has a wrong argument, or no memory");
}

static void execute_read(napi_env env, void *data) {
  (void)env;
  Job *job = data;
  size_t bytes;
  job->fault = regrow_read(&job->read, &bytes);
  job->result = (int64_t)bytes;
}

/* The numbers come in pairs, and the ranges must fill the target exactly. */
static bool take_ranges(Job *job, Span numbers, size_t target_bytes) {
  const double *pair = (const double *)numbers.start;
  for (size_t i = 0; i < numbers.bytes / 2; i++, pair += 2) {
    double start = pair[0], bytes = pair[1];
    if (!(start >= 0 && start < 0x1p53 && bytes >= 0 && bytes <= (double)target_bytes)) return false;
    job->room[i] = (Range){(int64_t)start, (size_t)bytes};
    target_bytes -= job->room[i].bytes;
  }
  job->read.ranges = job->room;
  job->read.range_count = numbers.bytes / 2;
  return target_bytes == 0;
}

static napi_value read_file(napi_env env, napi_callback_info info) {
  enum { FILE_NUMBER, RANGES, DIRECT_BYTES, CALLBACK, TARGET, COUNT };
  napi_value arguments[COUNT];
  size_t argument_count = COUNT;
  Span numbers, target;
  uint32_t direct_bytes;
  Job *job = NULL;
  bool valid = !napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) &&
               regrow_read_array(env, arguments[RANGES], napi_float64_array, &numbers) &&
               read_span(env, arguments[TARGET], &target) &&
               (job = calloc(1, sizeof(Job) + numbers.bytes / 2 * sizeof(Range))) &&
               take_ranges(job, numbers, target.bytes) &&
               !napi_get_value_int32(env, arguments[FILE_NUMBER], &job->read.file) &&
               !napi_get_value_uint32(env, arguments[DIRECT_BYTES], &direct_bytes) &&
               hold(env, job, arguments[CALLBACK]) && hold(env, job, arguments[TARGET]);
  if (valid) job->read.target = target.start, job->read.direct_bytes = direct_bytes;
  return start(env, job, valid, execute_read);
}

static void execute_write(napi_env env, void *data) {
  (void)env;
  Job *job = data;
  job->fault = regrow_write(&job->write);
  job->result = job->write.file;
}

static napi_value write_file(napi_env env, napi_callback_info info) {
  enum { FILE_NUMBER, TEMPORARY_PATH, PATH, FOLDER, POSITION, DIRECT, LAST, CALLBACK, FIRST_PART };
  napi_value arguments[FIRST_PART + MAX_PARTS];
  size_t argument_count = FIRST_PART + MAX_PARTS;
  Job *job = calloc(1, sizeof(Job) + 3 * PATH_MAX);
  if (!job) return start(env, job, false, execute_write);
  char(*paths)[PATH_MAX] = (void *)job->room;
  Write *write = &job->write;
  *write = (Write){
      .temporary_path = paths[0], .path = paths[1], .folder = paths[2], .parts = job->parts};
  bool valid = !napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) &&
               argument_count <= FIRST_PART + MAX_PARTS &&
               !napi_get_value_int32(env, arguments[FILE_NUMBER], &write->file) &&
               read_path(env, arguments[TEMPORARY_PATH], paths[0]) &&
               read_path(env, arguments[PATH], paths[1]) &&
               read_path(env, arguments[FOLDER], paths[2]) &&
               !napi_get_value_int64(env, arguments[POSITION], &write->position) &&
               !napi_get_value_bool(env, arguments[DIRECT], &write->direct) &&
               !napi_get_value_bool(env, arguments[LAST], &write->last) &&
               hold(env, job, arguments[CALLBACK]);
  for (size_t i = FIRST_PART; valid && i < argument_count; i++) {
    valid = read_span(env, arguments[i], &job->parts[write->part_count++]) &&
            hold(env, job, arguments[i]);
  }
  return start(env, job, valid, execute_write);
}

static napi_value open_cached(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t argument_count = 1;
  char path[PATH_MAX];
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL)) return NULL;
  return number(env, read_path(env, argument, path) ? regrow_open_cached(path) : -1);
}

static napi_value block_bytes(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t argument_count = 1;
  char path[PATH_MAX];
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL)) return NULL;
  return number(env, read_path(env, argument, path) ? regrow_block_bytes(path) : -1);
}

static napi_value read_cached(napi_env env, napi_callback_info info) {
  napi_value arguments[3];
  size_t argument_count = 3;
  int32_t file;
  int64_t position;
  Span target;
  bool valid = !napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) &&
               !napi_get_value_int32(env, arguments[0], &file) &&
               !napi_get_value_int64(env, arguments[1], &position) && position >= 0 &&
               read_span(env, arguments[2], &target);
  return number(env, valid ? regrow_read_cached(file, position, target) : -1);
}

static napi_value stop_read_ahead(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t argument_count = 1;
  int32_t file;
  if (!napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) &&
      !napi_get_value_int32(env, argument, &file)) {
    regrow_stop_read_ahead(file);
  }
  return NULL;
}

NAPI_MODULE_INIT() {
  bool defined = regrow_define(env, exports, "openCached", open_cached, NULL) &&
                 regrow_define(env, exports, "blockBytes", block_bytes, NULL) &&
                 regrow_define(env, exports, "readCached", read_cached, NULL) &&
                 regrow_define(env, exports, "stopReadAhead", stop_read_ahead, NULL) &&
                 regrow_define(env, exports, "readFile", read_file, NULL) &&
                 regrow_define(env, exports, "writeFile", write_file, NULL);
  return defined ? exports : NULL;
}
