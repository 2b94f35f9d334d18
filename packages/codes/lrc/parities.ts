/** The parities of a locally repairable code, and which losses they can make good. */
import { divide, multiply } from "../../kernel/index.js";
import { matrix, rank } from "../algebra/matrix.js";
import { range, splitEvenly } from "../algebra/sets.js";

export interface Shape {
  readonly k: number;
  /** Local groups, each with one parity. */
  readonly l: number;
  /** Global parities. */
  readonly g: number;
}

/** The non-zero values of half a byte. */
const NIBBLE_VALUES = 15;

export class Parities {
  /** The data chunks of each group. The parity of group i is chunk k + i. */
  readonly groups: readonly (readonly number[])[];
  /** The coefficients on the data of chunk k + i: the local parities, then the global ones. */
  readonly rows: readonly Uint8Array[];
  readonly #shape: Shape;

  constructor(shape: Shape) {
    const { k, l } = shape;
    this.#shape = shape;
    this.groups = splitEvenly(range(k), l);
    const local = matrix(l, k, (group, chunk) => Number(this.groups[group].includes(chunk)));
    this.rows = [...local, ...globalRows(shape, this.groups)];
  }

  /**
   * The fewest of the available parities that give the missing data, or undefined if all of them
   * do not. Local parities are taken first, which leaves at most g unknowns for an elimination.
   */
  needed(available: readonly number[]): number[] | undefined {
    const { k, l, g } = this.#shape;
    const present = new Array<boolean>(k + l + g).fill(false);
    for (const chunk of available) present[chunk] = true;
    const chosen: number[] = [];
    /** Each with the lost chunk that its local parity was spent on, if there is one. */
    const unknowns: { chunk: number; partner?: number }[] = [];
    this.groups.forEach((chunks, group) => {
      let partner: number | undefined;
      for (const chunk of chunks) {
        if (present[chunk]) continue;
        if (partner === undefined && present[k + group]) partner = chunk;
        else unknowns.push({ chunk, partner });
      }
      if (partner !== undefined) chosen.push(k + group);
    });

    const independent: Uint8Array[] = [];
    for (let parity = k + l; independent.length < unknowns.length; parity++) {
      if (parity === present.length) return undefined;
      if (!present[parity]) continue;
      const row = this.rows[parity - k];
      const reduced = new Uint8Array(unknowns.length);
      unknowns.forEach(({ chunk, partner }, i) => {
        reduced[i] = row[chunk] ^ (partner === undefined ? 0 : row[partner]);
      });
      if (rank([...independent, reduced]) === independent.length) continue;
      independent.push(reduced);
      chosen.push(parity);
    }
    return chosen;
  }
}

function globalRows({ k, l, g }: Shape, groups: readonly (readonly number[])[]): Uint8Array[] {
  if (l === 2 && g === 2 && groups[0].length <= NIBBLE_VALUES) {
    // With a half of the byte for each group, no sum within one group equals a sum in the other.
    const points = groups.flatMap((chunks, group) => chunks.map((_, i) => (i + 1) << (4 * group)));
    return [Uint8Array.from(points), Uint8Array.from(points, (point) => multiply(point, point))];
  }
  // Rows 1 to g of a Cauchy matrix whose row 0 is all ones, and so the sum of the local parities.
  return matrix(g, k, (row, chunk) => divide(k ^ chunk, (k + 1 + row) ^ chunk));
}
