/**
 * A content is encrypted in blocks, each by itself, so that a range costs at most two more. A block
 * is bound to its part's number, to its place in the part, and to whether it is the part's last.
 */
import { RegrowError } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { unwrap, WRAPPING_BYTES, wrapInParts } from "./keys.js";

export const BLOCK_BYTES = 64 << 10;
const STORED_BLOCK_BYTES = BLOCK_BYTES + WRAPPING_BYTES;

interface Span {
  readonly start: number;
  readonly end: number;
}

interface Block {
  readonly purpose: string;
  readonly plainStart: number;
  readonly storedStart: number;
  readonly storedBytes: number;
}

/** These two are of one part. */
export function storedSizeOf(plainSize: number): number {
  return plainSize + WRAPPING_BYTES * Math.ceil(plainSize / BLOCK_BYTES);
}

export function plainSizeOf(storedSize: number): number {
  return Math.max(0, storedSize - WRAPPING_BYTES * Math.ceil(storedSize / STORED_BLOCK_BYTES));
}

function purposeOf(part: number, index: number, isLast: boolean): string {
  return `block ${part} ${index}${isLast ? " last" : ""}`;
}

/** `part` is 0 for an object that is put whole. A piece is not used once the next is asked for. */
export async function* encryptStream(
  key: Buffer,
  part: number,
  pieces: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer, void> {
  // A block waits here until it is known whether it is the last.
  let held: Buffer | undefined;
  let [length, index] = [0, 0];
  const encrypt = (block: Buffer[], isLast: boolean): Buffer[] =>
    wrapInParts(key, purposeOf(part, index++, isLast), block);
  const heldBytes = (): Buffer[] => (held && length > 0 ? [held.subarray(0, length)] : []);
  for await (const piece of pieces) {
    let at = 0;
    while (length + piece.length - at > BLOCK_BYTES) {
      const end = at + BLOCK_BYTES - length;
      yield* encrypt([...heldBytes(), piece.subarray(at, end)], false);
      [at, length] = [end, 0];
    }
    const needed = length + piece.length - at;
    if (!held || held.length < needed) {
      const larger = Buffer.allocUnsafe(held ? BLOCK_BYTES : needed);
      held?.copy(larger, 0, 0, length);
      held = larger;
    }
    length += piece.copy(held, length, at);
  }
  if (length > 0) yield* encrypt(heldBytes(), true);
}

/** The blocks from the one that holds the plain offset `from`, to the end of the object. */
function* blocksFrom(runs: readonly wire.PartRun[], from: number): Generator<Block, void> {
  let [plainBase, storedBase] = [0, 0];
  for (const { firstNumber, count, size } of runs) {
    const [plainSize, blocks] = [plainSizeOf(size), Math.ceil(size / STORED_BLOCK_BYTES)];
    const first = plainSize > 0 ? Math.max(0, Math.floor((from - plainBase) / plainSize)) : count;
    for (let part = first; part < count; part++) {
      const [plainStart, storedStart] = [plainBase + part * plainSize, storedBase + part * size];
      for (let i = Math.max(0, Math.floor((from - plainStart) / BLOCK_BYTES)); i < blocks; i++) {
        yield {
          purpose: purposeOf(firstNumber + part, i, i === blocks - 1),
          plainStart: plainStart + i * BLOCK_BYTES,
          storedStart: storedStart + i * STORED_BLOCK_BYTES,
          storedBytes: Math.min(STORED_BLOCK_BYTES, size - i * STORED_BLOCK_BYTES),
        };
      }
    }
    [plainBase, storedBase] = [plainBase + count * plainSize, storedBase + count * size];
  }
}

function blockAt(runs: readonly wire.PartRun[], offset: number): Block {
  for (const block of blocksFrom(runs, offset)) return block;
  throw new RegrowError("DAMAGED", "the object's parts are shorter than its size");
}

/** The stored bytes that it takes to decrypt these plain ones. */
export function storedSpanOf(runs: readonly wire.PartRun[], { start, end }: Span): Span {
  if (start >= end) return { start: 0, end: 0 };
  const last = blockAt(runs, end - 1);
  return { start: blockAt(runs, start).storedStart, end: last.storedStart + last.storedBytes };
}

/**
 * Returns a function that takes the bytes of the stored span in order, however they are cut, and
 * gives the plain bytes that they complete. No byte is given before its block is authenticated.
 */
export function decryptSpan(
  key: Buffer,
  runs: readonly wire.PartRun[],
  { start, end }: Span,
): (stored: Buffer) => Buffer[] {
  const blocks = blocksFrom(runs, start);
  let block: Block | undefined;
  let held: Buffer | undefined;
  let length = 0;
  return (stored) => {
    const found: Buffer[] = [];
    for (let at = 0; at < stored.length; ) {
      block ??= blocks.next().value as Block;
      const { purpose, plainStart, storedBytes } = block;
      let bytes = stored.subarray(at, at + storedBytes - length);
      at += bytes.length;
      if (bytes.length < storedBytes) {
        held ??= Buffer.allocUnsafe(STORED_BLOCK_BYTES);
        length += bytes.copy(held, length);
        if (length < storedBytes) break;
        bytes = held.subarray(0, length);
      }
      const plain = unwrap(key, purpose, bytes);
      if (!plain) throw new RegrowError("DAMAGED", `the bytes at ${plainStart} fail to decrypt`);
      found.push(plain.subarray(Math.max(0, start - plainStart), end - plainStart));
      [block, length] = [undefined, 0];
    }
    return found;
  };
}
