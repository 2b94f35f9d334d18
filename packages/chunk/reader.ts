import type { Plan, Source } from "../codes/index.js";
import { DamageError, ShortageError } from "../errors/index.js";
import type { ByteRange } from "../files/index.js";
import { release } from "../memory/index.js";
import type { ChunkSource } from "./chunk-source.js";
import { columnRanges, columnsFor } from "./columns.js";
import { correctStripe } from "./correct.js";
import { digest, digestSoon, stripeDigest, tableRoot } from "./digests.js";
import { type Geometry, joinRanges } from "./geometry.js";
import { cutRanges, decodeStripe, encodeStripe, execute } from "./stripe.js";
import { type FetchListener, isOpen, type Request, StripeFetch } from "./stripe-fetch.js";

/** Decodes to try against lying chunks: while there are more to fetch, and once there are none. */
const EARLY_TRIALS = 32;
const FINAL_TRIALS = 4096;

export interface ReaderOptions {
  readonly segmentId: Buffer;
  readonly geometry: Geometry;
  readonly root: Buffer;
  readonly sources: readonly ChunkSource[];
  /** Called at most once for each chunk that is found missing, damaged or wrong at its source. */
  readonly onDamage?: (source: ChunkSource, reason: string) => void;
}

/** Reads a segment from whichever of its chunks answer, in time, with the right bytes. */
export class SegmentReader {
  readonly geometry: Geometry;
  readonly #options: ReaderOptions;
  readonly #sources: Map<number, ChunkSource>;
  readonly #damaged = new Set<ChunkSource>();
  #table: Buffer | undefined;

