/** `regrow recover`: gathers the nodes' copies, and begins a new epoch. It can be run again if cut short. */
import { pause } from "../../../packages/cancellation/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import {
  type Decision,
  decideRecovery,
  type Member,
  majority,
  possibleSuccessors,
} from "../../../packages/journal/index.js";
import type { Change, Condition } from "../../../packages/metadata/index.js";
import { newId, quote, type wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import { holdersOfOtherHistories } from "../policy/other-histories.js";
import type { Database } from "../state/database.js";
import { prefixRange } from "../state/table.js";
import {
  Buckets,
  Counter,
  Journal,
  METADATA_FORMAT,
  Nodes,
  Objects,
  OUTBOX,
  outboxEntry,
  Segments,
} from "../state/tables.js";
import { holdsNoData, strangersOf, type View } from "../state/view.js";
import type { Preview, Source } from "./copy-reader.js";
import { appendNotice } from "./format-notice.js";
import { toleranceOf } from "./keepers.js";
import { storeHead } from "./outbox.js";
import { awaitJournal } from "./publisher.js";
import { FORGET_PROGRESS } from "./reindex.js";
import { preview, restore } from "./restore.js";

const PROBE_TIMEOUT_MS = 3000;
const PROBES_AT_ONCE = 256;
/** Time for every running node to call, after a coordinator has just started. */
const GATHER_MS = 2500;
const MAX_FORMER_IDS = 8;
const MAX_NAMED = 16;

export function recover(
  context: Context,
  request: wire.RecoverRequest,
): Promise<wire.RecoverResponseInput> {
  context.recovery.report("asking the nodes for their copies");
  return rebuild(context, request).finally(() => context.recovery.report(""));
}

async function rebuild(
  context: Context,
  { force, from }: wire.RecoverRequest,
): Promise<wire.RecoverResponseInput> {
  const { views, log } = context;
  await pause(GATHER_MS, context.stopping);
  const view = await views.fresh();
  const db = context.db.pinned();
  const old = db.cluster;
  const { answering, offers } = await gather(context, view);
  const named = from ? offerNamed(offers, from) : undefined;
  const clusterId = named?.mark.clusterId ?? (await clusterToRecover(db, view, offers));
  const all = offers.filter(({ mark }) => mark.clusterId === clusterId);
  const store = clusterId === old.id && !old.rebuilding ? await storeHead(db) : undefined;
  const current = all.filter(({ kept }) => !kept);
  const sources = named ? [named] : sourcesOf(decideRecovery(current, store, force));
  const chosen =
    sources.length > 0
      ? await preview(context, sources, answering)
      : {
          nodes: view.roster.members.map(({ record }) => record),
          journal: view.journal,
          upgraded: db.upgraded,
          sources,
        };
  if (!force && !from) requireNoSuccessor(chosen, answering);

  const members = view.visitors.filter((visitor) => visitor.clusterId === clusterId);
  const epochs = [old, ...members, ...all.map(({ mark }) => mark)].map(({ epoch }) => epoch);
  const epoch = 1 + Math.max(...epochs);
  const formerIds =
    old.id === clusterId ? old.formerIds : [old.id, ...old.formerIds].slice(0, MAX_FORMER_IDS);
  // Saved before the store is wiped, since an attempt that is cut short leaves no roster.
  const passedOver = new Set([
    ...(old.rebuilding ? old.passedOver : []),
    ...holdersOfOtherHistories(old, view.roster).map(({ id }) => id),
    ...(force || from ? view.journal.keepers : []),
  ]);
  // The store may have been rolled back to before its format was raised.
  const format = chosen.upgraded ? METADATA_FORMAT : old.format;
  const cluster = { ...old, id: clusterId, format, epoch, formerIds, passedOver: [...passedOver] };
  let sourceNode = "";
  if (sources.length > 0) {
    const inUse = store && !old.fence;
    if (inUse) await awaitJournal(context);
    await begin(db, cluster, inUse && !force ? await whileAllIsHeld(db) : []);
    sourceNode = (await restore({ ...context, db }, chosen.sources, answering)).nodeId;
  }
  if (force || from) for (const id of (await db.get(Journal))?.keepers ?? []) passedOver.add(id);
  if (clusterId === old.id) await keepOnRoster(db, view, passedOver);
  const released = await releaseAbsentKeepers(db, answering);
  // A copy of format 1 that is restored in an upgraded store needs the notice from here on.
  const notice = format === METADATA_FORMAT && !chosen.upgraded ? [appendNotice(cluster)] : [];
  const recovered = { ...cluster, passedOver: [...passedOver], fence: "", rebuilding: "" };
  await db.replaceCluster(recovered, [], [FORGET_PROGRESS, ...released, ...notice]);
  await views.fresh();

  const buckets = await db.all(Buckets);
  const counts = await db.counters(buckets.map(({ id }) => Counter.bucket(id, "objects")));
  const objects = counts.reduce((sum, count) => sum + count, 0);
  log.warn({ clusterId, epoch, sourceNode, objects }, "metadata recovered");
  return { clusterId, epoch, buckets: buckets.length, objects, sourceNode };
}

/** Asks the members and the visitors. */
async function gather(
  { connections }: Context,
  { roster, visitors }: View,
): Promise<{ answering: Member[]; offers: Source[] }> {
  const members = roster.members.filter(({ liveness }) => liveness === "up");
  const addresses = new Map([
    ...members.map(({ id, record }) => [id, record.report.address] as const),
    ...visitors.map(({ nodeId, address }) => [nodeId, address] as const),
  ]);
  const [answering, offers]: [Member[], Source[]] = [[], []];
  const ask = async ([nodeId, address]: [string, string]): Promise<void> => {
    const found = await connections
      .call(address, StorageService.Describe, {}, { timeoutMs: PROBE_TIMEOUT_MS })
      .catch(() => {});
    if (found?.nodeId !== nodeId) return;
    answering.push({ nodeId, address });
    const { mark, damaged = false } = found.journal ?? {};
    if (mark) offers.push({ nodeId, address, mark, damaged, kept: "" });
    for (const { name, mark } of found.kept) {
      if (mark) offers.push({ nodeId, address, mark, damaged: false, kept: name });
    }
  };
  for (const left = [...addresses]; left.length > 0; ) {
    await Promise.all(left.splice(0, PROBES_AT_ONCE).map(ask));
  }
  return { answering, offers };
}

function nameOf({ nodeId, kept }: Source): string {
  return kept ? `${nodeId}/${kept}` : nodeId;
}

function offerNamed(offers: readonly Source[], name: string): Source {
  const found = offers.find((offer) => nameOf(offer) === name);
  if (found) return found;
  const known = offers.slice(0, MAX_NAMED).map(nameOf).join(", ") || "none";
  throw new RegrowError(
    "NOT_FOUND",
    `no node that answers has a copy ${quote(name)}; there are: ${known}`,
  );
}

/** Metadata without data gives way to another cluster's disks, unless as many of its own wait too. */
async function clusterToRecover(
  db: Database,
  { visitors }: View,
  offers: readonly Source[],
): Promise<string> {
  const { id, fence, rebuilding } = db.cluster;
  if (rebuilding) return id;
  const ids = strangersOf(visitors, db.cluster).map(({ clusterId }) => clusterId);
  const own = fence ? visitors.filter(({ clusterId }) => clusterId === id).length : 0;
  if (ids.length > own && (await holdsNoData(db))) {
    const votes = (id: string): number => ids.filter((other) => other === id).length;
    return [...new Set(ids)].reduce((best, id) => (votes(id) > votes(best) ? id : best));
  }
  if (fence) return id;
  const kept = offers.find((offer) => offer.kept);
  const hint = kept ? `; to go back to a kept copy, use --from ${nameOf(kept)}` : "";
  const text = `there is nothing to recover: no node has found the metadata wrong${hint}`;
  throw new RegrowError("CONFLICT", text);
}

/** None if the store is to be kept. */
function sourcesOf(decision: Decision<Source>): readonly Source[] {
  switch (decision.kind) {
    case "keep store":
      return [];
    case "restore":
      return decision.sources;
    case "no copy": {
      const text =
        "no node that answers has a copy of the metadata: start more nodes, or use --force to go on with the store's own, if it has one";
      throw new RegrowError("NOT_ENOUGH_NODES", text);
    }
    case "too few": {
      const why = `nodes ${decision.missing.join(", ")} keep copies of the metadata and give no whole one, and only ${decision.allowed} may be missing`;
      const text = `${why}: start more nodes, or use --force to accept older metadata`;
      throw new RegrowError("NOT_ENOUGH_NODES", text);
    }
    case "fork": {
      const branches = decision.branches.map((sources) => {
        const { epoch, position } = sources[0].mark;
        return `epoch ${epoch} with ${position} changes, on node ${sources.map(nameOf).join(", ")}`;
      });
      const text = `the nodes' copies of the metadata disagree, as after a machine was restored from a snapshot, and no majority settles it (${branches.join("; ")}): start more nodes, or choose with --from NODE`;
      throw new RegrowError("CONFLICT", text);
    }
  }
}

function requireNoSuccessor({ nodes, journal }: Preview, answering: readonly Member[]): void {
  const members = nodes
    .filter(({ duty }) => duty !== "REMOVED")
    .map(({ id, report }) => ({ nodeId: id, address: report.address }));
  const quorum = { keepers: journal.keepers, tolerance: toleranceOf(journal) };
  const absent = possibleSuccessors(quorum, members, answering).map(({ nodeId }) => nodeId);
  if (absent.length === 0) return;
  const text = `${absent.length} nodes do not answer (${absent.slice(0, MAX_NAMED).join(", ")}), and they could have newer copies of the metadata: start more nodes, or use --force to accept older metadata`;
  throw new RegrowError("NOT_ENOUGH_NODES", text);
}

/** A store that is in use may be wiped only if its keepers have all of it, since they will keep that. */
async function whileAllIsHeld(db: Database): Promise<Condition[]> {
  const [[value], journal] = await Promise.all([db.store.get([OUTBOX]), db.get(Journal)]);
  if ((journal?.heldThrough ?? 0) >= Number(value?.toString() ?? 0)) {
    return [{ kind: "equals", key: OUTBOX, value }];
  }
  const text =
    "the metadata has recent changes that its keepers lack, and that going back to a copy would destroy: stop the writers and try again, or use --force";
  throw new RegrowError("CONFLICT", text);
}

/** Another cluster's store is given up only while it holds no data. */
async function begin(
  db: Database,
  cluster: wire.ClusterRecord,
  conditions: readonly Condition[],
): Promise<void> {
  const foreign = db.cluster.id !== cluster.id;
  if (foreign && !(await holdsNoData(db))) {
    const text = `the store holds the data of cluster ${db.cluster.id}: recover cluster ${cluster.id} on an empty one`;
    throw new RegrowError("CONFLICT", text);
  }
  await db.replaceCluster(
    { ...cluster, fence: "a recovery has not finished", rebuilding: newId("job") },
    [
      ...conditions,
      ...(foreign ? [Objects, Segments] : []).map(
        ({ prefix }): Condition => ({ kind: "empty", ...prefixRange(prefix) }),
      ),
    ],
  );
}

/** A keeper may have joined after the restored copy ends, and only a member is awaited. */
async function keepOnRoster(
  db: Database,
  { roster }: View,
  ids: ReadonlySet<string>,
): Promise<void> {
  for (const { id, record } of roster.members.filter(({ id }) => ids.has(id))) {
    if (await db.get(Nodes, id)) continue;
    const report = { ...record.report, instance: "" };
    const value = Nodes.codec.encode({ id, duty: record.duty, report });
    await db.rewrite([{ kind: "put", key: Buffer.from(Nodes.prefix + id), value }]);
  }
}

/** Requests wait for a majority of the keepers, which the operator has just chosen to do without. */
async function releaseAbsentKeepers(db: Database, answering: readonly Member[]): Promise<Change[]> {
  const record = await db.get(Journal);
  const keepers =
    record?.keepers.filter((id) => answering.some(({ nodeId }) => nodeId === id)) ?? [];
  if (!record || keepers.length >= majority(record.keepers.length)) return [];
  const value = Journal.codec.encode({ ...record, keepers });
  const key = Buffer.from(Journal.prefix);
  return [{ kind: "put", key, value }, outboxEntry([{ key, value, deleted: false }])];
}
