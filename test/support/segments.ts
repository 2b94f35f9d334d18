/** Segments in memory and in folders, and chunk sources that misbehave on request. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { crc32c } from "@node-rs/crc32";
import { afterAll } from "vitest";
import {
  ChunkFormat,
  chooseLayout,
  cutRanges,
  frameParts,
  Geometry,
  SegmentEncoder,
  SegmentReader,
} from "../../packages/chunk/index.js";
import { families, range, resolveCode } from "../../packages/codes/index.js";
import { seededBytes } from "./random.mjs";

/** One spec of each family. */
export const TYPICAL_SPECS = families.map(({ presets }) => presets[0]);

/** Gives new empty folders, which go when the test file ends. */
export function scratchFolders() {
  const root = mkdtempSync(join(tmpdir(), "regrow-chunks-"));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => mkdtempSync(join(root, "case-"));
}

/** Stripes of `words` words a symbol, so that a few of them take little data. */
export function smallLayout(spec, words, sizeOf) {
  const code = resolveCode(spec);
  const symbolBytes = words * code.wordBytes;
  const stripeBytes = symbolBytes * code.dataSymbols;
  const dataBytes = sizeOf(stripeBytes, symbolBytes);
  const { lastSymbolBytes } = chooseLayout(code, dataBytes && ((dataBytes - 1) % stripeBytes) + 1);
  return { code: code.spec, dataBytes, symbolBytes, lastSymbolBytes, blockBytes: 512 };
}

export function encodeSegment(layout, { seed = layout.code, data, segmentId, key } = {}) {
  const geometry = new Geometry(layout);
  data ??= seededBytes(seed, layout.dataBytes);
  segmentId ??= seededBytes(`id ${seed}`, 16);
  const dataOf = (stripe) =>
    data.subarray(stripe * geometry.stripeBytes, (stripe + 1) * geometry.stripeBytes);
  const encoder = new SegmentEncoder(segmentId, geometry, key);
  const frames = range(encoder.frameCount).map((stripe) => encoder.next(dataOf(stripe)));
  const indexes = range(geometry.code.n);
  const headerOf = (index) => ({ segmentId, index, layout, codeState: new Uint8Array() });
  return {
    geometry,
    code: geometry.code,
    data,
    dataOf,
    segmentId,
    headerOf,
    seal: encoder.seal(),
    table: frames.at(-1)[0].trailer.subarray(0, geometry.tableBytes),
    /** By stripe, and then by chunk. */
    symbols: frames.map((stripe) => stripe.map((frame) => frame.symbols)),
    files: indexes.map((i) => Buffer.concat(frames.flatMap((stripe) => frameParts(stripe[i])))),
  };
}

/** Two whole stripes and a short one. */
export function smallSegment(spec, options) {
  return encodeSegment(
    smallLayout(spec, 4, (stripeBytes) => 2 * stripeBytes + Math.ceil(stripeBytes / 3)),
    options,
  );
}

/** A chunk's file with other symbols, under checksums that match them. */
export function forgeChunk(segment, index, change, table = segment.table) {
  const format = new ChunkFormat(segment.headerOf(index));
  const frames = segment.symbols.map((chunks, stripe) =>
    format.frame(
      stripe,
      change(Buffer.from(chunks[index]), stripe),
      stripe === segment.symbols.length - 1 ? table : undefined,
    ),
  );
  return Buffer.concat(frames.flatMap(frameParts));
}

/** Makes the checksum that ends at `end` match the bytes before it, in place. */
export function reseal(bytes, end, start = 0) {
  bytes.writeUInt32BE(crc32c(bytes.subarray(start, end - 4)), end - 4);
  return bytes;
}

export function flipped(bytes, position, mask = 1) {
  const copy = Buffer.from(bytes);
  copy[position] ^= mask;
  return copy;
}

/** Leaves out a file that is undefined. */
export function writeChunks(folder, files) {
  mkdirSync(folder, { recursive: true });
  for (const [index, bytes] of files.entries()) {
    if (bytes) writeFileSync(join(folder, `${index}.chunk`), bytes);
  }
  return folder;
}

export async function collect(parts) {
  const list = [];
  for await (const part of parts) list.push(part);
  return Buffer.concat(list);
}

/**
 * A reader over sources in memory. By chunk, `quirks` may have `absent`, `doubtful`, `unchecked`, a
 * `table` of its own, `change(symbols, request)` to lie, and `before(request, signal)` to stall or fail.
 */
export function memoryReader(segment, quirks = {}, geometry = segment.geometry) {
  const log = { reads: [], doubted: new Set(), damaged: [] };
  const sourceOf = (index, quirk = {}) => ({
    index,
    label: `node-${index}`,
    isDoubtful: () => quirk.doubtful || log.doubted.has(index),
    doubt: () => log.doubted.add(index),
    async read(request, signal) {
      const { stripe, ranges, withTable, checkBytes } = request;
      const stored = Buffer.from(segment.symbols[stripe][index]);
      const bytes = cutRanges(quirk.change?.(stored, request) ?? stored, ranges);
      log.reads.push({ index, length: bytes.length, withTable, checkBytes, signal });
      await quirk.before?.(request, signal);
      const table = "table" in quirk ? quirk.table : segment.table;
      return { bytes, table: withTable ? table : undefined, checked: !quirk.unchecked };
    },
  });
  const reader = new SegmentReader({
    segmentId: segment.segmentId,
    geometry,
    root: segment.seal.root,
    sources: range(segment.code.n)
      .filter((index) => !quirks[index]?.absent)
      .map((index) => sourceOf(index, quirks[index])),
    onDamage: ({ index }) => log.damaged.push(index),
  });
  return { reader, log };
}

export function eachWith(chunks, quirk) {
  return Object.fromEntries(chunks.map((chunk) => [chunk, quirk]));
}
