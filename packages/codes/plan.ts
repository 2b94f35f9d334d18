import { bufferBytes, type Program } from "../kernel/index.js";
import { tailsOf, type Window } from "./lower.js";

/** What one chunk contributes to each stripe of a plan. */
export interface Source {
  readonly chunk: number;
  /** What is read from disk, in ascending order. */
  readonly windows: readonly Window[];
  /** Turns the windows, end to end, into the message. Without it they are the message. */
  readonly projection?: Program;
}

/** `program` takes one buffer for each source's message. Plans are shared: do not change one. */
export interface Plan {
  readonly sources: readonly Source[];
  readonly program: Program;
}

/** Its program gives one buffer for each lost chunk. */
export interface RepairPlan extends Plan {
  readonly lost: readonly number[];
  /** `decode` recovers the data and encodes it again. */
  readonly method: "regenerate" | "decode";
  /** After a functional repair, the code state of each rebuilt chunk. */
  readonly states?: readonly Uint8Array[];
}

export function messageBytes(source: Omit<Source, "chunk">, symbolBytes: number): number {
  return bufferBytes(source.projection?.outputs[0] ?? tailsOf(source.windows), symbolBytes);
}

export function downloadBytes(plan: Plan, symbolBytes: number): number {
  return plan.sources.reduce((sum, source) => sum + messageBytes(source, symbolBytes), 0);
}

export function diskBytes(plan: Plan, symbolBytes: number): number {
  return plan.sources.reduce(
    (sum, source) => sum + bufferBytes(tailsOf(source.windows), symbolBytes),
    0,
  );
}

/** The runs of neighbouring symbols that a helper needs of each stripe. */
export function separateReads({ windows }: Source): number {
  return windows.filter(({ symbol }, i) => symbol - 1 !== windows[i - 1]?.symbol).length;
}

export interface OperationCount {
  /** Non-zero coefficients, in the steps that are more than a copy. */
  readonly terms: number;
  /** Additions: one fewer than the terms of each step. */
  readonly xors: number;
}

export function countOperations(program: Program): OperationCount {
  let terms = 0;
  let xors = 0;
  for (const step of program.blocks.flatMap((block) => block.steps)) {
    if (step.terms.length === 1 && step.terms[0].coefficient === 1) continue;
    terms += step.terms.length;
    xors += Math.max(0, step.terms.length - 1);
  }
  return { terms, xors };
}
