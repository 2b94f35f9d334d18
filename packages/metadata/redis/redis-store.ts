import { randomUUID } from "node:crypto";
import {
  COUNTER_OVERFLOW,
  callTimeoutMs,
  NOT_A_COUNTER,
  newerLayout,
  OPEN_TIMEOUT_MS,
  READ_TOO_LARGE,
} from "../limits.js";
import type { RedisLocation } from "../location.js";
import type { MetadataOptions } from "../options.js";
import {
  type Batch,
  type Entry,
  type Incidents,
  MetadataError,
  type MetadataStore,
  type ServerFigures,
} from "../store.js";
import type { Argument } from "./connection.js";
import { readFigures } from "./figures.js";
import { groupHazards, serverHazards } from "./hazards.js";
import { type LinkSettings, PrimaryLink, type Request, type Session } from "./primary-link.js";
import {
  COMMIT,
  DATA_KEYS,
  encodeBatch,
  GET,
  LAYOUT,
  RANGE,
  RECEIPTS_PREFIX,
  type Script,
  type Status,
} from "./scripts.js";

type Reply<T> = [status: Buffer, sequence: number, payload: T];

export async function openRedisStore(
  location: RedisLocation,
  options: MetadataOptions,
): Promise<MetadataStore> {
  const [{ tls, onWarning }, timeoutMs] = [options, callTimeoutMs(options)];
  if (tls !== undefined && location.kind === "redis") {
    throw new MetadataError("TLS settings were given, but redis:// is plain text; use rediss://");
  }
  const { username, password } = location;
  const store = new RedisStore(location, {
    access: { username, password, tls: location.kind === "rediss" ? (tls ?? {}) : tls },
    timeoutMs,
    warn: (message) => onWarning?.(message),
  });
  try {
    await store.checkLayout();
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

class RedisStore implements MetadataStore {
  readonly #link: PrimaryLink;
  readonly #settings: LinkSettings;
  readonly #commitKeys = [...DATA_KEYS, RECEIPTS_PREFIX + randomUUID()];
  /** The numbers of the batches that may yet be resent, oldest first. */
  readonly #unsettled = new Set<number>();
  #batchCount = 0;
  /** The highest sequence seen durable. A store below it has lost writes. */
  #floor = 0;
  #losses = 0;

  constructor(location: RedisLocation, settings: LinkSettings) {
    this.#link = new PrimaryLink(location, settings);
    this.#settings = settings;
  }

  async checkLayout(): Promise<void> {
    await this.#run({ send: read(GET, []), timeoutMs: OPEN_TIMEOUT_MS });
  }

  async get(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    const send = read<(Buffer | null)[]>(GET, keys);
    const [, , values] = await this.#run({ send, assurance: "current" });
    return values.map((value) => value ?? undefined);
  }

  async range(start: Buffer, end: Buffer, limit: number): Promise<Entry[]> {
    const send = read<[Buffer[], Buffer[]]>(RANGE, [start, end, limit]);
    const [, , [keys, values]] = await this.#run({ send, assurance: "current" });
    return keys.map((key, i) => ({ key, value: values[i] }));
  }

  async commit(batch: Batch): Promise<boolean> {
    const number = ++this.#batchCount;
    const items = encodeBatch(batch);
    const send = (session: Session): Promise<Reply<undefined>> => {
      const [oldest] = this.#unsettled;
      const args = [session.number, number, oldest, this.#floor, ...items];
      return evaluate(session, COMMIT, this.#commitKeys, args);
    };
    this.#unsettled.add(number);
    try {
      const [status, sequence] = await this.#run({ send, assurance: "durable", writes: true });
      this.#floor = Math.max(this.#floor, sequence);
      return status.toString() === "ok";
    } finally {
      this.#unsettled.delete(number);
    }
  }

  async sequence(): Promise<number> {
    const floor = this.#floor;
    // Durable, or an ordinary failover could take back a number that nodes have been told.
    const [, sequence] = await this.#run({ send: read(GET, []), assurance: "durable" });
    if (sequence < floor) {
      this.#settings.warn(this.#lostWrites(floor, sequence));
      this.#floor = sequence;
      this.#losses++;
    }
    this.#floor = Math.max(this.#floor, sequence);
    return sequence;
  }

  incidents(): Incidents {
    return { reconnects: this.#link.sessionCount, losses: this.#losses };
  }

  async hazards(): Promise<string[]> {
    const { sentinels } = this.#link;
    const found = await Promise.all([
      this.#link.run({ send: (s) => serverHazards(s.connection, sentinels !== undefined) }),
      sentinels === undefined ? [] : groupHazards(sentinels, this.#settings.access),
    ]);
    return found.flat();
  }

  serverFigures(): Promise<ServerFigures> {
    const link = this.#link;
    return link.run({ send: ({ connection }) => readFigures(connection, link.sentinels?.newest) });
  }

  async close(): Promise<void> {
    this.#link.close();
  }

  async #run<T>(request: Request<Reply<T>>): Promise<Reply<T>> {
    const reply = await this.#link.run(request);
    const [status, sequence, payload] = reply;
    // These three hide whether an earlier copy of a resent batch was applied.
    const unsure = { outcomeUnknown: request.writes };
    switch (status.toString() as Status) {
      case "ok":
      case "conflict":
        return reply;
      case "layout":
        throw new MetadataError(newerLayout(String(payload), LAYOUT), unsure);
      case "damaged":
        throw new MetadataError(
          `${this.#link.description} has lost part of ${DATA_KEYS.join(", ")}; ` +
            "restore it, or delete all three and run `regrow recover`",
          unsure,
        );
      case "superseded":
        throw new MetadataError("the batch was sent on an abandoned connection", {
          ...unsure,
          transient: true,
        });
      case "rolled-back":
        throw new MetadataError(this.#lostWrites(this.#floor, sequence), { transient: true });
      case "too-large":
        throw new MetadataError(READ_TOO_LARGE);
      case "not-a-counter":
        throw new MetadataError(NOT_A_COUNTER);
      case "overflow":
        throw new MetadataError(COUNTER_OVERFLOW);
    }
  }

  #lostWrites(from: number, to: number): string {
    return `${this.#link.description} has lost writes: its sequence went back from ${from} to ${to}`;
  }
}

function read<T>(script: Script, args: readonly Argument[]): Request<Reply<T>>["send"] {
  return (session) => evaluate(session, script, DATA_KEYS, args);
}

function evaluate<T>(
  { connection }: Session,
  script: Script,
  keys: readonly string[],
  args: readonly Argument[],
): Promise<Reply<T>> {
  return connection.binary("EVALSHA", [script.sha, keys.length, ...keys, ...args]);
}
