/** What a code costs, measured on its own plans. */
import { bufferBytes, type Program, runProgram } from "../kernel/index.js";
import { range } from "./algebra/sets.js";
import { cutSetBound } from "./bound.js";
import type { Code } from "./code.js";
import { countOperations, diskBytes, downloadBytes, separateReads } from "./plan.js";

/** Tails are weighed against a stripe of this much data. */
const STRIPE_BYTES = 4 << 20;
/** Work is counted, in units of `sizeOf`, and not timed: every machine gives the same figures. */
const REPAIR_WORK = 600_000;
const MAX_REPAIRS = 24;
const UPDATE_WORK = 12_000_000;
const MIN_UPDATES = 8;
const BYTES_PER_WORK = 16;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

export interface Spread {
  readonly mean: number;
  readonly worst: number;
}

export interface Costs {
  readonly spec: string;
  readonly n: number;
  readonly k: number;
  readonly d: number;
  readonly tolerance: number;
  /** Bytes stored for each byte of data, tails included. */
  readonly overhead: number;
  /** The most symbols that a chunk has in a stripe. */
  readonly alpha: number;
  /** Whether all the data can be read without decoding. */
  readonly systematic: boolean;
  readonly xorOnly: boolean;
  /** Multiply-adds or XORs for each byte of data. */
  readonly encodeOperations: number;
  /** Of one chunk from all the others. Figures are for each byte lost. */
  readonly repair: {
    readonly download: Spread;
    readonly disk: Spread;
    /** The mean number of helpers, and the separate runs of symbols that each needs of a stripe. */
    readonly helpers: number;
    readonly reads: Spread;
    /** At the helpers and the newcomer together. */
    readonly operations: number;
    /** The cut-set bound with the code's d helpers, and with n-1. */
    readonly bound: number;
    readonly boundWithAllHelpers: number;
    /** If fewer than n, the figures are estimates. */
    readonly chunksMeasured: number;
  };
}

export interface Profile extends Costs {
  readonly dataSymbols: number;
  /** For each byte of data, in a read without chunk 0. */
  readonly decodeOperations: number;
  /** The stored symbols that depend on one data symbol, out of `symbolsMeasured` data symbols. */
  readonly update: Spread & { readonly symbolsMeasured: number };
}

export function profileCode(code: Code): Profile {
  const { n, dataSymbols } = code;
  const decodeTerms = termsOf(code.planDecode(range(1, n))?.program);
  return {
    ...measureCosts(code, REPAIR_WORK),
    dataSymbols,
    decodeOperations: decodeTerms / dataSymbols,
    update: measureUpdates(code),
  };
}

/** About what it takes to build the code, or one of its plans. */
export function sizeOf(code: Code): number {
  return termsOf(code.encodeProgram) + code.storedSymbols;
}

export function overheadOf(code: Code): number {
  const symbolBytes = STRIPE_BYTES / code.dataSymbols;
  const tailBytes = sum(code.chunkTails.flat());
  return (code.storedSymbols + tailBytes / symbolBytes) / code.dataSymbols;
}

export function measureCosts(code: Code, work: number): Costs {
  const { spec, n, k, d, tolerance, dataSymbols, encodeProgram } = code;
  return {
    spec,
    n,
    k,
    d,
    tolerance,
    overhead: overheadOf(code),
    alpha: Math.max(...code.chunkTails.map((tails) => tails.length)),
    systematic: new Set(code.dataCopies.map((copy) => copy.dataSymbol)).size === dataSymbols,
    xorOnly: encodeProgram.blocks.every(({ steps }) =>
      steps.every(({ terms }) => terms.every(({ coefficient }) => coefficient === 1)),
    ),
    encodeOperations: termsOf(encodeProgram) / dataSymbols,
    repair: measureRepairs(code, Math.min(MAX_REPAIRS, Math.floor(work / sizeOf(code)))),
  };
}

