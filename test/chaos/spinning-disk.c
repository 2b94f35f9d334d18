/*
 * Preloaded into a storage node, to count its reads of chunk files and to make them take as long
 * as on a spinning disk. The disk does one read at a time, and has no cache. A read takes a seek,
 * unless it goes on from where the last one ended, and then its bytes at the disk's speed.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

enum { PAGE_BYTES = 4096 };

/* The file that MODEL_DISK names, shared with spinning-disk.mjs. Speeds of 0 mean no delay. */
static struct {
  double seeks_per_second, bytes_per_second, reads, busy_seconds;
} *disk;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static double free_at;
static ino_t last_file;
static off_t last_end;

__attribute__((constructor)) static void attach(void) {
  const char *path = getenv("MODEL_DISK");
  int file = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
  disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (disk == MAP_FAILED) abort();
  close(file);
}

static int is_chunk(int file) {
  char link[32], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  return readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/chunks/");
}

static void wait_for_disk(int file, off_t start, ssize_t bytes) {
  struct stat status;
  struct timespec now;
  fstat(file, &status);
  clock_gettime(CLOCK_MONOTONIC, &now);
  pthread_mutex_lock(&lock);
  int seeks = status.st_ino != last_file || start > last_end || start < last_end - PAGE_BYTES;
  double seconds = 0;
  if (disk->seeks_per_second > 0)
    seconds = seeks / disk->seeks_per_second + bytes / disk->bytes_per_second;
  double begins = now.tv_sec + now.tv_nsec / 1e9;
  double ends = free_at = (free_at > begins ? free_at : begins) + seconds;
  last_file = status.st_ino, last_end = start + bytes;
  disk->reads++, disk->busy_seconds += seconds;
  pthread_mutex_unlock(&lock);
  struct timespec until = {(time_t)ends, (long)((ends - (time_t)ends) * 1e9)};
  while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) continue;
}

ssize_t pread64(int file, void *target, size_t bytes, off64_t start) {
  ssize_t got = syscall(SYS_pread64, file, target, bytes, start);
  if (got > 0 && is_chunk(file)) wait_for_disk(file, start, got);
  return got;
}

ssize_t pread(int file, void *target, size_t bytes, off_t start) {
  return pread64(file, target, bytes, start);
}

/* The node uses this only to ask for bytes that are cached. */
ssize_t preadv64v2(int file, const struct iovec *parts, int count, off64_t start, int flags) {
  if (is_chunk(file)) return errno = EAGAIN, -1;
  return syscall(SYS_preadv2, file, parts, count, start, 0, flags);
}

ssize_t preadv2(int file, const struct iovec *parts, int count, off_t start, int flags) {
  return preadv64v2(file, parts, count, start, flags);
}
