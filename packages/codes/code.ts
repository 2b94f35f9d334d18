import { LRUCache } from "lru-cache";
import { bufferBytes, type Program } from "../kernel/index.js";
import { combinations, range } from "./algebra/sets.js";
import { Builder, type Value } from "./builder.js";
import type { Construction, RepairScheme } from "./construction.js";
import { lower, tailsOf } from "./lower.js";
import { countOperations, type Plan, type RepairPlan, type Source } from "./plan.js";
import { MAX_PROGRAM_TERMS } from "./rules.js";

/** A stored symbol that is a data symbol, unchanged. */
export interface DataCopy {
  readonly dataSymbol: number;
  readonly chunk: number;
  readonly symbol: number;
}

interface Encoder {
  readonly chunkTails: readonly (readonly number[])[];
  readonly dataCopies: readonly DataCopy[];
  readonly program: Program;
}

function buildEncoder(construction: Construction): Encoder {
  const builder = new Builder();
  const data = builder.inputs(new Array(construction.dataSymbols).fill(0));
  const chunks = construction.encode(builder, data);
  return {
    chunkTails: chunks.map(tailsOf),
    dataCopies: chunks.flatMap((values, chunk) =>
      values.flatMap((value, symbol) =>
        data[value.id] === value ? [{ dataSymbol: value.id, chunk, symbol }] : [],
      ),
    ),
    program: lower(builder, { inputs: [data], outputs: chunks, skipCopies: true }).program,
  };
}

/** One cache serves all codes. Its size is counted in terms, of about 60 bytes each. */
const plans = new LRUCache<string, Plan>({
  max: 4096,
  maxSize: MAX_PROGRAM_TERMS,
  sizeCalculation: ({ sources, program }) =>
    sources.reduce(
      (sum, { windows, projection }) =>
        sum + 2 * windows.length + (projection ? countOperations(projection).terms : 0),
      1 + countOperations(program).terms,
    ),
});
/** Under a code that is not MDS, a margin takes a search over sets of losses. */
const margins = new LRUCache<string, number>({ max: 4096 });
let codesMade = 0;

/** A code with all its parameters fixed. It answers with plans, and does no I/O. */
export class Code {
  /** Canonical, with every default spelled out. */
  readonly spec: string;
  readonly n: number;
  readonly k: number;
  readonly d: number;
  /** Any this many chunks may be lost. */
  readonly tolerance: number;
  readonly dataSymbols: number;
  /** Of one stripe, over all chunks. */
  readonly storedSymbols: number;
  readonly wordBytes: number;
  readonly functional: boolean;
  /** For each chunk, the tail of each of its symbols. */
  readonly chunkTails: readonly (readonly number[])[];
  /** At least the terms of `encodeProgram`, known without building it. */
  readonly encodeTermsBound: number;
  readonly locate: Construction["locate"];
  readonly #construction: Construction;
  readonly #cachePrefix = codesMade++;
  #builtEncoder: Encoder | undefined;

  constructor(spec: string, construction: Construction) {
    this.spec = spec;
    this.#construction = construction;
    this.n = construction.n;
    this.k = construction.k;
    this.d = construction.d;
    this.tolerance = construction.partial?.tolerance ?? this.n - this.k;
    this.dataSymbols = construction.dataSymbols;
    this.wordBytes = construction.wordBytes ?? 1;
    this.functional = construction.functional ?? false;
    this.locate = construction.locate?.bind(construction);

    const { size } = construction;
    this.chunkTails = size
      ? range(this.n).map(() => new Array<number>(size.alpha).fill(0))
      : this.#encoder.chunkTails;
    this.storedSymbols = this.chunkTails.flat().length;
    this.encodeTermsBound = size?.encodeTerms ?? countOperations(this.encodeProgram).terms;
  }

