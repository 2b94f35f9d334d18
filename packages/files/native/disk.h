/*
 * Runs of file operations that each take one trip to the thread pool, where Node takes one for every
 * call, and that can bypass the page cache, which needs aligned memory. Knows nothing of Node-API.
 */
#ifndef REGROW_DISK_H
#define REGROW_DISK_H

#include <stdbool.h>

#include "../../addon/native/span.h"

/* Direct I/O moves whole pages, which suit every common device. */
enum { PAGE_BYTES = 4096 };

/* `call` names the system call that failed, or is NULL. */
typedef struct {
  const char *call;
  int error;
} Fault;

typedef struct {
  int64_t start;
  size_t bytes;
} Range;

typedef struct {
  int file;
  const Range *ranges;
  size_t range_count;
  /* A range of this length or more bypasses the page cache. */
  size_t direct_bytes;
  /* Has room for all the ranges, end to end. */
  uint8_t *target;
} Read;

typedef struct {
  /* If it is negative, `temporary_path` is created, provided that there is nothing at `path`. */
  int file;
  const char *temporary_path, *path, *folder;
  int64_t position;
  const Span *parts;
  size_t part_count;
  /* Whole pages bypass the page cache. */
  bool direct;
  /* The file is then synced, closed and renamed, and its folder synced. */
  bool last;
} Write;

/* These two never wait for the disk. They give -1 if they would have to, or on any error. */
int regrow_open_cached(const char *path);
int64_t regrow_read_cached(int file, int64_t position, Span target);

void regrow_stop_read_ahead(int file);

/* The unit in which the path's file system counts its blocks, or -1. */
int regrow_block_bytes(const char *path);

/* Sets how many bytes it has read, which is fewer than asked for if the file ends. */
Fault regrow_read(const Read *read, size_t *bytes);

/* Leaves the open file in `write->file`; or, after a fault or the last write, closes it. */
Fault regrow_write(Write *write);

#endif
