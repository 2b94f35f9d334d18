/**
 * Nearly every batch adds to the same few counters, and appends to one log. Were those rows changed
 * in place, each transaction would wait for the fsync of the one before. So a transaction only
 * inserts such changes as a row of regrow_deferred. Whoever next needs one of those keys _settles_
 * the rows: applies them in order, and deletes them.
 */
import type { Change } from "../store.js";

export type Deferred = Extract<Change, { kind: "add" | "append" }>;

const [COUNTER, LOG] = Buffer.from("#+");
const SHARED_RANGES = [
  [Buffer.of(COUNTER), Buffer.of(COUNTER + 1)],
  [Buffer.of(LOG), Buffer.of(LOG + 1)],
];
/** The kind, the length of the key, and an amount or the length of a value. */
const HEAD_BYTES = 11;

/** Whether changes to the key are deferred: it begins with "#", or is "+". */
export function isShared(key: Buffer): boolean {
  return key[0] === COUNTER || (key[0] === LOG && key.length === 1);
}

/** Whether settling could change the key: it is a shared one, or an entry of the log. */
export function maySettle(key: Buffer): boolean {
  return key[0] === COUNTER || key[0] === LOG;
}

export function rangeMaySettle(start: Buffer, end: Buffer): boolean {
  return SHARED_RANGES.some(([from, to]) => start.compare(to) < 0 && end.compare(from) > 0);
}

export function encodeDeferred(changes: readonly Deferred[]): Buffer {
  return Buffer.concat(
    changes.flatMap((change) => {
      const head = Buffer.alloc(HEAD_BYTES);
      head[0] = Number(change.kind === "append");
      head.writeUInt16BE(change.key.length, 1);
      head.writeDoubleBE(change.kind === "add" ? change.amount : change.value.length, 3);
      return change.kind === "add" ? [head, change.key] : [head, change.key, change.value];
    }),
  );
}

export function* decodeDeferred(bytes: Buffer): Generator<Deferred> {
  for (let at = 0; at < bytes.length; ) {
    const [appends, number] = [bytes[at] === 1, bytes.readDoubleBE(at + 3)];
    const keyEnd = at + HEAD_BYTES + bytes.readUInt16BE(at + 1);
    const key = bytes.subarray(at + HEAD_BYTES, keyEnd);
    at = appends ? keyEnd + number : keyEnd;
    yield appends
      ? { kind: "append", key, value: bytes.subarray(keyEnd, at) }
      : { kind: "add", key, amount: number };
  }
}
