/** Checksums and digests of many buffers at once: native where the CPU allows, else by libraries. */
import { createHash, hash } from "node:crypto";
import { crc32c } from "@node-rs/crc32";
import { type NativeHashes, nativeHashes } from "./native.js";

const CRC_BYTES = 4;
const BLOCK_BYTES = 64;
const STATE_WORDS = 8;
/** FIPS 180-4, section 5.3.3. */
const FIRST_STATE = [
  0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];
/** The 1 bit that ends a message, and its length. */
const LEAST_PADDING_BYTES = 9;
const NOTHING = new Uint8Array();

let tested: NativeHashes | undefined;

function testedHashes(): NativeHashes {
  tested ??= soundHashes(nativeHashes() ?? {});
  return tested;
}

/** Those that agree with the libraries. One that did not would store what nobody else could read. */
export function soundHashes({ crc32cBlocks, sha256Blocks }: NativeHashes): NativeHashes {
  const bytes = Buffer.from(Array.from({ length: 1000 }, (_, i) => (i * i) % 251));
  const starts = Array.from({ length: 14 }, (_, i) => Math.floor((i * bytes.length) / 13));
  const checksums = (by: NativeHashes): Buffer => checksumsBy(by, bytes, starts, 7);
  const digests = (by: NativeHashes): Buffer => {
    const all = digestsBy(by, 3);
    all.update([bytes, bytes.subarray(700), bytes.subarray(101)]);
    return Buffer.concat([all.take(0), all.take(1), all.take(2)]);
  };
  const ifSound = (
    name: string,
    hash: NativeHashes,
    answer: (by: NativeHashes) => Buffer,
  ): NativeHashes => {
    if (answer(hash).equals(answer({}))) return hash;
    process.emitWarning(`regrow's native ${name} failed its self-test, and is now unused`);
    return {};
  };
  return {
    ...ifSound("CRC32C", { crc32cBlocks }, checksums),
    ...ifSound("SHA-256", { sha256Blocks }, digests),
  };
}

/**
 * The big-endian CRC32C of each block. Block i runs from `starts[i]` to `starts[i + 1]`, counted so
 * that `bytes` begins at `starts[0]`, and its checksum starts from `seed + i`, modulo 2^32.
 */
export function checksumBlocks(bytes: Buffer, starts: readonly number[], seed: number): Buffer {
  if (starts[starts.length - 1] - starts[0] !== bytes.length) {
    throw new RangeError("the blocks do not make up the buffer");
  }
  return checksumsBy(starts.length > 2 ? testedHashes() : {}, bytes, starts, seed);
}

function checksumsBy(
  { crc32cBlocks }: NativeHashes,
  bytes: Buffer,
  starts: readonly number[],
  seed: number,
): Buffer {
  const checksums = Buffer.allocUnsafe((starts.length - 1) * CRC_BYTES);
  crc32cBlocks?.(bytes, new Uint32Array(starts), seed >>> 0, checksums);
  for (let i = 0; !crc32cBlocks && i < starts.length - 1; i++) {
    const block = bytes.subarray(starts[i] - starts[0], starts[i + 1] - starts[0]);
    checksums.writeUInt32BE(crc32c(block, (seed + i) >>> 0), i * CRC_BYTES);
  }
  return checksums;
}

/** As text, a digest needs no memory outside the heap. Node has `hash` from 20.12 on. */
export function sha256(bytes: Uint8Array): Buffer {
  if (typeof hash !== "function") return createHash("sha256").update(bytes).digest();
  return Buffer.from(hash("sha256", bytes, "binary"), "binary");
}

/** Several SHA-256 digests that are computed side by side. */
export interface Digests {
  /** Feeds each its own part. It is quickest with the longest first. */
  update(parts: readonly Uint8Array[]): void;
  /** Ends one digest, and starts another in its place. */
  take(index: number): Buffer;
}

export function startDigests(count: number): Digests {
  return digestsBy(testedHashes(), count);
}

function digestsBy({ sha256Blocks }: NativeHashes, count: number): Digests {
  if (sha256Blocks) return new NativeDigests(count, sha256Blocks);
  const hashes = Array.from({ length: count }, () => createHash("sha256"));
  return {
    update(parts) {
      for (const [i, part] of parts.entries()) hashes[i].update(part);
    },
    take: (index) => hashes.splice(index, 1, createHash("sha256"))[0].digest(),
  };
}

type Compress = NonNullable<NativeHashes["sha256Blocks"]>;

class NativeDigests implements Digests {
  readonly #compress: Compress;
  readonly #states: Uint32Array;
  readonly #lengths: number[];
  /** The bytes of each that do not yet make a block. */
  readonly #rests: Uint8Array[];

  constructor(count: number, compress: Compress) {
    this.#compress = compress;
    this.#states = new Uint32Array(count * STATE_WORDS);
    this.#lengths = new Array(count);
    this.#rests = new Array(count);
    for (let index = 0; index < count; index++) this.#restart(index);
  }

  update(parts: readonly Uint8Array[]): void {
    const bodies = parts.map((part, index) => {
      const rest = this.#rests[index];
      this.#lengths[index] += part.length;
      const head = part.subarray(0, (BLOCK_BYTES - rest.length) % BLOCK_BYTES);
      const body = part.subarray(head.length);
      if (head.length > 0) this.#rests[index] = Buffer.concat([rest, head]);
      if (this.#rests[index].length === BLOCK_BYTES) {
        this.#compress(this.#stateOf(index), this.#rests[index]);
        this.#rests[index] = NOTHING;
      }
      const left = body.length % BLOCK_BYTES;
      if (left > 0) this.#rests[index] = Buffer.from(body.subarray(-left));
      return body;
    });
    this.#compress(this.#states, ...bodies);
  }

  take(index: number): Buffer {
    const [rest, state] = [this.#rests[index], this.#stateOf(index)];
    const blocks = Math.ceil((rest.length + LEAST_PADDING_BYTES) / BLOCK_BYTES);
    const last = Buffer.allocUnsafe(blocks * BLOCK_BYTES).fill(0);
    last.set(rest);
    last[rest.length] = 0x80;
    last.writeUIntBE(8 * this.#lengths[index], last.length - 6, 6);
    this.#compress(state, last);
    const digest = Buffer.allocUnsafe(4 * STATE_WORDS);
    for (let word = 0; word < STATE_WORDS; word++) digest.writeUInt32BE(state[word], 4 * word);
    this.#restart(index);
    return digest;
  }

  #stateOf(index: number): Uint32Array {
    return this.#states.subarray(index * STATE_WORDS, (index + 1) * STATE_WORDS);
  }

  #restart(index: number): void {
    this.#states.set(FIRST_STATE, index * STATE_WORDS);
    this.#lengths[index] = 0;
    this.#rests[index] = NOTHING;
  }
}
