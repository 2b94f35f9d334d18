import { type Code, type CodeStates, resolveCode, type Window } from "../codes/index.js";
import { intact } from "../errors/index.js";
import type { ByteRange } from "../files/index.js";

const STRIPE_BYTES = 4 << 20;
/** Over all chunks. It shrinks the stripes of codes with a large overhead, to bound memory. */
const CODED_STRIPE_BYTES = 16 << 20;
const BLOCK_BYTES = 32 << 10;
const CACHE_LINE_BYTES = 64;
/** From this size on, rounding a symbol up to whole cache lines pads it by under 0.4%. */
const ALIGNED_SYMBOL_BYTES = 16 << 10;
/** Below this, checksums and padding cost more than a regenerating code saves. */
const MIN_SYMBOL_BYTES = 256;
/** Every stripe pays a code's tails, so a sole stripe grows by this much before a second begins. */
const SOLE_STRIPE_STRETCH = 1.25;

/** What a layout read from outside may ask of memory. */
const MAX_STRIPE_BYTES = 8 << 20;
const MAX_CODED_STRIPE_BYTES = 64 << 20;
const MAX_STRIPES = 1 << 20;
const MIN_BLOCK_BYTES = 512;

export const CHECKSUM_BYTES = 4;
export const DIGEST_BYTES = 32;

/** How a segment is cut up. It is stored, so the rules that choose it are free to change. */
export interface Layout {
  readonly code: string;
  readonly dataBytes: number;
  readonly symbolBytes: number;
  readonly lastSymbolBytes: number;
  readonly blockBytes: number;
}

export function chooseLayout(code: Code, dataBytes: number): Layout {
  const symbolFor = (bytes: number): number => {
    const least = Math.max(1, Math.ceil(bytes / code.dataSymbols));
    const aligned = least >= ALIGNED_SYMBOL_BYTES ? roundUp(least, CACHE_LINE_BYTES) : least;
    return roundUp(aligned, code.wordBytes);
  };
  const overhead = code.storedSymbols / code.dataSymbols;
  const usual = symbolFor(Math.min(STRIPE_BYTES, CODED_STRIPE_BYTES / overhead));
  const sole = symbolFor(dataBytes);
  const stretch =
    tailBytes(code) > 0 && sole <= usual * SOLE_STRIPE_STRETCH && fitsMemory(code, sole);
  const symbolBytes = stretch ? Math.max(usual, sole) : usual;
  const rest = ((dataBytes - 1) % (symbolBytes * code.dataSymbols)) + 1;
  const lastSymbolBytes = Math.min(symbolBytes, symbolFor(rest));
  return { code: code.spec, dataBytes, symbolBytes, lastSymbolBytes, blockBytes: BLOCK_BYTES };
}

/** As chooseLayout, but a segment too small for the code gets Reed-Solomon of the same n and k. */
export function chooseSegmentLayout(code: Code, dataBytes: number): Layout {
  const leastBytes = code.dataSymbols * Math.max(MIN_SYMBOL_BYTES, code.wordBytes);
  const fits = dataBytes >= Math.max(leastBytes, tailBytes(code));
  return chooseLayout(fits ? code : resolveCode(`rs:k=${code.k},r=${code.n - code.k}`), dataBytes);
}

/** What shifts add to each stripe, over all chunks. */
function tailBytes(code: Code): number {
  return code.chunkTails.reduce((sum, _, chunk) => sum + code.chunkBytes(chunk, 0), 0);
}

function fitsMemory(code: Code, symbolBytes: number): boolean {
  return (
    symbolBytes * code.dataSymbols <= MAX_STRIPE_BYTES &&
    symbolBytes * code.storedSymbols <= MAX_CODED_STRIPE_BYTES
  );
}

function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

/** One chunk's part of one stripe: its symbols, and then a checksum for each block of them. */
export interface StripeShape {
  readonly symbolBytes: number;
  /** Where each symbol starts, and then where the last one ends. */
  readonly symbolStarts: readonly number[];
  /** Likewise for blocks. None spans two symbols, so a helper reads no more than it uses. */
  readonly blockStarts: readonly number[];
  readonly payloadBytes: number;
  readonly checksumBytes: number;
}

/** The sizes and offsets that follow from a layout. */
export class Geometry {
  readonly layout: Layout;
  readonly code: Code;
  readonly stripeCount: number;
  /** The data in each stripe but the last. */
  readonly stripeBytes: number;
  readonly #shapes = new Map<number, StripeShape>();

