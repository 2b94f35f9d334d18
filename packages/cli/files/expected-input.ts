/** A pipe that breaks looks like one that has ended, so only its sender knows what should come. */
import { createHash } from "node:crypto";
import { RegrowError } from "../../errors/index.js";

export interface ExpectedInput {
  readonly size?: number;
  /** In lower-case hex. */
  readonly sha256?: string;
}

/** Passes the pieces on, and fails in place of ending if they differ, so that no put commits them. */
export async function* checkInput(
  pieces: AsyncIterable<Buffer>,
  { size, sha256 }: ExpectedInput,
): AsyncGenerator<Buffer> {
  const hash = sha256 === undefined ? undefined : createHash("sha256");
  let bytes = 0;
  for await (const piece of pieces) {
    bytes += piece.length;
    if (size !== undefined && bytes > size) throw mismatch(`is longer than --size ${size}`);
    hash?.update(piece);
    yield piece;
  }
  if (size !== undefined && bytes < size)
    throw mismatch(`ended after ${bytes} bytes, short of --size ${size}`);
  const digest = hash?.digest("hex");
  if (digest !== sha256) throw mismatch(`of ${bytes} bytes has SHA-256 ${digest}, not ${sha256}`);
}

function mismatch(how: string): RegrowError {
  return new RegrowError("PRECONDITION_FAILED", `the input ${how}; nothing was stored`);
}
