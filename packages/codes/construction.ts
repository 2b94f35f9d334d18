/**
 * What a family of codes provides. A code never touches bytes: it writes equations between
 * symbolic values into a Builder, and `Code` turns those into plans and programs.
 *
 * One stripe of `pm-msr:n=6,k=3,d=4` has 6 data symbols, and each chunk has alpha = 2:
 *
 *     data      a b c d e f
 *     chunk     0    1    2    3    4    5
 *     symbols   a b  c d  e f  p q  r s  t u
 *
 * `encode` returns those six lists. To repair chunk 3 from helpers 0, 1, 2 and 4, `assist` turns
 * each helper's two symbols into a message of beta = 1, and `rebuild` turns the four messages into
 * p and q. Whatever an output does not depend on is dropped, so the equations alone decide which
 * symbols, and which windows of them, are read from disk and sent.
 */
import type { Builder, Value } from "./builder.js";

export interface Construction {
  /** The number of chunks. */
  readonly n: number;
  /** Any k chunks give the data back, unless `canRecover` says otherwise. */
  readonly k: number;
  /** The most helpers that a repair uses. It sets the cut-set bound that the code is held to. */
  readonly d: number;
  /** B: the data symbols in a stripe. */
  readonly dataSymbols: number;
  /** A symbol's size must be a multiple of this. Default 1. */
  readonly wordBytes?: number;
  /** Its repairs give chunks new coefficients. Such a code may use only XOR, without offsets. */
  readonly functional?: boolean;
  /**
   * Given by a code without tails whose encoder is slow to build: the symbols of each chunk, and a
   * bound on the encoder's terms. The encoder then waits for its first use, which spares the nodes.
   */
  readonly size?: { readonly alpha: number; readonly encodeTerms: number };

  /**
   * Each chunk's symbols. Their number and tails define the chunk's layout. Where one is a data
   * value itself, that data is read from there without decoding.
   */
  encode(builder: Builder, data: readonly Value[]): Value[][];

  /** The data, from the chunks that `decodeSet` chose, keyed by index in ascending order. */
  decode(builder: Builder, chunks: ReadonlyMap<number, readonly Value[]>): Value[];

  /** Which of these ascending, sufficient chunks `decode` is given. Default: the first k. */
  decodeSet?(available: readonly number[]): readonly number[];

  /** For a code that is not MDS. Any `tolerance` losses are recoverable; more may be. */
  readonly partial?: {
    readonly tolerance: number;
    canRecover(available: readonly number[]): boolean;
  };

  /**
   * A way to rebuild the `lost` chunks (ascending) that downloads no more than decoding does, or
   * undefined if there is none from `available`, which is in order of preference and may be too
   * few to decode from. Given only the helpers that it chose, it must do as well again.
   */
  repair?(lost: readonly number[], available: readonly number[]): RepairScheme | undefined;

  /**
   * Names the wrong chunks in a stripe of one-byte symbols, given more than k of its chunks of
   * which at most ⌊(given - k) / 2⌋ are wrong. Undefined if it cannot tell; with more wrong it
   * may return anything.
   */
  locate?(chunks: ReadonlyMap<number, Uint8Array>): number[] | undefined;
}

export interface RepairScheme {
  readonly helpers: readonly number[];
  /** A helper's message, from its own symbols. Default: those symbols that `rebuild` uses. */
  assist?(builder: Builder, helper: number, symbols: readonly Value[]): Value[];
  /** The lost chunks' symbols, from the messages in the order of `helpers`. */
  rebuild(builder: Builder, messages: readonly (readonly Value[])[]): Value[][];
  /** Functional repair only: the code state of each rebuilt chunk. */
  readonly states?: readonly Uint8Array[];
}

/** By chunk index, the coefficients that functional repair gave a chunk. Others are as encoded. */
export type CodeStates = ReadonlyMap<number, Uint8Array>;

export type Settings = Readonly<Record<string, number | string>>;

export interface Parameter {
  /** In lower case. */
  readonly name: string;
  readonly about: string;
  readonly optional?: boolean;
  /** The words that it may be. Without them, it is a whole number. */
  readonly choices?: readonly string[];
  /**
   * For the ranking of codes: the values to try for n chunks of which k decode, the cheapest repair
   * first. `n`, `k`, `r` and `d` have their usual meanings without it, and others their defaults.
   * `tolerance` is the losses to survive, which only a code that is not MDS can trade.
   */
  preferred?(n: number, k: number, tolerance: number): readonly number[];
}

/**
 * `Given` has the parameters as typed, with optional ones perhaps absent. `Settled` has every
 * default spelled out; it is what gets stored, so its meaning never changes.
 */
export interface Family<Given = Settings, Settled = Settings> {
  readonly name: string;
  readonly summary: string;
  /** Authors and title. */
  readonly paper: string;
  /** In the order of the canonical spec. */
  readonly parameters: readonly Parameter[];
  /** Recommended specs, the most typical first. */
  readonly presets: readonly string[];
  /**
   * Checks the rules with `rule` and `requireSize`, and fills in the defaults. It must be quick:
   * the search for the nearest valid spec calls it thousands of times.
   */
  settle(given: Given): Settled;
  build(settings: Settled, states: CodeStates): Construction;
}

/** Erases a family's own settings types, which the spec parser upholds from `parameters`. */
export function defineFamily<Given, Settled = Given>(family: Family<Given, Settled>): Family {
  return family as unknown as Family;
}
