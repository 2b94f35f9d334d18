import { setTimeout as sleep } from "node:timers/promises";
import type { RedisLocation } from "../location.js";
import { type Address, formatAddress } from "../url-parts.js";
import {
  type Access,
  Connection,
  isTransient,
  Misconfiguration,
  Refusal,
  toFields,
} from "./connection.js";
import type { GroupView, Member, Report } from "./quorum.js";

const POLL_INTERVAL_MS = 400;
const SILENCE_MS = 1000;

/**
 * Keeps asking every listed Sentinel about the group. ioredis's Sentinel connector believes the
 * first that answers, and tells nothing of the replicas.
 */
export class Sentinels {
  readonly #location: RedisLocation;
  readonly #access: Access;
  readonly #onReport: () => void;
  readonly #reports = new Map<string, Report>();
  readonly #failures = new Map<string, { text: string; transient: boolean }>();
  readonly #connections = new Map<string, Connection>();
  readonly #closed = new AbortController();
  readonly #firstPolls: Promise<unknown>;

  constructor(location: RedisLocation, access: Access, onReport: () => void) {
    this.#location = location;
    this.#access = access;
    this.#onReport = onReport;
    const polls = location.addresses.map(async (address) => {
      await this.#poll(address);
      void this.#keepPolling(address);
    });
    this.#firstPolls = Promise.all(polls);
  }

  get view(): GroupView {
    return {
      reports: [...this.#reports.values()],
      listedSentinels: this.#location.addresses.length,
      nowMs: performance.now(),
    };
  }

  /** The report from the latest failover that any Sentinel knows of. */
  get newest(): Report | undefined {
    return [...this.#reports.values()].sort(
      (a, b) => b.epoch - a.epoch || b.askedAtMs - a.askedAtMs,
    )[0];
  }

  async primary(): Promise<Address> {
    await this.#firstPolls;
    const report = this.newest;
    if (report !== undefined) return report.primary;
    const failures = [...this.#failures.values()];
    // Sorted, so that the same failures always read the same.
    const causes = failures.map(({ text }) => text).sort();
    const text = `no Sentinel names a primary for ${this.#location.group} (${causes.join("; ")})`;
    throw failures.some(({ transient }) => transient)
      ? new Error(text)
      : new Misconfiguration(text);
  }

  close(): void {
    this.#closed.abort();
    for (const connection of this.#connections.values()) connection.close();
  }

  async #keepPolling(address: Address): Promise<void> {
    const { signal } = this.#closed;
    while (await sleep(POLL_INTERVAL_MS, true, { signal }).catch(() => false)) {
      await this.#poll(address);
    }
  }

  async #poll(address: Address): Promise<void> {
    const name = formatAddress(address);
    try {
      let connection = this.#connections.get(name);
      if (connection === undefined || connection.failure !== undefined) {
        connection = new Connection(address, this.#access, SILENCE_MS);
        this.#connections.set(name, connection);
        await connection.connect();
        await authenticateIfAsked(connection);
      }
      this.#reports.set(name, await ask(connection, this.#location.group));
      this.#failures.delete(name);
      this.#onReport();
    } catch (error) {
      const { message } = error as Error;
      this.#failures.set(name, {
        text: error instanceof Refusal ? `${name}: ${message}` : message,
        // A Sentinel that is being set up does not know the group yet.
        transient: isTransient(error as Error) || message.startsWith("ERR No such master"),
      });
      this.#connections.get(name)?.close();
    }
  }
}

/** Sentinels often have no password although their servers do. */
async function authenticateIfAsked(connection: Connection): Promise<void> {
  try {
    await connection.text("PING");
  } catch (error) {
    if (!(error instanceof Refusal) || error.code !== "NOAUTH") throw error;
    await connection.authenticate();
  }
}

async function ask(connection: Connection, group: string): Promise<Report> {
  const askedAtMs = performance.now();
  // During a failover the first reply still describes the old primary; the second names the new.
  const [monitored, [host, port], replicas] = await Promise.all([
    connection.text<string[]>("SENTINEL", "MASTER", group).then(toFields),
    connection.text<string[]>("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group),
    connection.text<string[][]>("SENTINEL", "REPLICAS", group),
  ]);
  return {
    askedAtMs,
    epoch: Number(monitored["config-epoch"]),
    primary: { host, port: Number(port) },
    doubted:
      monitored.ip === host &&
      monitored.port === port &&
      /s_down|failover_in_progress/.test(monitored.flags),
    members: [monitored, ...replicas.map(toFields)].map(toMember),
    sentinelCount: Number(monitored["num-other-sentinels"]) + 1,
  };
}

function toMember(fields: Record<string, string>): Member {
  const priority = fields["slave-priority"];
  return {
    address: { host: fields.ip, port: Number(fields.port) },
    runId: fields.runid,
    down: fields.flags.includes("s_down"),
    priority: priority === undefined ? undefined : Number(priority),
  };
}
