/** What runs on the hashing thread. Every batch is answered, in the order in which they came. */
import { type MessagePort, parentPort } from "node:worker_threads";
import { type DigestName, type DigestValues, Hashers } from "./hashers.js";

export interface Batch {
  readonly stream: number;
  readonly names: readonly DigestName[];
  /** Moves to the thread, and comes back with the answer. */
  readonly memory: ArrayBuffer;
  readonly length: number;
  readonly last: boolean;
}

export interface Hashed {
  readonly memory: ArrayBuffer;
  /** After a stream's last batch. */
  readonly values?: DigestValues;
}

const port = parentPort as MessagePort;
const streams = new Map<number, Hashers>();

port.on("message", ({ stream, names, memory, length, last }: Batch) => {
  const hashers = streams.get(stream) ?? new Hashers(names);
  hashers.update(Buffer.from(memory, 0, length));
  if (last) streams.delete(stream);
  else streams.set(stream, hashers);
  const answer: Hashed = { memory, values: last ? hashers.end() : undefined };
  port.postMessage(answer, [memory]);
});
