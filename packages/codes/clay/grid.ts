/**
 * Where a Clay code's symbols lie. Its chunks fill a grid of t groups with q = d - k + 1 places in
 * each: the data, then as many all-zero places as the grid needs to be full, then the parities.
 * A layer is the index of a symbol in its chunk. Read as t base-q digits, most significant first,
 * it marks one place in each group.
 */
import { mod } from "../algebra/integers.js";
import { range } from "../algebra/sets.js";

export interface Shape {
  readonly k: number;
  readonly r: number;
  readonly d: number;
}

/** One symbol of the grid. */
export interface Vertex {
  readonly place: number;
  readonly layer: number;
}

export class Grid {
  readonly k: number;
  readonly r: number;
  readonly q: number;
  readonly places: number;
  readonly groups: number;
  /** The layers: q^t. */
  readonly alpha: number;
  readonly #zeroPlaces: number;

  constructor({ k, r, d }: Shape) {
    this.k = k;
    this.r = r;
    this.q = d - k + 1;
    this.#zeroPlaces = mod(-(k + r), this.q);
    this.places = k + r + this.#zeroPlaces;
    this.groups = this.places / this.q;
    this.alpha = this.q ** this.groups;
  }

  placeOf(chunk: number): number {
    return chunk < this.k ? chunk : chunk + this.#zeroPlaces;
  }

  isZero(place: number): boolean {
    return place >= this.k && place < this.k + this.#zeroPlaces;
  }

  groupOf(place: number): number {
    return Math.floor(place / this.q);
  }

  /**
   * The symbol that this one is coupled with: at the place that its layer marks in its group, in
   * the layer that marks its own place instead. A symbol at a marked place has none.
   */
  partner(place: number, layer: number): Vertex | undefined {
    const stride = this.q ** (this.groups - 1 - this.groupOf(place));
    const distance = (Math.floor(layer / stride) % this.q) - (place % this.q);
    if (distance === 0) return undefined;
    return { place: place + distance, layer: layer - distance * stride };
  }

  marks(layer: number, place: number): boolean {
    return this.partner(place, layer) === undefined;
  }

  /** The layers that mark any of these places. */
  layersMarking(places: readonly number[]): number[] {
    return range(this.alpha).filter((layer) => places.some((place) => this.marks(layer, place)));
  }
}
