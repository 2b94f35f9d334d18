/** A call is small if its request and its answer each have no more payload than this. */
export const SMALL_BYTES = 64 << 10;
export const MAX_BATCH_ITEMS = 256;
/** Well under the limit on a request, even with one more item of the largest size. */
const BATCH_BYTES = 256 << 10;

/** Gathers the items of one turn of the event loop into as few messages as it can. */
export class Batcher<Item> {
  readonly #send: (items: Item[]) => void;
  #items: Item[] = [];
  #bytes = 0;

  constructor(send: (items: Item[]) => void) {
    this.#send = send;
  }

  add(item: Item, bytes: number): void {
    if (this.#items.length === MAX_BATCH_ITEMS || this.#bytes + bytes > BATCH_BYTES) this.flush();
    if (this.#items.push(item) === 1) setImmediate(() => this.flush());
    this.#bytes += bytes;
  }

  flush(): void {
    const items = this.#items;
    [this.#items, this.#bytes] = [[], 0];
    if (items.length > 0) this.#send(items);
  }
}
