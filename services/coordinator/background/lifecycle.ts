/**
 * Walks the prefixes that lifecycle rules name, in the buckets that have such rules, a page at a time
 * and each bucket in turn. A long walk keeps its place in the metadata.
 */
import type { wire } from "../../../packages/protocol/index.js";
import { DAY_MS, sweptPrefixes } from "../../../packages/rules/index.js";
import { listFolder } from "../api/listing.js";
import { readVersions } from "../api/version-listing.js";
import type { Context } from "../context.js";
import { provenNow } from "../state/clocks.js";
import { prefixRange } from "../state/table.js";
import { Buckets, Index, Rules, Sweeps } from "../state/tables.js";
import type { Duty } from "./duties.js";
import { abortUploads, expireVersions, type Sweep } from "./expiring.js";

const PAGE = 250;
const LOOK_EVERY_MS = 1000;
/** A bucket is walked again after this long for each page that its walk took, and at each midnight. */
const REST_PER_PAGE_MS = 5000;
/** The walks together take at most half of the time. */
const LEAST_PAUSE_MS = 10;

interface Schedule {
  readonly revision: string;
  /** On the monotonic clock. */
  dueAtMs: number;
  pages: number;
  /** On which its walk began. */
  day: number;
}

export function sweepBuckets(context: Context): Duty {
  const { db } = context;
  let schedules = new Map<string, Schedule>();
  let lookedAtMs = Number.NEGATIVE_INFINITY;
  return async (view) => {
    const [nowMs, beganAtMs] = [provenNow(view), performance.now()];
    const day = Math.floor(nowMs / DAY_MS);
    if (nowMs === 0) return LOOK_EVERY_MS;
    if (beganAtMs - lookedAtMs >= LOOK_EVERY_MS) {
      const known = schedules;
      schedules = new Map();
      for await (const page of db.pages(Index.expiring)) {
        for (const { id, value } of page) {
          const [revision, schedule] = [value.toString(), known.get(id)];
          const stands =
            schedule?.revision === revision && (schedule.pages > 0 || schedule.day === day);
          schedules.set(id, stands ? schedule : { revision, dueAtMs: 0, pages: 0, day });
        }
      }
      lookedAtMs = beganAtMs;
    }
    const [next] = [...schedules].sort(([, a], [, b]) => a.dueAtMs - b.dueAtMs);
    if (!next || next[1].dueAtMs > beganAtMs) return LOOK_EVERY_MS;
    const [bucket, schedule] = next;
    // First, so that a bucket whose page fails does not hold up the others.
    Object.assign(schedule, { dueAtMs: beganAtMs, pages: schedule.pages + 1 });
    if (!(await sweepPage(context, bucket, nowMs))) {
      const restMs = Math.min(DAY_MS, schedule.pages * REST_PER_PAGE_MS);
      Object.assign(schedule, { dueAtMs: beganAtMs + restMs, pages: 0 });
    }
    return Math.max(LEAST_PAUSE_MS, Math.min(LOOK_EVERY_MS, performance.now() - beganAtMs));
  };
}

/** False once the walk has ended. */
export async function sweepPage(context: Context, name: string, nowMs: number): Promise<boolean> {
  const { db } = context;
  const [bucket, record, stored] = await Promise.all([
    db.get(Buckets, name),
    db.get(Rules, name),
    db.get(Sweeps, name),
  ]);
  if (!bucket || !record?.rules) return false;
  const { revision, rules } = record;
  const sweep = { context, bucket: name, revision, rules: rules.lifecycle, nowMs };
  const prefixes = sweptPrefixes(sweep.rules);
  const stages =
    prefixes.length + Number(sweep.rules.some((it) => !it.disabled && it.abortUploadDays));
  const place = stored?.revision === revision ? stored : Sweeps.codec.create({ revision });
  if (place.stage >= stages) return false;
  const reached =
    place.stage < prefixes.length
      ? await sweepVersions(sweep, prefixes[place.stage], place)
      : await sweepUploads(sweep, bucket.id, place);
  const next = Sweeps.codec.create({ revision, stage: place.stage + Number(!reached), ...reached });
  const goesOn = next.stage < stages;
  await db.transact(
    async (tx) => {
      const [found] = await Promise.all([tx.get(Buckets, name), tx.get(Sweeps, name)]);
      tx.put(Sweeps, name, found && goesOn ? next : undefined);
    },
    { skipIfUnchanged: true },
  );
  return goesOn;
}

type Reached = Partial<wire.SweepRecord> | undefined;

async function sweepVersions(
  sweep: Sweep,
  prefix: string,
  { after, belowSequence }: wire.SweepRecord,
): Promise<Reached> {
  const query = { prefix, delimiter: "", startAfter: after, belowSequence, limit: PAGE };
  const { items, more } = await readVersions(sweep.context.db, sweep.bucket, query);
  await expireVersions(sweep, items, after);
  const last = items[items.length - 1];
  return more ? { after: last.key, belowSequence: last.sequence } : undefined;
}

async function sweepUploads(
  sweep: Sweep,
  bucketId: string,
  { after }: wire.SweepRecord,
): Promise<Reached> {
  const base = Index.multipartsIn(bucketId);
  const query = { prefix: "", delimiter: "", startAfter: "", limit: PAGE };
  const { entries, more } = await listFolder(
    sweep.context.db,
    base,
    query,
    prefixRange(base, after).start,
  );
  await abortUploads(
    sweep,
    entries.map(({ id }) => id.slice(id.lastIndexOf("\0") + 1)),
  );
  return more ? { after: entries[entries.length - 1].id } : undefined;
}