  readonly #listener: FetchListener = {
    needsTable: () => !this.#table,
    onAnswer: (source, { table, checked }, askedForTable) => {
      if (!askedForTable || (table && this.#table?.equals(table))) return;
      const { segmentId, root } = this.#options;
      if (table && tableRoot(segmentId, this.geometry, table).equals(root)) {
        this.#table = Buffer.from(table);
      } else if (checked) this.#damage(source, "its digest table is damaged");
      else source.doubt();
    },
    onFailure: (source, error) => {
      if (error instanceof DamageError) this.#damage(source, error.message);
      else source.doubt();
    },
  };

  constructor(options: ReaderOptions) {
    this.geometry = options.geometry;
    this.#options = options;
    this.#sources = new Map(options.sources.map((source) => [source.index, source]));
  }

  /** The digest table, checked against the root. It is known once a stripe has been read. */
  get table(): Buffer | undefined {
    return this.#table;
  }

  /** A stripe's data, checked against its digest. */
  async readStripe(stripe: number, signal?: AbortSignal): Promise<Buffer> {
    this.geometry.requireStripe(stripe);
    const fetch = new StripeFetch(stripe, this.#listener, signal);
    try {
      const { plan, messages } = await this.#fetchPlan(fetch, ({ chunk, windows }) =>
        fetch.request(this.#source(chunk), this.geometry.ranges(chunk, stripe, windows)),
      );
      const expected = stripeDigest(this.#table ?? (await this.#fetchTable(fetch)), stripe);
      const data = decodeStripe(this.geometry, stripe, plan, messages);
      // Correcting needs to know what each chunk first sent, so they are kept until now.
      if ((await digestSoon(data)).equals(expected)) {
        messages.forEach(release);
        return data;
      }
      return await this.#correct(fetch, stripe, plan, expected, signal);
    } finally {
      fetch.close();
    }
  }

  /**
   * Part of a stripe's data. Where it is stored as it is on sound chunks, only it is fetched. Then
   * only checksums vouch for it: those of its blocks at the source, and another on its way.
   */
  async readPart(stripe: number, part: ByteRange, signal?: AbortSignal): Promise<Buffer> {
    this.geometry.requireStripe(stripe);
    const dataBytes = this.geometry.dataBytes(stripe);
    if (!(part.start >= 0 && part.length >= 0 && part.start + part.length <= dataBytes)) {
      throw new RangeError(`a part must lie within the stripe's ${dataBytes} bytes`);
    }
    const whole = part.length === dataBytes;
    const direct = whole ? undefined : await this.readStored(stripe, part, signal);
    return direct ?? cutRanges(await this.readStripe(stripe, signal), [part]);
  }

  /**
   * A range of the segment's data that has a digest of its own. That makes it safe to decode only
   * the columns that it lies in, from any chunks, where it cannot be read as it is stored.
   */
  async readSlice(slice: ByteRange, expected: Buffer, signal?: AbortSignal): Promise<Buffer> {
    const parts = this.geometry.partsOf(slice);
    const quick = await Promise.all(
      parts.map(
        async ({ stripe, part }) =>
          (await this.readStored(stripe, part, signal)) ??
          (await this.#readColumns(stripe, part, signal)) ??
          cutRanges(await this.readStripe(stripe, signal), [part]),
      ),
    );
    const bytes = quick.length === 1 ? quick[0] : Buffer.concat(quick);
    if (digest(bytes).equals(expected)) return bytes;
    // Only a whole stripe can show which chunk is wrong.
    const careful: Buffer[] = [];
    for (const { stripe, part } of parts) {
      careful.push(cutRanges(await this.readStripe(stripe, signal), [part]));
    }
    const corrected = Buffer.concat(careful);
    if (digest(corrected).equals(expected)) return corrected;
    throw new ShortageError(
      "its pack is sound, but its slice fails the digest that it was put with",
    );
  }

  async #fetchPlan(
    fetch: StripeFetch,
    ask: (source: Source) => Request,
  ): Promise<{ plan: Plan; messages: Buffer[] }> {
    const started = new Map<string, { plan: Plan; requests: Request[] }>();
    for (;;) {
      for (const { plan, requests } of started.values()) {
        if (requests.every((request) => request.state === "answered")) {
          return { plan, messages: requests.map((request) => request.bytes as Buffer) };
        }
      }
      const onTime = (request: Request): boolean => ["waiting", "answered"].includes(request.state);
      if (![...started.values()].some(({ requests }) => requests.every(onTime))) {
        const plan = this.#choosePlan(fetch);
        const key = String(plan.sources.map(({ chunk }) => chunk));
        if (!started.has(key)) {
          started.set(key, { plan, requests: plan.sources.map(ask) });
          continue;
        }
      }
      await fetch.change();
    }
  }

  /** Uses doubtful chunks only as needed, and late ones last of all. */
  #choosePlan(fetch: StripeFetch): Plan {
    const { code } = this.geometry;
    const rank = (source: ChunkSource): number => {
      if (fetch.isLate(source)) return 2;
      const answered = fetch.requests.some((r) => r.source === source && r.state === "answered");
      return !answered && this.#isDoubtful(source) ? 1 : 0;
    };
    const usable = this.#usable(fetch).sort((a, b) => rank(a) - rank(b));
    const sound = usable.filter((source) => rank(source) === 0).length;
    for (let count = sound; count <= usable.length; count++) {
      const plan = code.planDecode(usable.slice(0, count).map((source) => source.index));
      if (plan) return plan;
    }
    const needed = usable.length < code.k ? `${code.k} are needed` : "this set cannot be decoded";
    throw this.#shortage(fetch, `${usable.length} of ${code.n} chunks are left and ${needed}`);
  }

  async #fetchTable(fetch: StripeFetch): Promise<Buffer> {
    const requests = this.#usable(fetch).map((source) => fetch.request(source, []));
    while (!this.#table && requests.some(isOpen)) await fetch.change();
    if (!this.#table) throw this.#shortage(fetch, "no chunk has a sound digest table");
    return this.#table;
  }

  /**
   * Fetches the plan's chunks again, and two more at a time, until the wrong ones can be told from
   * the rest. These are checked on their way, so that the wire's faults are not taken for theirs.
   */
  async #correct(
    fetch: StripeFetch,
    stripe: number,
    plan: Plan,
    expectedDigest: Buffer,
    signal?: AbortSignal,
  ): Promise<Buffer> {
    const { geometry } = this;
    const first = plan.sources.map(({ chunk }) => this.#source(chunk));
    const rest = this.#usable(fetch).filter((source) => !first.includes(source));
    const requests: Request[] = [];
    for (let next = [...first, ...rest.splice(0, 2)]; ; next = rest.splice(0, 2)) {
      for (const source of next) {
        const length = geometry.shape(source.index, stripe).payloadBytes;
        requests.push(fetch.request(source, [{ start: 0, length }], { checkBytes: true }));
      }
      while (requests.some((request) => request.state === "waiting")) await fetch.change();
      const answered = requests.filter((request) => request.state === "answered");
      const chunks = new Map(answered.map((r) => [r.source.index, r.bytes as Buffer]));
      const last = rest.length === 0 && !requests.some(isOpen);
      const suspects = { geometry, stripe, expectedDigest, chunks };
      const data = await correctStripe(suspects, last ? FINAL_TRIALS : EARLY_TRIALS, signal);
      if (data) {
        this.#blame(fetch, encodeStripe(geometry, stripe, data));
        return data;
      }
      if (last) {
        const labels = answered.map((request) => request.source.label).join(", ");
        throw this.#shortage(
          fetch,
          `stripe ${stripe} fails its digest: too many of ${labels} are wrong`,
        );
      }
      if (rest.length === 0 && requests.some(isOpen)) await fetch.change();
    }
  }

  #blame(fetch: StripeFetch, truth: readonly Buffer[]): void {
    for (const { source, ranges, bytes, checked } of fetch.requests) {
      if (!bytes || bytes.equals(cutRanges(truth[source.index], ranges))) continue;
      if (checked) this.#damage(source, "it gave wrong bytes under matching checksums");
      else source.doubt();
    }
  }

  /** Undefined unless the part is stored as it is, on sound chunks that answer in time. */
  async readStored(
    stripe: number,
    part: ByteRange,
    signal?: AbortSignal,
  ): Promise<Buffer | undefined> {
    const pieces = this.#storedPieces(stripe, part);
    if (!pieces) return undefined;
    const fetch = new StripeFetch(stripe, { ...this.#listener, needsTable: () => false }, signal);
    try {
      const requests = [...pieces].map(([chunk, list]) =>
        fetch.request(this.#source(chunk), joinRanges(list), { checkBytes: true }),
      );
      while (!requests.every((request) => request.state === "answered")) {
        if (requests.some(({ state }) => state === "late" || state === "failed")) return undefined;
        await fetch.change();
      }
      if (!requests.every((request) => request.checked)) return undefined;
      const result = Buffer.allocUnsafe(part.length);
      [...pieces.values()].forEach((list, i) => {
        let at = 0;
        for (const { target, length } of list) {
          at += (requests[i].bytes as Buffer).copy(result, target, at, at + length);
        }
        release(requests[i].bytes as Buffer);
      });
      return result;
    } finally {
      fetch.close();
    }
  }

  async #readColumns(
    stripe: number,
    part: ByteRange,
    signal?: AbortSignal,
  ): Promise<Buffer | undefined> {
    const columns = columnsFor(this.geometry, stripe, part);
    if (!columns) return undefined;
    const fetch = new StripeFetch(stripe, { ...this.#listener, needsTable: () => false }, signal);
    try {
      const { plan, messages } = await this.#fetchPlan(fetch, (source) => {
        const ranges = columnRanges(this.geometry, stripe, source, columns.ranges);
        return fetch.request(this.#source(source.chunk), ranges);
      });
      return cutRanges(execute(plan.program, part.length, messages)[0], columns.decoded);
    } finally {
      fetch.close();
    }
  }

  /** By chunk, the ascending ranges that hold the part, and where in the part each belongs. */
  #storedPieces(stripe: number, part: ByteRange): Map<number, Piece[]> | undefined {
    const symbolBytes = this.geometry.symbolBytes(stripe);
    const pieces = new Map<number, Piece[]>();
    const found = new Set<number>();
    let foundBytes = 0;
    for (const { dataSymbol, chunk, symbol } of this.geometry.code.dataCopies) {
      const symbolStart = dataSymbol * symbolBytes;
      const from = Math.max(part.start, symbolStart);
      const length = Math.min(part.start + part.length, symbolStart + symbolBytes) - from;
      const source = this.#sources.get(chunk);
      if (length <= 0 || found.has(dataSymbol) || !source || this.#isDoubtful(source)) continue;
      const start = this.geometry.shape(chunk, stripe).symbolStarts[symbol] + from - symbolStart;
      if (!pieces.has(chunk)) pieces.set(chunk, []);
      pieces.get(chunk)?.push({ start, length, target: from - part.start });
      found.add(dataSymbol);
      foundBytes += length;
    }
    return foundBytes === part.length ? pieces : undefined;
  }

  #source(chunk: number): ChunkSource {
    return this.#sources.get(chunk) as ChunkSource;
  }

  #isDoubtful(source: ChunkSource): boolean {
    return source.isDoubtful() || this.#damaged.has(source);
  }

  #usable(fetch: StripeFetch): ChunkSource[] {
    return [...this.#sources.values()].filter((source) => !fetch.failures.has(source.index));
  }

  #damage(source: ChunkSource, reason: string): void {
    if (this.#damaged.has(source)) return;
    this.#damaged.add(source);
    this.#options.onDamage?.(source, reason);
  }

  #shortage(fetch: StripeFetch, summary: string): ShortageError {
    const causes = this.geometry.code.chunkTails.flatMap((_, chunk) => {
      const source = this.#sources.get(chunk);
      if (!source) return [`chunk ${chunk} is missing`];
      const failure = fetch.failures.get(chunk);
      return failure ? [`${source.label}: ${failure.message}`] : [];
    });
    return new ShortageError(causes.length > 0 ? `${summary} (${causes.join("; ")})` : summary);
  }
}

interface Piece extends ByteRange {
  readonly target: number;
}
