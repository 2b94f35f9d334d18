import { createHash } from "node:crypto";
import { type Algorithm, type Hasher, startHasher } from "./checksums.js";

export type DigestName = Algorithm | "MD5";
export type DigestValues = ReadonlyMap<DigestName, Uint8Array>;

/** Several digests of one stream, worked out on the calling thread. */
export class Hashers {
  readonly #hashers: (readonly [DigestName, Hasher])[];

  constructor(names: readonly DigestName[]) {
    this.#hashers = names.map((name) => [
      name,
      name === "MD5" ? createHash("md5") : startHasher(name),
    ]);
  }

  update(bytes: Buffer): void {
    for (const [, hasher] of this.#hashers) hasher.update(bytes);
  }

  end(): DigestValues {
    return new Map(this.#hashers.map(([name, hasher]) => [name, hasher.digest()]));
  }
}