function measureRepairs(code: Code, most: number): Costs["repair"] {
  const symbolBytes = Math.ceil(STRIPE_BYTES / code.dataSymbols);
  const repairs = sampleChunks(code, most).map(({ chunk, weight }) => {
    const plan = code.planSoleRepair(chunk);
    const programs = [plan.program, ...plan.sources.map((source) => source.projection)];
    return {
      weight,
      lost: code.chunkBytes(chunk, symbolBytes),
      download: downloadBytes(plan, symbolBytes),
      disk: diskBytes(plan, symbolBytes),
      operations: sum(programs.map(termsOf)) * symbolBytes,
      helpers: plan.sources.length,
      reads: sum(plan.sources.map(separateReads)),
      mostReads: Math.max(...plan.sources.map(separateReads)),
    };
  });
  const total = (field: keyof (typeof repairs)[number]): number =>
    sum(repairs.map((repair) => repair.weight * repair[field]));
  const spread = (field: "download" | "disk"): Spread => ({
    mean: total(field) / total("lost"),
    worst: Math.max(...repairs.map((repair) => repair[field] / repair.lost)),
  });
  return {
    download: spread("download"),
    disk: spread("disk"),
    helpers: total("helpers") / code.n,
    reads: {
      mean: total("reads") / total("helpers"),
      worst: Math.max(...repairs.map((repair) => repair.mostReads)),
    },
    operations: total("operations") / total("lost"),
    bound: cutSetBound(code),
    boundWithAllHelpers: cutSetBound(code, code.n - 1),
    chunksMeasured: repairs.length,
  };
}

/** Chunks with data and without repair differently, so each kind is sampled, from end to end. */
export function sampleChunks(code: Code, most: number): { chunk: number; weight: number }[] {
  if (most >= code.n) return range(code.n).map((chunk) => ({ chunk, weight: 1 }));
  const withData = new Set(code.dataCopies.map(({ chunk }) => chunk));
  const kinds = [[...withData], range(code.n).filter((chunk) => !withData.has(chunk))];
  return kinds.flatMap((chunks) => {
    const share = Math.round((most * chunks.length) / code.n);
    const count = Math.min(chunks.length, Math.max(2, share));
    return range(count).map((i) => ({
      chunk: chunks[Math.round((i * (chunks.length - 1)) / Math.max(1, count - 1))],
      weight: chunks.length / count,
    }));
  });
}

/** Encodes a stripe that is zero but for one byte: terms can cancel, so counting them is wrong. */
function measureUpdates(code: Code): Profile["update"] {
  const { dataSymbols, wordBytes, chunkTails } = code;
  const data = Buffer.alloc(dataSymbols * wordBytes);
  const chunks = chunkTails.map((tails) => Buffer.alloc(bufferBytes(tails, wordBytes)));
  const work = sizeOf(code) + sum(chunks.map(({ length }) => length)) / BYTES_PER_WORK;
  const most = Math.max(MIN_UPDATES, Math.floor(UPDATE_WORK / work));
  // An even stride could fall in step with the code's own structure.
  const scattered = (i: number): number => Math.floor(((i * GOLDEN_RATIO) % 1) * dataSymbols);
  const sample = most >= dataSymbols ? range(dataSymbols) : new Set(range(most).map(scattered));
  const counts = [...sample].map((changed) => {
    data.fill(0)[changed * wordBytes] = 1;
    runProgram(code.encodeProgram, wordBytes, [data], chunks);
    const copies = code.dataCopies.filter(({ dataSymbol }) => dataSymbol === changed).length;
    return copies + sum(chunks.map((bytes, i) => nonZeroSymbols(bytes, chunkTails[i], wordBytes)));
  });
  return {
    mean: sum(counts) / counts.length,
    worst: Math.max(...counts),
    symbolsMeasured: counts.length,
  };
}

function nonZeroSymbols(bytes: Buffer, tails: readonly number[], symbolBytes: number): number {
  let count = 0;
  let end = 0;
  for (const tail of tails) {
    let at = end;
    end += symbolBytes + tail;
    while (at < end && bytes[at] === 0) at++;
    if (at < end) count++;
  }
  return count;
}

function termsOf(program: Program | undefined): number {
  return program ? countOperations(program).terms : 0;
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