  constructor(layout: Layout, states?: CodeStates) {
    const { dataBytes, symbolBytes, lastSymbolBytes, blockBytes } = layout;
    this.layout = { code: layout.code, dataBytes, symbolBytes, lastSymbolBytes, blockBytes };
    this.code = resolveCode(layout.code, states);
    this.stripeBytes = symbolBytes * this.code.dataSymbols;
    this.stripeCount = Math.ceil(dataBytes / this.stripeBytes);
    const lastBytes = dataBytes - Math.max(0, this.stripeCount - 1) * this.stripeBytes;
    intact(
      Number.isSafeInteger(dataBytes) &&
        dataBytes >= 0 &&
        lastSymbolBytes >= 1 &&
        lastSymbolBytes <= symbolBytes &&
        symbolBytes % this.code.wordBytes === 0 &&
        lastSymbolBytes % this.code.wordBytes === 0 &&
        lastSymbolBytes * this.code.dataSymbols >= lastBytes &&
        blockBytes >= MIN_BLOCK_BYTES &&
        fitsMemory(this.code, symbolBytes) &&
        this.stripeCount <= MAX_STRIPES,
      `the layout ${JSON.stringify(this.layout)} is impossible, or past the format's limits`,
    );
  }

  get tableBytes(): number {
    return (this.stripeCount + this.code.n) * DIGEST_BYTES;
  }

  requireStripe(stripe: number): void {
    if (!(Number.isInteger(stripe) && stripe >= 0 && stripe < this.stripeCount)) {
      throw new RangeError(`the segment has no stripe ${stripe}`);
    }
  }

  symbolBytes(stripe: number): number {
    return stripe === this.stripeCount - 1 ? this.layout.lastSymbolBytes : this.layout.symbolBytes;
  }

  /** A stripe's data, without padding. */
  dataBytes(stripe: number): number {
    return Math.min(this.stripeBytes, this.layout.dataBytes - stripe * this.stripeBytes);
  }

  /** A range of the segment's data, cut where stripes end. */
  partsOf({ start, length }: ByteRange): { stripe: number; part: ByteRange }[] {
    const parts = [];
    for (let at = start; at < start + length; ) {
      const stripe = Math.floor(at / this.stripeBytes);
      const end = Math.min(start + length, (stripe + 1) * this.stripeBytes);
      parts.push({ stripe, part: { start: at - stripe * this.stripeBytes, length: end - at } });
      at = end;
    }
    return parts;
  }

  /** Adds up a quantity that depends on a stripe only through its symbol size. */
  sumOverStripes(measure: (stripe: number) => number): number {
    const last = this.stripeCount - 1;
    return last < 0 ? 0 : last * measure(0) + measure(last);
  }

  /** All of a chunk's symbols, without header, checksums or trailer. */
  chunkBytes(chunk: number): number {
    return this.sumOverStripes((stripe) => this.code.chunkBytes(chunk, this.symbolBytes(stripe)));
  }

  shape(chunk: number, stripe: number): StripeShape {
    const key = 2 * chunk + Number(stripe === this.stripeCount - 1);
    let shape = this.#shapes.get(key);
    if (!shape) {
      shape = this.#measure(this.code.chunkTails[chunk], this.symbolBytes(stripe));
      this.#shapes.set(key, shape);
    }
    return shape;
  }

  /** Where ascending windows lie in a chunk's stripe, with adjacent ones joined. */
  ranges(chunk: number, stripe: number, windows: readonly Window[]): ByteRange[] {
    const { symbolStarts, symbolBytes } = this.shape(chunk, stripe);
    return joinRanges(
      windows.map(({ symbol, offsetBytes, tailBytes }) => ({
        start: symbolStarts[symbol] + offsetBytes,
        length: symbolBytes + tailBytes,
      })),
    );
  }

  #measure(tails: readonly number[], symbolBytes: number): StripeShape {
    const symbolStarts = [0];
    const blockStarts: number[] = [];
    let end = 0;
    for (const tail of tails) {
      const start = end;
      end += symbolBytes + tail;
      symbolStarts.push(end);
      for (let at = start; at < end; at += this.layout.blockBytes) blockStarts.push(at);
    }
    const checksumBytes = blockStarts.length * CHECKSUM_BYTES;
    blockStarts.push(end);
    return { symbolBytes, symbolStarts, blockStarts, payloadBytes: end, checksumBytes };
  }
}

export function joinRanges(ranges: readonly ByteRange[]): ByteRange[] {
  const joined: { start: number; length: number }[] = [];
  for (const { start, length } of ranges) {
    const last = joined.at(-1);
    if (last && last.start + last.length === start) last.length += length;
    else joined.push({ start, length });
  }
  return joined;
}
