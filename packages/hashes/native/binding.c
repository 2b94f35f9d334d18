/*
 * CRC32C and SHA-256 of several buffers at once. One hash is a chain of instructions that each wait
 * for the last, so the CPU has room to run others beside it. Libraries take one buffer at a time.
 */
#include <string.h>

#include "../../addon/native/binding.h"

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>

#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#define CRC __attribute__((target("sse4.2")))
#define SHA __attribute__((target("sse4.2,sha")))
#define INLINE static inline __attribute__((always_inline))

enum { CRC_LANES = 8, SHA_LANES = 2, SHA_BLOCK_BYTES = 64, SHA_STATE_WORDS = 8 };

INLINE uint64_t load_word(const uint8_t *from) {
  uint64_t word;
  memcpy(&word, from, sizeof word);
  return word;
}

/* Block i runs from starts[i] to starts[i + 1], and its checksum starts from seed + i. */
INLINE CRC void checksum_lanes(int lanes, const uint8_t *bytes, const uint32_t *starts,
                               uint32_t seed, uint8_t *out) {
  uint64_t sums[CRC_LANES];
  const uint8_t *from[CRC_LANES];
  size_t shared = SIZE_MAX, at = 0;
  EACH(i, lanes) {
    sums[i] = (uint32_t) ~(seed + (uint32_t)i);
    from[i] = bytes + (starts[i] - starts[0]);
    if (starts[i + 1] - starts[i] < shared) shared = starts[i + 1] - starts[i];
  }
  for (; at + 8 <= shared; at += 8) {
    EACH(i, lanes) sums[i] = _mm_crc32_u64(sums[i], load_word(from[i] + at));
  }
  EACH(i, lanes) {
    size_t own = at, end = starts[i + 1] - starts[i];
    for (; own + 8 <= end; own += 8) sums[i] = _mm_crc32_u64(sums[i], load_word(from[i] + own));
    for (; own < end; own++) sums[i] = _mm_crc32_u8((uint32_t)sums[i], from[i][own]);
    uint32_t big_endian = __builtin_bswap32(~(uint32_t)sums[i]);
    memcpy(out + 4 * i, &big_endian, 4);
  }
}

static CRC void checksum_blocks(const uint8_t *bytes, const uint32_t *starts, size_t count,
                                uint32_t seed, uint8_t *out) {
  for (size_t i = 0; i < count;) {
    const uint8_t *from = bytes + (starts[i] - starts[0]);
#define TAKE(lanes) \
  (checksum_lanes(lanes, from, starts + i, seed + (uint32_t)i, out + 4 * i), i += lanes)
    if (count - i >= CRC_LANES) TAKE(CRC_LANES);
    else if (count - i >= CRC_LANES / 2) TAKE(CRC_LANES / 2);
    else TAKE(1);
  }
}

static napi_value crc32c_blocks(napi_env env, napi_callback_info info) {
  napi_value arguments[4];
  size_t argument_count = 4;
  Span bytes, edges, out;
  uint32_t seed;
  if (napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) ||
      !read_span(env, arguments[0], &bytes) ||
      !regrow_read_array(env, arguments[1], napi_uint32_array, &edges) ||
      napi_get_value_uint32(env, arguments[2], &seed) || !read_span(env, arguments[3], &out)) {
    return regrow_refuse(env, "an argument has the wrong type");
  }
  const uint32_t *starts = (const uint32_t *)edges.start;
  size_t count = out.bytes / 4;
  bool fits = edges.bytes == count + 1 && starts[count] - starts[0] == bytes.bytes;
  for (size_t i = 0; fits && i < count; i++) fits = starts[i] <= starts[i + 1];
  if (!fits) return regrow_refuse(env, "the blocks do not make up the buffer");
  checksum_blocks(bytes.start, starts, count, seed, out.start);
  return NULL;
}

/* FIPS 180-4, section 4.2.2. */
static const _Alignas(16) uint32_t ROUND_CONSTANTS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

typedef struct {
  uint32_t *state;
  const uint8_t *from;
  size_t blocks;
} Lane;

