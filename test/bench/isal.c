/*
 * Times ISA-L's Reed-Solomon on one stripe, and prints data GB per second of CPU time.
 * Usage: isal K R CHUNK_BYTES LOSSES SECONDS best|avx2. With no losses it encodes.
 */
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MAX_CHUNKS = 255, TABLE_BYTES = 32, BYTES_PER_CLOCK_READ = 1 << 24 };

typedef void Multiply(int, int, int, unsigned char *, unsigned char **, unsigned char **);

static void fail(const char *cause) {
  fprintf(stderr, "isal: %s\n", cause);
  exit(1);
}

static unsigned char *allocate(size_t bytes) {
  void *memory;
  if (posix_memalign(&memory, 64, bytes)) fail("out of memory");
  return memory;
}

static double cpu_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

static Multiply *choose(const char *name) {
  if (strcmp(name, "best") == 0) return ec_encode_data;
#if defined(__x86_64__)
  if (strcmp(name, "avx2") == 0 && __builtin_cpu_supports("avx2")) return ec_encode_data_avx2;
#endif
  fail("this CPU has no such path");
  return NULL;
}

/* From release 2.31 on, ec_init_tables suits the best path, which may not be the AVX2 one. */
static void make_tables(Multiply *multiply, int k, int rows, unsigned char *matrix,
                        unsigned char *tables) {
  if (multiply == ec_encode_data) {
    ec_init_tables(k, rows, matrix, tables);
    return;
  }
  for (int i = 0; i < TABLE_BYTES * k * rows; i++) {
    int nibble = i % 16, is_high = i % TABLE_BYTES >= 16;
    tables[i] = gf_mul(matrix[i / TABLE_BYTES], is_high ? nibble << 4 : nibble);
  }
}

int main(int argc, char **argv) {
  if (argc != 7) fail("usage: isal K R CHUNK_BYTES LOSSES SECONDS best|avx2");
  int k = atoi(argv[1]), r = atoi(argv[2]), bytes = atoi(argv[3]), losses = atoi(argv[4]);
  double seconds = atof(argv[5]);
  Multiply *multiply = choose(argv[6]);
  if (k < 1 || r < 1 || k > MAX_CHUNKS - r) fail("k and r must be positive, and sum to 255 or less");
  if (bytes < 1 || !(seconds > 0)) fail("the chunk's bytes and the seconds must be positive");
  if (losses < 0 || losses > r || losses > k) fail("losses must be at least 0, and at most k and r");

  unsigned char *chunks[MAX_CHUNKS], *rebuilt[MAX_CHUNKS];
  for (int i = 0; i < k + r; i++) chunks[i] = allocate(bytes);
  for (int i = 0; i < k; i++) {
    for (int at = 0; at < bytes; at++) chunks[i][at] = (unsigned char)rand();
  }
  unsigned char *matrix = allocate((k + r) * k), *tables = allocate(TABLE_BYTES * k * r);
  gf_gen_cauchy1_matrix(matrix, k + r, k);
  make_tables(multiply, k, r, matrix + k * k, tables);
  multiply(bytes, k, r, tables, chunks, chunks + k);

  /* The first data chunks are the lost ones, so the next k chunks are the sources. */
  if (losses > 0) {
    unsigned char *inverse = allocate(k * k);
    if (gf_invert_matrix(matrix + losses * k, inverse, k)) fail("the matrix is singular");
    make_tables(multiply, k, losses, inverse, tables);
    for (int i = 0; i < losses; i++) rebuilt[i] = memset(allocate(bytes), 0, bytes);
  }
  double stripe_bytes = (double)k * bytes, done_bytes = 0, start = cpu_seconds(), elapsed;
  do {
    for (double goal = done_bytes + BYTES_PER_CLOCK_READ; done_bytes < goal;) {
      multiply(bytes, k, losses ? losses : r, tables, chunks + losses,
               losses ? rebuilt : chunks + k);
      done_bytes += stripe_bytes;
    }
  } while ((elapsed = cpu_seconds() - start) < seconds);
  for (int i = 0; i < losses; i++) {
    if (memcmp(rebuilt[i], chunks[i], bytes)) fail("a decoded chunk is wrong");
  }
  printf("%f\n", done_bytes / elapsed / 1e9);
  return 0;
}
