import { callTimeoutMs, MAX_CALL_BYTES, OPEN_TIMEOUT_MS, READ_TOO_LARGE } from "../limits.js";
import type { MetadataOptions } from "../options.js";
import {
  type Batch,
  type Entry,
  type Incidents,
  MetadataError,
  type MetadataStore,
  RANGE_BYTES,
} from "../store.js";
import { formatAddress } from "../url-parts.js";
import { byteArray } from "./byte-arrays.js";
import { CallGroups } from "./call-groups.js";
import { maySettle, rangeMaySettle } from "./deferred.js";
import { nameOf, needsSettling } from "./draft.js";
import { serverHazards } from "./hazards.js";
import type { PostgresLocation } from "./location.js";
import {
  checkStanding,
  isUnprepared,
  prepare,
  type Server,
  type Standing,
  standingColumns,
} from "./schema.js";
import { Conflict, ServerLink } from "./server-link.js";
import { lostWrites, type Memory, type Run, Writer } from "./writer.js";

/** In keys. */
const GETS = { width: 2, weight: 1000 };
const RANGES = { width: 3, weight: 1 };
/** In conditions and changes, where each KiB of values counts as one more. */
const COMMITS = { width: 1, weight: 2000 };
const CLOSE_TIMEOUT_MS = 1000;

/** Each read has one row without a key, which tells whether its other rows can be used. */
const HEAD = (server: Server, unsettled: string): string =>
  `SELECT NULL::bytea AS key, NULL::bytea AS value, ${standingColumns(server)}, ${unsettled} AS unsettled`;
const UNSETTLED = `(SELECT place FROM regrow_deferred WHERE octet_length(changes) > 0
  ORDER BY place LIMIT 1) IS NOT NULL`;
const NO_HEAD = "NULL::bigint, NULL::boolean, NULL::boolean";

const GET = `
  SELECT key, CASE WHEN sum(octet_length(value)) OVER () <= ${MAX_CALL_BYTES} THEN value END, ${NO_HEAD}
  FROM regrow_entries WHERE key = ANY($1::bytea[])`;

/**
 * PostgreSQL would sort a whole range that its statistics show as small, as a queue's do just before it
 * fills. A limit that its planner cannot see makes it follow the index. The second limit shows it
 * how little work that is, or it would spend 10 ms compiling the query.
 */
const RANGE = ({ engine }: Server): string => `
  SELECT key, value, ${NO_HEAD} FROM (
    SELECT key, value, sum(octet_length(value)) OVER (ORDER BY key) AS upto FROM (
      SELECT key, value FROM regrow_entries WHERE key >= $1 AND key < $2 ORDER BY key
      LIMIT ${engine === "PostgreSQL" ? "(SELECT $3::bigint)" : "$3"}
    ) AS page ORDER BY key LIMIT $3
  ) AS counted WHERE upto - octet_length(value) < ${RANGE_BYTES}`;

interface Read {
  readonly text: (server: Server) => string;
  readonly values: unknown[];
  /** Deferred changes could alter what it reads. */
  readonly maySettle: boolean;
}

type Values = (Buffer | undefined)[];

interface ReadGroups {
  readonly gets: CallGroups<readonly Buffer[], Values>;
  readonly ranges: CallGroups<Read, Entry[]>;
}

export async function openPostgresStore(
  location: PostgresLocation,
  options: MetadataOptions,
): Promise<MetadataStore> {
  const store = new PostgresStore(location, options);
  await store.open();
  return store;
}

class PostgresStore implements MetadataStore {
  readonly #location: PostgresLocation;
  readonly #options: MetadataOptions;
  readonly #timeoutMs: number;
  readonly #link: ServerLink;
  readonly #memory: Memory = { sequence: 0, attempts: new Map(), lostWrites: false };
  /** Only the second takes the one row that all coordinators share, so puts never wait for that. */
  readonly #writers = [new Writer(this.#memory, false), new Writer(this.#memory, true)];
  #server: Server | undefined;
  #losses = 0;

