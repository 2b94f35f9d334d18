#define _GNU_SOURCE
#include "disk.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>
#if defined(__linux__) && __has_include(<linux/openat2.h>)
#include <linux/openat2.h>
#include <sys/syscall.h>
#endif

/* One huge page, so that the device is given one piece of memory and not hundreds. */
enum { STAGE_BYTES = 2 << 20 };

static const Fault NO_FAULT = {NULL, 0};

static Fault fault_in(const char *call) { return (Fault){call, errno}; }

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

/* Each thread of the pool keeps one for as long as the process lives. */
static uint8_t *staging_memory(void) {
  static _Thread_local void *memory;
  if (memory) return memory;
  if ((errno = posix_memalign(&memory, STAGE_BYTES, STAGE_BYTES))) return memory = NULL;
#ifdef MADV_HUGEPAGE
  (void)madvise(memory, STAGE_BYTES, MADV_HUGEPAGE);
#endif
  return memory;
}

/* Returns whether the file is now direct. Some file systems have no such mode. */
static bool set_direct(int file, bool direct) {
#ifdef O_DIRECT
  int flags = fcntl(file, F_GETFL);
  return flags >= 0 && !fcntl(file, F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT) && direct;
#else
  (void)file, (void)direct;
  return false;
#endif
}

/* Whether a failed transfer should be tried again. A device may want more alignment than a page. */
static bool can_retry(int file, bool *direct) {
  if (errno != EINVAL || !*direct) return errno == EINTR;
  *direct = set_direct(file, false);
  return true;
}

int regrow_open_cached(const char *path) {
#if defined(RESOLVE_CACHED) && defined(SYS_openat2) && defined(RWF_NOWAIT)
  struct open_how how = {
      .flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOATIME,
      .resolve = RESOLVE_CACHED,
  };
  return (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how);
#else
  (void)path;
  return -1;
#endif
}

int64_t regrow_read_cached(int file, int64_t position, Span target) {
#ifdef RWF_NOWAIT
  return preadv2(file, &(struct iovec){target.start, target.bytes}, 1, position, RWF_NOWAIT);
#else
  (void)file, (void)position, (void)target;
  return -1;
#endif
}

int regrow_block_bytes(const char *path) {
  struct statvfs found;
  return statvfs(path, &found) == 0 ? (int)found.f_frsize : -1;
}

void regrow_stop_read_ahead(int file) {
#ifdef POSIX_FADV_RANDOM
  (void)posix_fadvise(file, 0, 0, POSIX_FADV_RANDOM);
#else
  (void)file;
#endif
}

/* Returns how many bytes of the range it has read, 0 at the end of the file, or -1. */
static ssize_t read_direct(int file, int64_t start, size_t bytes, uint8_t *target) {
  uint8_t *stage = staging_memory();
  if (!stage) return -1;
  size_t before = (size_t)(start % PAGE_BYTES);
  size_t pages = (least(before + bytes, STAGE_BYTES) + PAGE_BYTES - 1) / PAGE_BYTES;
  ssize_t got = pread(file, stage, pages * PAGE_BYTES, start - (int64_t)before);
  if (got < 0) return -1;
  size_t useful = (size_t)got > before ? least((size_t)got - before, bytes) : 0;
  memcpy(target, stage + before, useful);
  return (ssize_t)useful;
}

static Fault read_ranges(const Read *read, size_t *bytes, bool *direct) {
  for (size_t i = 0; i < read->range_count; i++) {
    Range left = read->ranges[i];
    bool wants_direct = left.bytes >= read->direct_bytes;
    if (wants_direct != *direct) *direct = set_direct(read->file, wants_direct);
    while (left.bytes > 0) {
      uint8_t *target = read->target + *bytes;
      ssize_t got = *direct ? read_direct(read->file, left.start, left.bytes, target)
                            : pread(read->file, target, left.bytes, left.start);
      if (got == 0) return NO_FAULT;
      if (got < 0 && can_retry(read->file, direct)) continue;
      if (got < 0) return fault_in("read");
      left = (Range){left.start + got, left.bytes - (size_t)got};
      *bytes += (size_t)got;
    }
  }
  return NO_FAULT;
}

Fault regrow_read(const Read *read, size_t *bytes) {
  bool direct = false;
  *bytes = 0;
  Fault fault = read_ranges(read, bytes, &direct);
  if (direct) set_direct(read->file, false);
  return fault;
}

/* A disk that fills up takes part of a write without an error. */
static bool write_all(Write *write, const uint8_t *from, size_t bytes, bool direct) {
  if (bytes > 0 && direct) direct = set_direct(write->file, true);
  while (bytes > 0) {
    ssize_t taken = pwrite(write->file, from, bytes, write->position);
    if (taken < 0 && can_retry(write->file, &direct)) continue;
    if (taken == 0) errno = ENOSPC;
    if (taken <= 0) return false;
    from += taken, bytes -= (size_t)taken, write->position += taken;
  }
  if (direct) set_direct(write->file, false);
  return true;
}

static bool write_parts(Write *write) {
  uint8_t *stage = staging_memory();
  if (!stage) return false;
  size_t staged = 0;
  for (size_t i = 0; i < write->part_count; i++) {
    for (Span left = write->parts[i]; left.bytes > 0;) {
      size_t bytes = least(left.bytes, STAGE_BYTES - staged);
      memcpy(stage + staged, left.start, bytes);
      left = (Span){left.start + bytes, left.bytes - bytes};
      staged = (staged + bytes) % STAGE_BYTES;
      if (staged == 0 && !write_all(write, stage, STAGE_BYTES, write->direct)) return false;
    }
  }
  size_t whole = write->direct ? staged - staged % PAGE_BYTES : 0;
  return write_all(write, stage, whole, whole > 0) &&
         write_all(write, stage + whole, staged - whole, false);
}

static bool sync_file(int file) {
#ifdef F_FULLFSYNC
  /* On macOS, fsync leaves the data in the drive's own cache. */
  if (!fcntl(file, F_FULLFSYNC)) return true;
#endif
  while (fsync(file)) {
    if (errno != EINTR) return false;
  }
  return true;
}

static Fault sync_folder(const char *path) {
  int folder = open(path, O_RDONLY | O_CLOEXEC);
  if (folder < 0) return fault_in("open");
  Fault fault = sync_file(folder) ? NO_FAULT : fault_in("fsync");
  close(folder);
  return fault;
}

Fault regrow_write(Write *write) {
  if (write->file < 0) {
    if (!access(write->path, F_OK)) return (Fault){"open", EEXIST};
    if (errno != ENOENT) return fault_in("access");
    write->file = open(write->temporary_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (write->file < 0) return fault_in("open");
  }
  Fault fault = write_parts(write) ? NO_FAULT : fault_in("write");
  if (!fault.call && !write->last) return NO_FAULT;
  if (!fault.call && !sync_file(write->file)) fault = fault_in("fsync");
  if (close(write->file) && errno != EINTR && !fault.call) fault = fault_in("close");
  write->file = -1;
  if (fault.call) return fault;
  if (rename(write->temporary_path, write->path)) return fault_in("rename");
  return sync_folder(write->folder);
}
