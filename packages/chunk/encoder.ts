import { range } from "../codes/index.js";
import { type Digests, startDigests } from "../hashes/index.js";
import { tableRoot } from "./digests.js";
import { Fingerprints } from "./fingerprints.js";
import { ChunkFormat, type Frame } from "./format.js";
import type { Geometry } from "./geometry.js";
import { encodeStripe, padStripe } from "./stripe.js";

/** What metadata keeps to check a segment by. */
export interface Seal {
  readonly root: Buffer;
  /** These two are empty unless the code repairs functionally. */
  readonly fingerprintKey: Buffer;
  readonly fingerprints: Buffer;
}

/** Turns a segment's data, a stripe at a time and in order, into the frames of all its chunks. */
export class SegmentEncoder {
  readonly #segmentId: Buffer;
  readonly #geometry: Geometry;
  readonly #formats: ChunkFormat[];
  readonly #stripeDigests: Buffer[] = [];
  /** That of the current stripe, and then that of each chunk. */
  readonly #digests: Digests;
  readonly #fingerprintKey: Buffer;
  readonly #fingerprints: Fingerprints | undefined;
  #table: Buffer | undefined;

  constructor(segmentId: Buffer, geometry: Geometry, fingerprintKey: Buffer = Buffer.alloc(0)) {
    const { code, layout } = geometry;
    this.#segmentId = segmentId;
    this.#geometry = geometry;
    this.#formats = range(code.n).map(
      (index) =>
        new ChunkFormat({ segmentId, index, layout, codeState: new Uint8Array() }, geometry),
    );
    this.#digests = startDigests(1 + code.n);
    this.#fingerprintKey = fingerprintKey;
    this.#fingerprints =
      fingerprintKey.length > 0 ? new Fingerprints(fingerprintKey, code.dataSymbols) : undefined;
  }

  /** The number of calls to `next`. A segment of no data has one, with an empty buffer. */
  get frameCount(): number {
    return Math.max(1, this.#geometry.stripeCount);
  }

  /** The frames do not share memory with `data`. */
  next(data: Buffer): Frame[] {
    const geometry = this.#geometry;
    const stripe = this.#stripeDigests.length;
    if (this.#table || data.length !== geometry.dataBytes(stripe)) {
      throw new RangeError(`stripe ${stripe} cannot be ${data.length} bytes long`);
    }
    let chunks: Buffer[] = [];
    if (data.length > 0) {
      const padded = padStripe(geometry, stripe, data);
      chunks = encodeStripe(geometry, stripe, padded);
      this.#digests.update([data, ...chunks]);
      this.#stripeDigests.push(this.#digests.take(0));
      this.#fingerprints?.update(stripe, padded, geometry.symbolBytes(stripe));
    }
    if (stripe === this.frameCount - 1) {
      const chunkDigests = this.#formats.map((_, index) => this.#digests.take(1 + index));
      this.#table = Buffer.concat([...this.#stripeDigests, ...chunkDigests]);
    }
    return this.#formats.map((format, index) => format.frame(stripe, chunks[index], this.#table));
  }

  seal(): Seal {
    if (!this.#table) throw new RangeError("the segment has stripes still to encode");
    return {
      root: tableRoot(this.#segmentId, this.#geometry, this.#table),
      fingerprintKey: this.#fingerprintKey,
      fingerprints: this.#fingerprints?.value ?? Buffer.alloc(0),
    };
  }
}
