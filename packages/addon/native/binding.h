/* What each package's binding.c needs of Node-API. */
#ifndef REGROW_BINDING_H
#define REGROW_BINDING_H

#define NAPI_VERSION 8
#include <node_api.h>

#include "span.h"

/* False unless the value is a typed array of that type. `span->bytes` counts its elements. */
static inline bool regrow_read_array(napi_env env, napi_value value, napi_typedarray_type wanted,
                                     Span *span) {
  napi_typedarray_type type;
  void *start;
  if (napi_get_typedarray_info(env, value, &type, &span->bytes, &start, NULL, NULL)) return false;
  span->start = start;
  return type == wanted;
}

static inline bool read_span(napi_env env, napi_value value, Span *span) {
  return regrow_read_array(env, value, napi_uint8_array, span);
}

/* Throws the fault, and returns what a callback then should. */
static inline napi_value regrow_refuse(napi_env env, const char *fault) {
  napi_throw_error(env, NULL, fault);
  return NULL;
}

static inline bool regrow_define(napi_env env, napi_value object, const char *name,
                                 napi_callback callback, const void *data) {
  napi_value function;
  return !napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, (void *)data, &function) &&
         !napi_set_named_property(env, object, name, function);
}

#endif
