/** Runs programs on one stripe. */
import type { Code, Plan } from "../codes/index.js";
import type { ByteRange } from "../files/index.js";
import { bufferBytes, type Program, runProgram } from "../kernel/index.js";
import type { Geometry } from "./geometry.js";

/** For a program that writes every slot of its outputs. */
export function execute(
  program: Program,
  symbolBytes: number,
  inputs: readonly Buffer[],
): Buffer[] {
  const outputs = program.outputs.map((tails) =>
    Buffer.allocUnsafe(bufferBytes(tails, symbolBytes)),
  );
  runProgram(program, symbolBytes, inputs, outputs);
  return outputs;
}

/** Each chunk's symbols, in new buffers. `data` is exactly the code's data symbols. */
export function encodeSymbols(code: Code, data: Buffer, symbolBytes: number): Buffer[] {
  const chunks = execute(code.encodeProgram, symbolBytes, [data]);
  let position = { chunk: -1, symbol: 0, start: 0 };
  for (const { dataSymbol, chunk, symbol } of code.dataCopies) {
    if (chunk !== position.chunk) position = { chunk, symbol: 0, start: 0 };
    while (position.symbol < symbol) {
      position.start += symbolBytes + code.chunkTails[chunk][position.symbol++];
    }
    data.copy(
      chunks[chunk],
      position.start,
      dataSymbol * symbolBytes,
      (dataSymbol + 1) * symbolBytes,
    );
  }
  return chunks;
}

/** A stripe's data with the zeros that fill its last symbols. */
export function padStripe(geometry: Geometry, stripe: number, data: Buffer): Buffer {
  const length = geometry.symbolBytes(stripe) * geometry.code.dataSymbols;
  return data.length === length ? data : Buffer.concat([data], length);
}

export function encodeStripe(geometry: Geometry, stripe: number, data: Buffer): Buffer[] {
  const padded = padStripe(geometry, stripe, data);
  return encodeSymbols(geometry.code, padded, geometry.symbolBytes(stripe));
}

/** The stripe's data, without padding, and not yet checked against its digest. */
export function decodeStripe(
  geometry: Geometry,
  stripe: number,
  plan: Plan,
  messages: readonly Buffer[],
): Buffer {
  const [padded] = execute(plan.program, geometry.symbolBytes(stripe), messages);
  return padded.subarray(0, geometry.dataBytes(stripe));
}

export function cutRanges(bytes: Buffer, ranges: readonly ByteRange[]): Buffer {
  const parts = ranges.map(({ start, length }) => bytes.subarray(start, start + length));
  return parts.length === 1 ? parts[0] : Buffer.concat(parts);
}
