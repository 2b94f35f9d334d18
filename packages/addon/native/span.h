/* A run of bytes, as the C code of every package passes it. Knows nothing of Node-API. */
#ifndef REGROW_SPAN_H
#define REGROW_SPAN_H

#include <stddef.h>
#include <stdint.h>

/* The most buffers in one call, and the size of a cache line. */
enum { MAX_BUFFERS = 1024, LINE_BYTES = 64 };

typedef struct {
  uint8_t *start;
  size_t bytes;
} Span;

#endif
