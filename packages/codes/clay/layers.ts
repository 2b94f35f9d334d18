/**
 * The two views of a Clay stripe. C is what is stored. U, the uncoupled view, is C + γ·C' for a
 * symbol whose partner is C', and C for one without. Each layer of U is a Reed-Solomon codeword:
 *
 *     Σ 2^(i·place) · U[place] = 0   for i from 0 to r - 1
 *
 * Encoding, decoding and repair all find U at up to r places, a layer at a time, and go back to C.
 */
import { divide, multiply, power } from "../../kernel/index.js";
import { inverse, matrix, product } from "../algebra/matrix.js";
import { range } from "../algebra/sets.js";
import { type Builder, type Summand, type Value, ZERO } from "../builder.js";
import type { Grid } from "./grid.js";

/** Anything but 0 and 1 would do, but stored bytes depend on it. */
const GAMMA = 2;
const DETERMINANT = 1 ^ multiply(GAMMA, GAMMA);

/** Symbols by place, then by layer. */
type Symbols = readonly (readonly Value[] | undefined)[];

/** How U at a layer's unknown places follows from U at its known ones. */
interface Solution {
  readonly unknown: readonly number[];
  readonly known: readonly number[];
  readonly rows: readonly Uint8Array[];
}

function solutionFor(grid: Grid, unknown: readonly number[]): Solution {
  const known = range(grid.places).filter((place) => !unknown.includes(place));
  const checks = (places: readonly number[]): Uint8Array[] =>
    matrix(unknown.length, places.length, (i, j) => power(2, i * places[j]));
  return { unknown, known, rows: product(inverse(checks(unknown)), checks(known)) };
}

class LayerSolver {
  /** The places without stored symbols. */
  readonly absent: readonly number[];
  /** C by place and then layer: what was given, and what the layers solved so far add. */
  readonly found: Value[][];
  /** U at the unknown places, in the layers solved so far. */
  readonly #uncoupled: Value[][];
  readonly #builder: Builder;
  readonly #grid: Grid;
  readonly #stored: Symbols;

  constructor(builder: Builder, grid: Grid, chunks: ReadonlyMap<number, readonly Value[]>) {
    this.#builder = builder;
    this.#grid = grid;
    this.#stored = byPlace(grid, chunks);
    this.#uncoupled = range(grid.places).map(() => []);
    this.absent = range(grid.places).filter((place) => !this.#stored[place]);
    this.found = this.#stored.map((symbols) => [...(symbols ?? [])]);
  }

  /**
   * A known symbol with an absent partner needs that partner's U. It lies in a layer that marks
   * one absent place fewer, so this order has it ready.
   */
  inOrder(layers: readonly number[]): number[] {
    const score = (layer: number): number =>
      this.absent.filter((place) => this.#grid.marks(layer, place)).length;
    const scores = range(this.#grid.alpha).map(score);
    return layers.toSorted((a, b) => scores[a] - scores[b]);
  }

  solve(layer: number, { unknown, known, rows }: Solution): void {
    const sources = known.map((place) => this.#uncouple(place, layer));
    unknown.forEach((place, i) => {
      this.#uncoupled[place][layer] = this.#builder.sum(
        sources.map(({ value, coefficient = 1 }, j) => ({
          value,
          coefficient: multiply(coefficient, rows[i][j]),
        })),
      );
    });
    // Coupling each symbol as soon as it can be frees its scratch slot early.
    for (const place of unknown) this.#couple(place, layer);
  }

  /** A multiple of one symbol is left as such, to be folded into the layer's equations. */
  #uncouple(place: number, layer: number): Summand {
    const value = (this.#stored[place] as Value[])[layer];
    const partner = this.#grid.partner(place, layer);
    if (!partner) return { value };
    const storedPartner = this.#stored[partner.place]?.[partner.layer];
    const own = { value, coefficient: storedPartner ? 1 : DETERMINANT };
    const other = {
      value: storedPartner ?? this.#uncoupled[partner.place][partner.layer],
      coefficient: GAMMA,
    };
    if (own.value === ZERO) return other;
    return other.value === ZERO ? own : { value: this.#builder.sum([own, other]) };
  }

  /** Any two of a pair's four values, C and U at each end, give the others. */
  #couple(place: number, layer: number): void {
    const builder = this.#builder;
    const own = this.#uncoupled[place][layer];
    const partner = this.#grid.partner(place, layer);
    if (!partner) {
      this.found[place][layer] = own;
      return;
    }
    const stored = this.#stored[place]?.[layer];
    const storedPartner = this.#stored[partner.place]?.[partner.layer];
    const other = this.#uncoupled[partner.place][partner.layer];
    if (stored) {
      const scale = divide(1, GAMMA);
      this.found[partner.place][partner.layer] = builder.dot([scale, scale], [own, stored]);
    } else if (storedPartner) {
      this.found[place][layer] = builder.dot([1, GAMMA], [own, storedPartner]);
    } else if (other) {
      const [near, far] = [divide(1, DETERMINANT), divide(GAMMA, DETERMINANT)];
      this.found[place][layer] = builder.dot([near, far], [own, other]);
      this.found[partner.place][partner.layer] = builder.dot([far, near], [own, other]);
    }
  }
}

function byPlace(grid: Grid, chunks: ReadonlyMap<number, readonly Value[]>): Symbols {
  const zeros = new Array<Value>(grid.alpha).fill(ZERO);
  const stored = range(grid.places).map((place): Symbols[number] =>
    grid.isZero(place) ? zeros : undefined,
  );
  for (const [chunk, symbols] of chunks) stored[grid.placeOf(chunk)] = symbols;
  return stored;
}

/** All n chunks, from exactly k of them. */
export function completeStripe(
  builder: Builder,
  grid: Grid,
  chunks: ReadonlyMap<number, readonly Value[]>,
): Value[][] {
  const solver = new LayerSolver(builder, grid, chunks);
  const solution = solutionFor(grid, solver.absent);
  for (const layer of solver.inOrder(range(grid.alpha))) solver.solve(layer, solution);
  return range(grid.k + grid.r).map((chunk) => solver.found[grid.placeOf(chunk)]);
}

/**
 * Symbols by place, complete at the `targets`, from the layers that mark any target. The helpers
 * include the rest of each target's group. In a layer that marks just one target, the rest of that
 * group is coupled with symbols of layers that were not fetched. So U is unknown for the whole
 * group there, and solving for it gives the target's symbols in those other layers.
 */
export function regenerateChunks(
  builder: Builder,
  grid: Grid,
  targets: readonly number[],
  helpers: ReadonlyMap<number, readonly Value[]>,
): Value[][] {
  const solver = new LayerSolver(builder, grid, helpers);
  const withGroupOf = (target: number): number[] =>
    range(grid.places).filter(
      (place) => grid.groupOf(place) === grid.groupOf(target) || solver.absent.includes(place),
    );
  const alone = new Map(targets.map((target) => [target, solutionFor(grid, withGroupOf(target))]));
  const together = solutionFor(grid, solver.absent);
  for (const layer of solver.inOrder(grid.layersMarking(targets))) {
    const marked = targets.filter((target) => grid.marks(layer, target));
    solver.solve(layer, marked.length === 1 ? (alone.get(marked[0]) as Solution) : together);
  }
  return solver.found;
}
