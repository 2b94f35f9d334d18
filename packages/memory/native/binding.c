/* What JavaScript cannot know, or decide, about the memory under a buffer. */
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "../../addon/native/binding.h"

/* How many bytes lie between the start of a buffer and the next edge of a cache line. */
static napi_value bytes_to_line(napi_env env, napi_callback_info info) {
  napi_value buffer, result;
  size_t argument_count = 1;
  Span span;
  if (napi_get_cb_info(env, info, &argument_count, &buffer, NULL, NULL)) return NULL;
  if (!read_span(env, buffer, &span)) return regrow_refuse(env, "a buffer is not a Uint8Array");
  return napi_create_uint32(env, -(uintptr_t)span.start % LINE_BYTES, &result) ? NULL : result;
}

/* Memory that cannot be detached is left to the garbage collector. */
static napi_value detach(napi_env env, napi_callback_info info) {
  napi_value memory;
  size_t argument_count = 1;
  if (!napi_get_cb_info(env, info, &argument_count, &memory, NULL, NULL)) {
    (void)napi_detach_arraybuffer(env, memory);
  }
  return NULL;
}

static napi_value keep_freed_memory(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t argument_count = 1;
  int32_t bytes;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) ||
      napi_get_value_int32(env, argument, &bytes)) {
    return regrow_refuse(env, "the size is not a number");
  }
#ifdef __GLIBC__
  (void)mallopt(M_MMAP_THRESHOLD, bytes / 4);
  (void)mallopt(M_TRIM_THRESHOLD, bytes);
#endif
  return NULL;
}

NAPI_MODULE_INIT() {
  bool defined = regrow_define(env, exports, "bytesToLine", bytes_to_line, NULL) &&
                 regrow_define(env, exports, "detach", detach, NULL) &&
                 regrow_define(env, exports, "keepFreedMemory", keep_freed_memory, NULL);
  return defined ? exports : NULL;
}
