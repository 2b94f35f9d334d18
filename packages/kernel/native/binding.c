/* The Node-API face of the core. It keeps no state, and no memory between calls. */
#include "../../addon/native/binding.h"
#include "core.h"

/* Each buffer is an argument: reading an array is slower, and could run a getter that frees one. */
enum { SCHEDULE, SYMBOL_BYTES, SCRATCH, INPUT_COUNT, FIRST_BUFFER };

/* Refuses shared memory, where another thread could change the schedule after its check. */
static bool read_schedule(napi_env env, napi_value value, Call *call) {
  napi_typedarray_type type;
  napi_value memory;
  void *start;
  bool unshared;
  if (napi_get_typedarray_info(env, value, &type, &call->schedule_words, &start, &memory, NULL) ||
      napi_is_arraybuffer(env, memory, &unshared)) {
    return false;
  }
  call->schedule = start;
  return type == napi_int32_array && unshared;
}

static const char *read_call(napi_env env, napi_callback_info info, size_t argument_count,
                             Span *buffers, Call *call) {
  napi_value arguments[FIRST_BUFFER + MAX_BUFFERS];
  if (argument_count < FIRST_BUFFER || argument_count > FIRST_BUFFER + MAX_BUFFERS ||
      napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL)) {
    return "the number of arguments is out of range";
  }
  call->buffer_count = argument_count - FIRST_BUFFER;
  for (size_t i = 0; i < call->buffer_count; i++) {
    if (!read_span(env, arguments[FIRST_BUFFER + i], &buffers[i])) {
      return "a buffer is not a Uint8Array";
    }
  }
  uint32_t input_count;
  if (napi_get_value_uint32(env, arguments[INPUT_COUNT], &input_count)) {
    return "the input count is not a number";
  }
  call->input_count = input_count;
  if (!read_span(env, arguments[SCRATCH], &call->scratch)) return "the scratch is not a Uint8Array";
  if (!read_schedule(env, arguments[SCHEDULE], call)) {
    return "the schedule is not an unshared Int32Array";
  }
  if (napi_get_value_int64(env, arguments[SYMBOL_BYTES], &call->symbol_bytes)) {
    return "symbolBytes is not a number";
  }
  return NULL;
}

static napi_value run(napi_env env, napi_callback_info info) {
  size_t argument_count = 0;
  void *path;
  if (napi_get_cb_info(env, info, &argument_count, NULL, NULL, &path)) return NULL;
  Span buffers[MAX_BUFFERS];
  Call call = {.buffers = buffers};
  uint64_t scratch_bytes = 0;
  const char *fault = read_call(env, info, argument_count, buffers, &call);
  if (!fault) fault = regrow_run(path, &call, &scratch_bytes);
  if (fault) return regrow_refuse(env, fault);
  napi_value result;
  return napi_create_double(env, (double)scratch_bytes, &result) ? NULL : result;
}

NAPI_MODULE_INIT() {
  napi_value by_name;
  if (napi_create_object(env, &by_name) ||
      napi_set_named_property(env, exports, "paths", by_name)) {
    return NULL;
  }
  const Path *paths[MAX_PATHS];
  size_t count = regrow_paths(paths);
  for (size_t i = 0; i < count; i++) {
    if (!regrow_define(env, by_name, regrow_path_name(paths[i]), run, paths[i])) return NULL;
  }
  return exports;
}