/* The instructions want the eight words of a state as (a, b, e, f) and (c, d, g, h). */
INLINE SHA void compress(Lane *lane, int lanes, size_t blocks) {
  const __m128i big_endian = _mm_set_epi64x(0x0c0d0e0f08090a0b, 0x0405060700010203);
  __m128i abef[SHA_LANES], cdgh[SHA_LANES];
  EACH(i, lanes) {
    const int32_t *word = (const int32_t *)lane[i].state;
    abef[i] = _mm_set_epi32(word[0], word[1], word[4], word[5]);
    cdgh[i] = _mm_set_epi32(word[2], word[3], word[6], word[7]);
  }
  for (size_t at = 0; at < blocks * SHA_BLOCK_BYTES; at += SHA_BLOCK_BYTES) {
    __m128i old_abef[SHA_LANES], old_cdgh[SHA_LANES], schedule[SHA_LANES][4];
    EACH(i, lanes) old_abef[i] = abef[i], old_cdgh[i] = cdgh[i];
    EACH(quad, 16) EACH(i, lanes) {
      __m128i *w = schedule[i], next;
      if (quad < 4) {
        next = _mm_loadu_si128((const __m128i *)(lane[i].from + at) + quad);
        next = _mm_shuffle_epi8(next, big_endian);
      } else {
        next = _mm_sha256msg1_epu32(w[quad % 4], w[(quad + 1) % 4]);
        next = _mm_add_epi32(next, _mm_alignr_epi8(w[(quad + 3) % 4], w[(quad + 2) % 4], 4));
        next = _mm_sha256msg2_epu32(next, w[(quad + 3) % 4]);
      }
      w[quad % 4] = next;
      next = _mm_add_epi32(next, ((const __m128i *)ROUND_CONSTANTS)[quad]);
      cdgh[i] = _mm_sha256rnds2_epu32(cdgh[i], abef[i], next);
      abef[i] = _mm_sha256rnds2_epu32(abef[i], cdgh[i], _mm_shuffle_epi32(next, 0x0e));
    }
    EACH(i, lanes) {
      abef[i] = _mm_add_epi32(abef[i], old_abef[i]);
      cdgh[i] = _mm_add_epi32(cdgh[i], old_cdgh[i]);
    }
  }
  EACH(i, lanes) {
    uint32_t w[SHA_STATE_WORDS];
    memcpy(w, &abef[i], 16);
    memcpy(w + 4, &cdgh[i], 16);
    uint32_t state[SHA_STATE_WORDS] = {w[3], w[2], w[7], w[6], w[1], w[0], w[5], w[4]};
    memcpy(lane[i].state, state, sizeof state);
    lane[i].from += blocks * SHA_BLOCK_BYTES;
    lane[i].blocks -= blocks;
  }
}

/* Whenever one of the pair ends, the next takes its place. */
static SHA void compress_all(const Lane *all, size_t count) {
  Lane pair[SHA_LANES] = {all[0]};
  for (size_t next = 1; next < count; next++) {
    pair[1] = all[next];
    compress(pair, 2, pair[0].blocks < pair[1].blocks ? pair[0].blocks : pair[1].blocks);
    if (pair[0].blocks == 0) pair[0] = pair[1];
  }
  compress(pair, 1, pair[0].blocks);
}

static napi_value sha256_blocks(napi_env env, napi_callback_info info) {
  napi_value arguments[1 + MAX_BUFFERS];
  size_t argument_count = 0;
  Lane lanes[MAX_BUFFERS];
  Span states, bytes;
  if (napi_get_cb_info(env, info, &argument_count, NULL, NULL, NULL) || argument_count < 2 ||
      argument_count > 1 + MAX_BUFFERS ||
      napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) ||
      !regrow_read_array(env, arguments[0], napi_uint32_array, &states) ||
      states.bytes != (argument_count - 1) * SHA_STATE_WORDS) {
    return regrow_refuse(env, "each buffer needs a state");
  }
  for (size_t i = 0; i + 1 < argument_count; i++) {
    if (!read_span(env, arguments[1 + i], &bytes)) {
      return regrow_refuse(env, "a buffer is not a Uint8Array");
    }
    uint32_t *state = (uint32_t *)states.start + i * SHA_STATE_WORDS;
    lanes[i] = (Lane){state, bytes.start, bytes.bytes / SHA_BLOCK_BYTES};
  }
  compress_all(lanes, argument_count - 1);
  return NULL;
}

NAPI_MODULE_INIT() {
  unsigned eax, ebx, ecx, edx;
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("sse4.2")) return exports;
  bool has_sha = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & bit_SHA);
  bool defined = regrow_define(env, exports, "crc32cBlocks", crc32c_blocks, NULL) &&
                 (!has_sha || regrow_define(env, exports, "sha256Blocks", sha256_blocks, NULL));
  return defined ? exports : NULL;
}
#else
NAPI_MODULE_INIT() {
  (void)env;
  return exports;
}
#endif
