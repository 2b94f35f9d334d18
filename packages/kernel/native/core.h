/* Runs a schedule (../schedule.ts defines the format) on bytes. Knows nothing of Node-API. */
#ifndef REGROW_CORE_H
#define REGROW_CORE_H

#include "../../addon/native/span.h"

enum { MAX_PATHS = 3 };

typedef struct Path Path;

typedef struct {
  const int32_t *schedule;
  size_t schedule_words;
  int64_t symbol_bytes;
  /* The inputs, then the outputs. */
  const Span *buffers;
  size_t input_count;
  size_t buffer_count;
  Span scratch;
} Call;

/* Lists the paths that this CPU can run, fastest first, and returns how many there are. */
size_t regrow_paths(const Path *paths[MAX_PATHS]);

const char *regrow_path_name(const Path *path);

/*
 * Checks the whole call, trusting nothing in it, and returns NULL or the fault. Sets how much
 * scratch the call needs, and runs it only if it has that much. No byte is written outside the
 * outputs and the scratch, and none is computed from anything but the caller's own memory.
 */
const char *regrow_run(const Path *path, const Call *call, uint64_t *scratch_bytes);

#endif