  get #encoder(): Encoder {
    this.#builtEncoder ??= buildEncoder(this.#construction);
    return this.#builtEncoder;
  }

  /** Every stored copy of a data symbol, by chunk and then symbol. */
  get dataCopies(): readonly DataCopy[] {
    return this.#encoder.dataCopies;
  }

  /** From the data to one buffer for each chunk. It leaves `dataCopies` for the caller to fill. */
  get encodeProgram(): Program {
    return this.#encoder.program;
  }

  /** The bytes that a chunk holds of one stripe. */
  chunkBytes(chunk: number, symbolBytes: number): number {
    return bufferBytes(this.chunkTails[chunk], symbolBytes);
  }

  canRecover(available: readonly number[]): boolean {
    const chunks = this.#ascending(available);
    if (this.n - chunks.length <= this.tolerance) return true;
    return chunks.length >= this.k && (this.#construction.partial?.canRecover(chunks) ?? false);
  }

  /** How many more losses these chunks are sure to survive; -1 if the data is already gone. */
  margin(available: readonly number[]): number {
    if (!this.canRecover(available)) return -1;
    if (available.length === this.n) return this.tolerance;
    if (!this.#construction.partial) return available.length - this.k;
    const key = `${this.#cachePrefix} ${available}`;
    const margin = margins.get(key) ?? this.#searchMargin(available);
    margins.set(key, margin);
    return margin;
  }

  /** Its program gives the stripe's data in one buffer. Undefined if the chunks are too few. */
  planDecode(available: readonly number[]): Plan | undefined {
    if (!this.canRecover(available)) return undefined;
    const chosen = this.#decodeSet(available);
    return this.#cached(`decode ${chosen}`, () =>
      this.#plan({ helpers: chosen, rebuild: (b, chunks) => [this.#decode(b, chosen, chunks)] }),
    );
  }

  /**
   * `available` is in order of preference. With `exact`, a chunk is rebuilt as it was even if the
   * code could repair it functionally. Undefined if the chunks are too few.
   */
  planRepair(
    lostChunks: readonly number[],
    available: readonly number[],
    { exact = false } = {},
  ): RepairPlan | undefined {
    const lost = this.#ascending(lostChunks);
    if (lost.length === 0 || lost.some((chunk) => available.includes(chunk))) {
      throw new RangeError(`cannot repair chunks [${lost}] from chunks [${available}]`);
    }
    const recoverable = this.canRecover(available);
    return this.#cached(`repair ${lost} from ${available} ${exact}`, (): RepairPlan | undefined => {
      const scheme = this.#construction.repair?.(lost, available);
      if (scheme && !(exact && scheme.states)) {
        return { ...this.#plan(scheme), lost, method: "regenerate", states: scheme.states };
      }
      if (!recoverable) return undefined;
      const chosen = this.#decodeSet(available);
      const rebuild: RepairScheme["rebuild"] = (builder, chunks) => {
        const all = this.#construction.encode(builder, this.#decode(builder, chosen, chunks));
        return lost.map((chunk) => all[chunk]);
      };
      return { ...this.#plan({ helpers: chosen, rebuild }), lost, method: "decode" };
    });
  }

  /** Moves a chunk: it is its own sole helper. */
  planCopy(chunk: number): RepairPlan {
    const lost = this.#ascending([chunk]);
    return this.#cached(`copy ${chunk}`, () => ({
      ...this.#plan({ helpers: lost, rebuild: (_, [symbols]) => [[...symbols]] }),
      lost,
      method: "regenerate" as const,
    }));
  }

  /** The repair of one chunk when all the others are there. */
  planSoleRepair(lost: number): RepairPlan {
    const others = range(this.n).filter((chunk) => chunk !== lost);
    return this.planRepair([lost], others) as RepairPlan;
  }

  #searchMargin(available: readonly number[]): number {
    const sure = Math.max(0, this.tolerance - (this.n - available.length));
    for (let more = sure + 1; more <= available.length - this.k; more++) {
      for (const gone of combinations(available, more)) {
        if (!this.canRecover(available.filter((chunk) => !gone.includes(chunk)))) return more - 1;
      }
    }
    return available.length - this.k;
  }

  #ascending(chunks: readonly number[]): number[] {
    const sorted = chunks.toSorted((a, b) => a - b);
    const valid = (chunk: number, i: number): boolean =>
      Number.isInteger(chunk) && chunk >= 0 && chunk < this.n && chunk !== sorted[i - 1];
    if (!sorted.every(valid)) {
      throw new RangeError(`[${chunks}] are not distinct chunks of ${this.spec}`);
    }
    return sorted;
  }

  #decodeSet(available: readonly number[]): readonly number[] {
    const chunks = this.#ascending(available);
    return this.#construction.decodeSet?.(chunks) ?? chunks.slice(0, this.k);
  }

  #decode(builder: Builder, chosen: readonly number[], symbols: readonly (readonly Value[])[]) {
    const chunks = new Map(chosen.map((chunk, i) => [chunk, symbols[i]]));
    const stored = new Map<number, Value>();
    for (const { dataSymbol, chunk, symbol } of this.dataCopies) {
      const value = chunks.get(chunk)?.[symbol];
      if (value && !stored.has(dataSymbol)) stored.set(dataSymbol, value);
    }
    const decoded =
      stored.size < this.dataSymbols ? this.#construction.decode(builder, chunks) : [];
    return range(this.dataSymbols).map(
      (dataSymbol) => stored.get(dataSymbol) ?? decoded[dataSymbol],
    );
  }

  #plan(scheme: RepairScheme): Plan {
    const assisted = scheme.assist && scheme.helpers.map((helper) => this.#assist(scheme, helper));
    const builder = new Builder();
    const inputs = scheme.helpers.map((helper, i) =>
      builder.inputs(assisted?.[i].tails ?? this.chunkTails[helper]),
    );
    const outputs = scheme.rebuild(builder, inputs);
    const { program, windows } = lower(builder, { inputs, outputs, trimInputs: !assisted });
    const sources = scheme.helpers.map(
      (chunk, i): Source => assisted?.[i].source ?? { chunk, windows: windows[i] },
    );
    // A helper with nothing to send has no slots, so dropping it renumbers none.
    return {
      sources: sources.filter((_, i) => program.inputs[i].length > 0),
      program: { ...program, inputs: program.inputs.filter((tails) => tails.length > 0) },
    };
  }

  #assist(scheme: RepairScheme, chunk: number): { source: Source; tails: number[] } {
    const builder = new Builder();
    const symbols = builder.inputs(this.chunkTails[chunk]);
    const message = scheme.assist?.(builder, chunk, symbols) ?? [];
    const lowered = lower(builder, { inputs: [symbols], outputs: [message], trimInputs: true });
    const [windows] = lowered.windows;
    const unchanged =
      message.length === windows.length &&
      message.every((value, i) => value === symbols[windows[i].symbol]);
    const source = unchanged ? { chunk, windows } : { chunk, windows, projection: lowered.program };
    return { source, tails: tailsOf(message) };
  }

  #cached<P extends Plan | undefined>(key: string, make: () => P): P {
    const fullKey = `${this.#cachePrefix} ${key}`;
    let plan = plans.get(fullKey) as P | undefined;
    if (!plan) {
      plan = make();
      if (plan) plans.set(fullKey, plan);
    }
    return plan;
  }
}
