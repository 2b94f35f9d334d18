/** The steps of `regrow compact`. The agents do the work; this only makes it urgent, and reports. */
import { requireRight } from "../../../packages/credentials/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { checkId, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { canRead, deadBytes, isLoose, isStuck } from "../policy/packs.js";
import type { Roster } from "../policy/roster.js";
import { NOT_PACKING } from "../policy/survey.js";
import type { Database } from "../state/database.js";
import {
  Buckets,
  Counter,
  Deletions,
  Index,
  PackSurvey,
  Packs,
  Segments,
} from "../state/tables.js";
import { administer } from "./buckets.js";
import { existing } from "./existing.js";
import { nodesForPack, whyNoPacking } from "./packing.js";
import { PACKING_OFF } from "./upgrade.js";

const PAGE = 512;

export async function compact(
  context: Context,
  { bucket: name, mark, afterSegment, retry }: wire.CompactRequest,
  call: CallContext,
): Promise<wire.CompactResponseInput> {
  const { db, views, timing } = context;
  if (!name) requireRight(call.principal, "ADMIN", "*");
  const view = await (name ? administer(context, call, name) : views.trusted());
  if (!context.packing) throw new RegrowError("PRECONDITION_FAILED", PACKING_OFF);
  const bucketId = name && existing(await db.get(Buckets, name), name).id;
  const after = afterSegment && checkId("segment", afterSegment);
  const marking = mark ? await markPage(db, view.roster, { bucketId, after, retry }) : undefined;
  const [[urgent], obstacle, survey, noTombstones, overdue, deleting] = await Promise.all([
    db.counters([Counter.urgentPacks(bucketId)]),
    whyNoPacking(context, view),
    db.get(PackSurvey),
    db.isEmpty(Index.tombstones),
    db.due(Index.tombstones, Date.now(), 1),
    isDeleting(db, view.roster),
  ]);
  return {
    ...{ ...marking, urgent, deleting },
    obstacle: obstacle || whySurveyIsOpen(survey),
    graceMs: noTombstones ? 0 : timing.gcGraceMs,
    reaping: overdue.length > 0,
  };
}

function whySurveyIsOpen(survey: wire.SurveyRecord | undefined): string {
  if (survey?.signature === NOT_PACKING) return "the leading coordinator runs with --packing off";
  return survey?.finished ? "" : "small objects are being looked for";
}

async function markPage(
  db: Database,
  roster: Roster,
  { bucketId, after, retry }: { bucketId: string; after: string; retry: boolean },
): Promise<{ next: string; marked: number; stuck: number }> {
  const page = await db.scan(Packs.prefix, { after, limit: PAGE });
  const untidy = page
    .map(({ id, value }) => ({ id, pack: Packs.codec.decode(value) }))
    .filter(({ pack }) => !bucketId || pack.bucketId === bucketId)
    .filter(({ pack }) => isLoose(pack) || deadBytes(pack) > 0);
  const segments = await db.getMany(
    Segments,
    untidy.map(({ id }) => id),
  );
  const readable = untidy.filter((_, i) => segments[i] && canRead(segments[i]));
  const wanted = readable.filter(({ pack }) => retry || !isStuck(pack));
  const names = [...new Set(readable.map(({ pack }) => pack.bucket))];
  for (const bucket of await db.getMany(Buckets, names)) {
    const shortage = bucket && nodesForPack(bucket, roster).shortage;
    if (shortage) throw new RegrowError("NOT_ENOUGH_NODES", `bucket ${bucket.name}: ${shortage}`);
  }
  await db.transact(async (tx) => {
    const packs = await Promise.all(wanted.map(({ id }) => tx.peek(Packs, id)));
    for (const [i, pack] of packs.entries()) {
      if (!pack) continue;
      // A claim that has grown long is a pause after failures, and no job is under way.
      const afresh = isStuck(pack) && { claimedUntilMs: 0, attempts: 0 };
      tx.put(Packs, wanted[i].id, { ...pack, ...afresh, urgent: true });
    }
  });
  const next = page.length === PAGE ? page[PAGE - 1].id : "";
  return { next, marked: wanted.length, stuck: readable.length - wanted.length };
}

async function isDeleting(db: Database, { members }: Roster): Promise<boolean> {
  for (const { id, liveness } of members) {
    if (liveness === "up" && !(await db.isEmpty(`${Deletions.prefix}${id}/`))) return true;
  }
  return false;
}