  readonly #reads = this.#newReadGroups();
  /** Apart, since these may have to wait for settling. */
  readonly #counterReads = this.#newReadGroups();
  readonly #commits = new CallGroups<Batch, boolean>(
    COMMITS,
    async (batches, startedAtMs) =>
      (await this.#writers[0].commit(this.#runner(startedAtMs), batches)).outcomes,
  );
  readonly #settlings = new CallGroups<Batch | "settle" | "sequence", boolean | number>(
    COMMITS,
    (requests, startedAtMs) => this.#settleAll(requests, startedAtMs),
  );

  constructor(location: PostgresLocation, options: MetadataOptions) {
    this.#location = location;
    this.#options = options;
    this.#timeoutMs = callTimeoutMs(options);
    this.#link = new ServerLink(location, options);
  }

  async open(): Promise<void> {
    const { addresses, connectTimeoutMs } = this.#location;
    const timeoutMs = addresses.length * Math.max(OPEN_TIMEOUT_MS, connectTimeoutMs);
    try {
      await this.#link.run(
        async (session) => {
          this.#server = await prepare(session);
        },
        performance.now(),
        timeoutMs,
        this.#timeoutMs,
      );
    } catch (error) {
      this.#link.close();
      throw error;
    }
  }

  get(keys: readonly Buffer[]): Promise<Values> {
    return (keys.some(maySettle) ? this.#counterReads : this.#reads).gets.call(keys, keys.length);
  }

  async range(start: Buffer, end: Buffer, limit: number): Promise<Entry[]> {
    const read = {
      text: RANGE,
      values: [start, end, limit],
      maySettle: rangeMaySettle(start, end),
    };
    const entries = await (read.maySettle ? this.#counterReads : this.#reads).ranges.call(read);
    return entries.sort((a, b) => a.key.compare(b.key));
  }

  commit(batch: Batch): Promise<boolean> {
    const items = [...batch.conditions, ...batch.changes];
    const bytes = items.reduce((sum, it) => sum + ("value" in it ? (it.value?.length ?? 0) : 0), 0);
    const groups = needsSettling(batch) ? this.#settlings : this.#commits;
    return groups.call(batch, 1 + items.length + (bytes >> 10)) as Promise<boolean>;
  }

  sequence(): Promise<number> {
    return this.#settlings.call("sequence", 0) as Promise<number>;
  }

  incidents(): Incidents {
    return { reconnects: this.#link.reconnects, losses: this.#losses };
  }

  hazards(): Promise<string[]> {
    const hosts = this.#location.addresses.length;
    return this.#runner(performance.now())((...args) => serverHazards(...args, hosts));
  }

  async serverFigures(): Promise<undefined> {}

  /** Also clears up after processes that ended without closing. */
  async close(): Promise<void> {
    const text = `DELETE FROM regrow_writers
      WHERE id = ANY($1::text[]) OR used_at < now() - INTERVAL '7 days'`;
    const ids = this.#writers.map(({ id }) => id);
    if (this.#memory.attempts.size > 0) {
      await this.#link
        .run((session) => session.query(text, [ids]), performance.now(), CLOSE_TIMEOUT_MS)
        .catch(() => {});
    }
    this.#link.close();
  }

  #newReadGroups(): ReadGroups {
    return {
      gets: new CallGroups(GETS, (lists, startedAtMs) => this.#getAll(lists, startedAtMs)),
      ranges: new CallGroups(RANGES, async ([read], startedAtMs) => [
        await this.#read(read, startedAtMs),
      ]),
    };
  }

  /** Tables that have gone are made again: the store is then an empty one that has lost writes. */
  #runner(startedAtMs: number): Run {
    return (work) =>
      this.#link.run(
        async (session) => {
          const server = this.#server ?? (await prepare(session));
          this.#server = server;
          return work(session, server).catch((error) => {
            if (!isUnprepared(error)) throw error;
            this.#server = undefined;
            throw new Conflict(`its tables are missing: ${error.message}`);
          });
        },
        startedAtMs,
        this.#timeoutMs,
      );
  }

  async #read({ text, values, maySettle }: Read, startedAtMs: number): Promise<Entry[]> {
    type Row = Entry & Standing & { unsettled: boolean };
    const { head, entries } = await this.#runner(startedAtMs)(async (session, server) => {
      const all = `${HEAD(server, maySettle ? UNSETTLED : "false")} UNION ALL ${text(server)}`;
      const { rows } = await session.query<Row>(all, values);
      const head = rows.find(({ key }) => key === null) as Row;
      checkStanding(head);
      return { head, entries: rows.filter((row) => row !== head) };
    });
    if (!head.unsettled) return entries.map(({ key, value }) => ({ key, value }));
    await this.#settlings.call("settle", 0);
    return this.#read({ text, values, maySettle: false }, performance.now());
  }

  async #getAll(lists: (readonly Buffer[])[], startedAtMs: number): Promise<(Values | Error)[]> {
    const keys = lists.flat();
    const read = { text: () => GET, values: [byteArray(keys)], maySettle: keys.some(maySettle) };
    const entries = await this.#read(read, startedAtMs);
    if (entries[0]?.value === null) {
      if (lists.length === 1) return [new MetadataError(READ_TOO_LARGE)];
      const answers: (Values | Error)[] = [];
      for (const list of lists) answers.push(...(await this.#getAll([list], startedAtMs)));
      return answers;
    }
    const found = new Map(entries.map(({ key, value }) => [nameOf(key), value]));
    return lists.map((list) => {
      const values = list.map((key) => found.get(nameOf(key)));
      const bytes = values.reduce((sum, value) => sum + (value?.length ?? 0), 0);
      return bytes > MAX_CALL_BYTES ? new MetadataError(READ_TOO_LARGE) : values;
    });
  }

  async #settleAll(
    requests: (Batch | "settle" | "sequence")[],
    startedAtMs: number,
  ): Promise<(boolean | number | Error)[]> {
    const batches = requests.filter((request) => typeof request !== "string");
    const { outcomes, sequence } = await this.#writers[1].commit(
      this.#runner(startedAtMs),
      batches,
    );
    const memory = this.#memory;
    if (requests.includes("sequence") && memory.lostWrites) {
      this.#options.onWarning?.(
        lostWrites(this.#location.addresses.map(formatAddress).join()).message,
      );
      memory.attempts.clear();
      memory.lostWrites = false;
      this.#losses++;
    }
    if (!memory.lostWrites) memory.sequence = sequence;
    let next = 0;
    return requests.map((request) => (typeof request === "string" ? sequence : outcomes[next++]));
  }
}
