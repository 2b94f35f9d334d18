/** S3's checksum algorithms. Values are base64, as they travel. */
import { createHash } from "node:crypto";
import { crc32, crc32c } from "@node-rs/crc32";
import { notImplemented, refuseUnless } from "../errors.js";
import { CRC64_POLYNOMIAL, Crc64 } from "./crc64.js";

export interface Hasher {
  update(bytes: Buffer): unknown;
  digest(): Buffer;
}

function crc32Hasher(step: typeof crc32): Hasher {
  let state = 0;
  return {
    update(bytes) {
      state = step(bytes, state);
    },
    digest: () => Buffer.from(state.toString(16).padStart(8, "0"), "hex"),
  };
}

/** A CRC has its bit-reversed polynomial. */
const TRAITS = {
  CRC32: { start: () => crc32Hasher(crc32), polynomial: 0xedb88320n },
  CRC32C: { start: () => crc32Hasher(crc32c), polynomial: 0x82f63b78n },
  CRC64NVME: { start: () => new Crc64(), polynomial: CRC64_POLYNOMIAL },
  SHA1: { start: () => createHash("sha1"), polynomial: 0n },
  SHA256: { start: () => createHash("sha256"), polynomial: 0n },
};

export type Algorithm = keyof typeof TRAITS;
export const ALGORITHMS = Object.keys(TRAITS) as Algorithm[];

export interface Checksum {
  readonly algorithm: Algorithm;
  /** A checksum of the parts' checksums ends in "-" and their number. */
  readonly value: string;
}

export const CHECKSUM_PREFIX = "x-amz-checksum-";

export function startHasher(algorithm: Algorithm): Hasher {
  return TRAITS[algorithm].start();
}

export function isCrc(algorithm: Algorithm): boolean {
  return TRAITS[algorithm].polynomial !== 0n;
}

export function checksumHeader(algorithm: Algorithm): string {
  return CHECKSUM_PREFIX + algorithm.toLowerCase();
}

export function typeOf({ value }: Checksum): "COMPOSITE" | "FULL_OBJECT" {
  return value.includes("-") ? "COMPOSITE" : "FULL_OBJECT";
}

export function parseAlgorithm(text: string | undefined): Algorithm | undefined {
  if (text === undefined) return undefined;
  if (/^(md5|sha512|xxhash\d+)$/i.test(text)) throw notImplemented(`the checksum ${text}`);
  const algorithm = ALGORITHMS.find((known) => known === text.toUpperCase());
  refuseUnless(algorithm, "InvalidRequest", `a checksum is one of ${ALGORITHMS.join(", ")}`);
  return algorithm;
}

export function checksumIn(headers: ReadonlyMap<string, string>): Checksum | undefined {
  const given = [...headers].filter(([name]) =>
    /^x-amz-checksum-(?!(algorithm|type|mode)$)/.test(name),
  );
  refuseUnless(given.length <= 1, "InvalidRequest", "give at most one x-amz-checksum- header");
  if (given.length === 0) return undefined;
  const [[name, value]] = given;
  return { algorithm: parseAlgorithm(name.slice(CHECKSUM_PREFIX.length)) as Algorithm, value };
}

export function compositeChecksum(algorithm: Algorithm, values: readonly string[]): string {
  const hasher = startHasher(algorithm);
  for (const value of values) hasher.update(Buffer.from(value, "base64"));
  return `${hasher.digest().toString("base64")}-${values.length}`;
}

/** The CRC of parts laid end to end: crc(AB) = crc(A) x^(bits in B) + crc(B), modulo the polynomial. */
export function joinCrcs(
  algorithm: Algorithm,
  parts: readonly { readonly value: string; readonly size: number }[],
): string {
  const { polynomial } = TRAITS[algorithm];
  const bytes = startHasher(algorithm).digest().length;
  const one = 1n << BigInt(8 * bytes - 1);
  const multiply = (a: bigint, b: bigint): bigint => {
    let product = 0n;
    for (let bit = one, term = b; bit > 0n; bit >>= 1n) {
      if (a & bit) product ^= term;
      term = (term >> 1n) ^ (term & 1n ? polynomial : 0n);
    }
    return product;
  };
  const shifts = new Map([[0, one]]);
  const shiftBy = (size: number): bigint => {
    if (!shifts.has(size)) {
      const half = shiftBy(Math.floor(size / 2));
      shifts.set(size, multiply(multiply(half, half), size % 2 ? one >> 8n : one));
    }
    return shifts.get(size) as bigint;
  };
  let crc = 0n;
  for (const { value, size } of parts)
    crc =
      multiply(crc, shiftBy(size)) ^ BigInt(`0x${Buffer.from(value, "base64").toString("hex")}`);
  return Buffer.from(crc.toString(16).padStart(2 * bytes, "0"), "hex").toString("base64");
}
