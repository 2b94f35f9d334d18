/**
 * The equations of a LESS code. Its chunks form alpha + 1 groups, and each group has a sub-stripe:
 * a Reed-Solomon word with r checks that holds the whole group and one symbol of every other chunk.
 * Each symbol lies in two sub-stripes, so any alpha of them imply the last.
 */
import { power } from "../../kernel/index.js";
import { inverse, matrix, product } from "../algebra/matrix.js";
import { range, splitEvenly } from "../algebra/sets.js";
import type { Builder, Value } from "../builder.js";

export interface Shape {
  readonly k: number;
  readonly r: number;
  readonly alpha: number;
  /** The primitive element whose powers are the symbols' points. */
  readonly e: number;
}

/** One stored symbol. Check t of a sub-stripe weighs it by point^t. */
export interface Cell {
  readonly chunk: number;
  readonly symbol: number;
  readonly point: number;
}

/** By chunk and then symbol, with gaps for what is not known yet. */
export type Stripe = Value[][];

/** Chunks are numbered across the groups in turn, so a chunk's number also gives its group. */
export function pointOf({ alpha, e }: Omit<Shape, "k">, number: number, symbol: number): number {
  return power(e, number * alpha + symbol);
}

export function inSubStripe(alpha: number, index: number, group: number, symbol: number): boolean {
  return group === index || symbol === (index < alpha ? index : group);
}

export class SubStripes {
  readonly groups: readonly (readonly number[])[];
  /** For each group, the cells of its sub-stripe. */
  readonly cells: readonly (readonly Cell[])[];
  readonly #shape: Shape;

  constructor(shape: Shape) {
    const { k, r, alpha } = shape;
    this.#shape = shape;
    this.groups = splitEvenly(range(k + r), alpha + 1);
    const all = this.groups.flatMap((chunks, group) =>
      chunks.flatMap((chunk, member) =>
        range(alpha).map((symbol) => {
          const point = pointOf(shape, group + member * (alpha + 1), symbol);
          return { chunk, symbol, point, group };
        }),
      ),
    );
    this.cells = range(alpha + 1).map((index) =>
      all.filter(({ group, symbol }) => inSubStripe(alpha, index, group, symbol)),
    );
  }

  stripeOf(chunks: ReadonlyMap<number, readonly Value[]>): Stripe {
    return range(this.#shape.k + this.#shape.r).map((chunk) => [...(chunks.get(chunk) ?? [])]);
  }

  /** Fills the gaps of one sub-stripe, of which there must be exactly r. */
  solveOne(builder: Builder, stripe: Stripe, cells: readonly Cell[]): void {
    const [known, unknown] = [knownIn(stripe, cells), unknownIn(stripe, cells)];
    const rows = product(inverse(this.#checks(unknown)), this.#checks(known));
    fill(stripe, unknown, builder.apply(rows, valuesOf(stripe, known)));
  }

  /** All n chunks, from exactly k of them. */
  complete(builder: Builder, chunks: ReadonlyMap<number, readonly Value[]>): Stripe {
    const stripe = this.stripeOf(chunks);
    const open = new Set(this.cells);
    // A sub-stripe that can be solved alone takes about half the terms, and may free another.
    while (open.size > 1) {
      const ready = [...open].find((cells) => unknownIn(stripe, cells).length === this.#shape.r);
      if (!ready) {
        this.#solveTogether(builder, stripe, [...open].slice(1));
        break;
      }
      this.solveOne(builder, stripe, ready);
      open.delete(ready);
    }
    return stripe;
  }

  /** The code is MDS, so these sub-stripes have as many gaps as checks, and one solution. */
  #solveTogether(builder: Builder, stripe: Stripe, words: readonly (readonly Cell[])[]): void {
    const unknown = [...new Set(words.flatMap((cells) => unknownIn(stripe, cells)))];
    const syndromes = words.flatMap((cells) => {
      const known = knownIn(stripe, cells);
      return builder.apply(this.#checks(known), valuesOf(stripe, known));
    });
    const system = words.flatMap((cells) =>
      matrix(this.#shape.r, unknown.length, (t, i) =>
        cells.includes(unknown[i]) ? power(unknown[i].point, t) : 0,
      ),
    );
    fill(stripe, unknown, builder.apply(inverse(system), syndromes));
  }

  #checks(cells: readonly Cell[]): Uint8Array[] {
    return matrix(this.#shape.r, cells.length, (t, i) => power(cells[i].point, t));
  }
}

function knownIn(stripe: Stripe, cells: readonly Cell[]): Cell[] {
  return cells.filter(({ chunk, symbol }) => stripe[chunk][symbol]);
}

function unknownIn(stripe: Stripe, cells: readonly Cell[]): Cell[] {
  return cells.filter(({ chunk, symbol }) => !stripe[chunk][symbol]);
}

function valuesOf(stripe: Stripe, cells: readonly Cell[]): Value[] {
  return cells.map(({ chunk, symbol }) => stripe[chunk][symbol]);
}

function fill(stripe: Stripe, cells: readonly Cell[], values: readonly Value[]): void {
  cells.forEach(({ chunk, symbol }, i) => {
    stripe[chunk][symbol] = values[i];
  });
}
