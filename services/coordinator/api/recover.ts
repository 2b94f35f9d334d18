/** Rebuilds the metadata from the newest copy that a node holds. It can be run again if cut short. */

import { pause } from "../../../packages/cancellation/index.js";
import { hasErrorCode, RegrowError } from "../../../packages/errors/index.js";
import type { Change } from "../../../packages/metadata/index.js";
import { compareMarks, newId, type wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import type { NodeRecord, Segment } from "../policy/records.js";
import type { Database } from "../state/database.js";
import type { Table } from "../state/table.js";
import {
  Buckets,
  Counter,
  changeLists,
  JOURNALED_TABLES,
  Journal,
  Nodes,
  Segments,
} from "../state/tables.js";
import { counterChanges, derivedChanges } from "../state/transaction.js";

const PROBE_TIMEOUT_MS = 3000;
const READ_TIMEOUT_MS = 6 * 3_600_000;
/** Time for every running node to call, after a coordinator has just started. */
const GATHER_MS = 2500;
const RECORDS_PER_BATCH = 16;
const MAX_FORMER_IDS = 8;

interface Copy {
  readonly nodeId: string;
  readonly address: string;
  readonly mark: wire.JournalMark | null | undefined;
}

export async function recover(
  context: Context,
  { force }: wire.RecoverRequest,
): Promise<wire.RecoverResponseInput> {
  const { views, log } = context;
  await pause(GATHER_MS, context.stopping);
  const { fence, visitors } = await views.fresh();
  const db = context.db.pinned();
  if (!fence) {
    throw new RegrowError(
      "CONFLICT",
      "there is nothing to recover: no node has found the metadata wrong",
    );
  }
  const clusterId = db.cluster.fence ? db.cluster.id : commonestCluster(visitors);
  const members = visitors.filter((visitor) => visitor.clusterId === clusterId);
  const answers = await probe(context, members);
  const copies = answers
    .filter((copy): copy is Copy & { mark: wire.JournalMark } => copy.mark?.clusterId === clusterId)
    .sort((a, b) => compareMarks(b.mark, a.mark));
  if (!force) requireQuorum(copies[0]?.mark, copies);

  const old = db.cluster;
  const epoch = 1 + Math.max(old.epoch, copies[0]?.mark.epoch ?? 0, ...members.map((m) => m.epoch));
  const formerIds =
    old.id === clusterId ? old.formerIds : [old.id, ...old.formerIds].slice(0, MAX_FORMER_IDS);
  const cluster = { ...old, id: clusterId, epoch, formerIds };
  let sourceNode = "";
  if (copies.length > 0) {
    await db.replaceCluster({
      ...cluster,
      fence: "a recovery has not finished",
      rebuilding: newId("job"),
    });
    sourceNode = await restore(
      { ...context, db },
      copies.filter((copy) => force || compareMarks(copy.mark, copies[0].mark) === 0),
    );
  } else if (old.id !== clusterId || old.rebuilding) {
    throw new RegrowError("DATA_UNAVAILABLE", "no node that answers has a copy of the metadata");
  }
  await db.replaceCluster({ ...cluster, fence: "", rebuilding: "" });
  await views.fresh();

  const buckets = await db.all(Buckets);
  const counts = await db.counters(buckets.map(({ id }) => Counter.bucket(id, "objects")));
  const objects = counts.reduce((sum, count) => sum + count, 0);
  log.warn({ clusterId, epoch, sourceNode, objects }, "metadata recovered");
  return { clusterId, epoch, buckets: buckets.length, objects, sourceNode };
}

function commonestCluster(visitors: readonly wire.VisitorRecord[]): string {
  const votes = (id: string): number => visitors.filter(({ clusterId }) => clusterId === id).length;
  const ids = new Set(visitors.map(({ clusterId }) => clusterId).filter((id) => id !== ""));
  return [...ids].reduce((best, id) => (votes(id) > votes(best) ? id : best));
}

async function probe(
  { connections }: Context,
  nodes: readonly wire.VisitorRecord[],
): Promise<Copy[]> {
  const answers = nodes.map(async ({ nodeId, address }) => {
    const options = { timeoutMs: PROBE_TIMEOUT_MS };
    const found = await connections
      .call(address, StorageService.Describe, {}, options)
      .catch(() => {});
    return found?.nodeId === nodeId ? [{ nodeId, address, mark: found.journal?.mark }] : [];
  });
  return (await Promise.all(answers)).flat();
}

/** A newer copy may be on any keeper that is missing, and too many of those could hide it. */
function requireQuorum(newest: wire.JournalMark | undefined, copies: readonly Copy[]): void {
  const missing = newest?.keepers.filter((id) => !copies.some(({ nodeId }) => nodeId === id)) ?? [];
  if (newest && missing.length <= newest.tolerance) return;
  const why = newest
    ? `nodes ${missing.join(", ")} keep copies of the metadata and give none, and only ${newest.tolerance} may be missing`
    : "no node that answers has a copy of the metadata";
  throw new RegrowError(
    "NOT_ENOUGH_NODES",
    `${why}: start more nodes, or use --force to accept older metadata`,
  );
}

/** Returns the node whose copy could be read. */
async function restore(context: Context, copies: readonly Copy[]): Promise<string> {
  const { db, connections, stopping } = context;
  for (const [i, { nodeId, address }] of copies.entries()) {
    try {
      await db.wipe();
      const options = { timeoutMs: READ_TIMEOUT_MS, signal: stopping };
      for await (const frame of connections.download(
        address,
        StorageService.ReadJournal,
        { nodeId },
        options,
      )) {
        await db.replay(changeLists.decode(frame.changes).changes);
      }
      for (const table of JOURNALED_TABLES) await reindex(db, table);
      return nodeId;
    } catch (error) {
      if (i === copies.length - 1 || !hasErrorCode(error, "DAMAGED", "UNAVAILABLE", "IO_ERROR"))
        throw error;
    }
  }
  throw new RangeError("there is no copy to restore");
}

async function reindex(db: Database, table: Table<unknown>): Promise<void> {
  for await (const page of db.pages(
    table.prefix,
    table === Segments ? RECORDS_PER_BATCH : undefined,
  )) {
    const counters = new Map<string, number>();
    const changes = page.flatMap(({ id, value }): Change[] => {
      const record = freshen(table, table.codec.decode(value));
      return [
        {
          kind: "put",
          key: Buffer.from(table.prefix + id),
          value: table.codec.encode(record as object),
        },
        ...derivedChanges({}, table.derive?.(id, record) ?? {}, counters),
      ];
    });
    await db.rewrite([...changes, ...counterChanges(counters)]);
  }
}

/** Resets the fields that the journal does not keep up to date. */
function freshen(table: Table<unknown>, record: unknown): unknown {
  if (table === Journal)
    return {
      ...(record as wire.JournalRecord),
      trimmedThrough: 0,
      keptThrough: 0,
      publishedAtMs: 0,
    };
  if (table === Nodes) return { ...(record as NodeRecord), beat: 0, dead: false, lastSeenMs: 0 };
  if (table !== Segments) return record;
  // What a job had written may be live in writes that were lost: scrub sets it aside, not deletes it.
  const segment = record as Segment;
  const work = segment.work && { ...segment.work, state: "QUEUED", lease: null };
  return { ...segment, reserved: [], work };
}
