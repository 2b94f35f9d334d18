import type { Hash } from "node:crypto";
import { DamageError, intact } from "../errors/index.js";
import { chunkDigest, startDigest } from "./digests.js";
import type { Seal } from "./encoder.js";
import { chunkFingerprints, Fingerprints } from "./fingerprints.js";
import { ChunkFormat, type Frame } from "./format.js";
import { Geometry } from "./geometry.js";
import type { ChunkHeader } from "./header.js";

/** A rebuilt chunk is not the one that was lost: some helper sent wrong bytes. */
export class MismatchError extends DamageError {}

/**
 * Frames a chunk's rebuilt symbols, a stripe at a time and in order. It gives the last frame only
 * if the whole chunk is right, so a wrong one can never be stored complete.
 */
export class ChunkRebuilder {
  readonly #format: ChunkFormat;
  readonly #table: Buffer;
  readonly #check: { hash: Hash } | { fingerprints: Fingerprints; expected: Buffer };
  #stripe = 0;

  /** `table` must be trusted. `seal` is needed for a chunk with a code state. */
  constructor(header: ChunkHeader, table: Buffer, seal?: Seal) {
    this.#format = new ChunkFormat(header);
    intact(table.length === this.#format.geometry.tableBytes, "the digest table is the wrong size");
    this.#table = table;
    const { index, codeState, layout } = header;
    if (codeState.length === 0) {
      this.#check = { hash: startDigest() };
    } else {
      if (!seal?.fingerprints.length) throw new DamageError("the segment has no fingerprints");
      const { code } = new Geometry(layout, new Map([[index, codeState]]));
      this.#check = {
        fingerprints: new Fingerprints(seal.fingerprintKey, code.chunkTails[index].length),
        expected: chunkFingerprints(code, index, seal.fingerprints),
      };
    }
  }

  /** For a segment of no data, call it once with nothing. */
  next(symbols?: Buffer): Frame {
    const { geometry, header } = this.#format;
    const check = this.#check;
    const stripe = this.#stripe;
    if (stripe > 0) geometry.requireStripe(stripe);
    // Neither check would notice symbols cut at other places, or zeros left out.
    const length = geometry.stripeCount === 0 ? 0 : this.#format.shape(stripe).payloadBytes;
    if ((symbols?.length ?? 0) !== length) {
      throw new MismatchError(
        `stripe ${stripe} of chunk ${header.index} must have ${length} bytes`,
      );
    }
    this.#stripe++;
    if (symbols && "hash" in check) check.hash.update(symbols);
    if (symbols && "fingerprints" in check) {
      check.fingerprints.update(stripe, symbols, geometry.symbolBytes(stripe));
    }
    if (this.#stripe < geometry.stripeCount) return this.#format.frame(stripe, symbols, undefined);
    const right =
      "hash" in check
        ? check.hash.digest().equals(chunkDigest(this.#table, geometry, header.index))
        : check.fingerprints.value.equals(check.expected);
    if (!right) throw new MismatchError(`the rebuilt chunk ${header.index} fails its digest`);
    return this.#format.frame(stripe, length > 0 ? symbols : undefined, this.#table);
  }
}
