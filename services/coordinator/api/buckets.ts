import {
  type Code,
  DEFAULT_SPEC,
  generationOf,
  resolveCode,
} from "../../../packages/codes/index.js";
import { hasRight, requireRight } from "../../../packages/credentials/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkBucketName, checkId, quote, type wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import { toleranceOf } from "../journal/keepers.js";
import { describeMisfit, misfitsOf } from "../policy/misfits.js";
import { LEVELS, type Roster } from "../policy/roster.js";
import { GROWS } from "../state/database.js";
import {
  Buckets,
  Cors,
  Counter,
  Histories,
  Journal,
  Leader,
  Objects,
  Recodes,
  Rules,
  Sweeps,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import { enter } from "./authorizing.js";
import { awaitRulesInForce, stageRules } from "./bucket-rules.js";
import { existing } from "./existing.js";
import { requireMayRecode, requireNoQuota } from "./quotas.js";

const MAX_BUCKETS = 3000;
const MAX_CORS_BYTES = 64 << 10;
const MAX_NODES_NAMED = 5;

/** For the acts on a bucket that no policy has a say in. */
export function administer(
  { views }: Context,
  { principal }: CallContext,
  bucket: string,
): Promise<View> {
  requireRight(principal, "ADMIN", bucket);
  checkBucketName(bucket);
  return views.trusted();
}

export async function createBucket(
  context: Context,
  request: wire.CreateBucketRequest,
  call: CallContext,
): Promise<wire.BucketInput> {
  const { name, failureDomain } = request;
  const { roster } = await administer(context, call, name);
  const id = checkId("bucket", request.id);
  const code = await usableCode(context, request.code || DEFAULT_SPEC, roster);
  requireArgument(["NODE", ...LEVELS].includes(failureDomain), "the failure domain is not known");
  // Until a node has joined, this may be the empty metadata of a cluster whose disks are to come.
  if (roster.members.length === 0) {
    throw new RegrowError("NOT_ENOUGH_NODES", "no storage node has joined the cluster yet");
  }
  const buckets = await context.db.all(Buckets);
  // A bucket of this name has just been deleted, and its rules must not pass for the new one's.
  if (!buckets.some((other) => other.name === name) && (await context.db.get(Rules, name)))
    await awaitRulesInForce();
  const created = await context.db.transact(async (tx) => {
    const [found] = await Promise.all([tx.get(Buckets, name), tx.get(Rules, name)]);
    if (found?.id === id) return found;
    if (found) throw new RegrowError("BUCKET_EXISTS", `bucket ${quote(name)} already exists`);
    requireArgument(buckets.length < MAX_BUCKETS, `a cluster has at most ${MAX_BUCKETS} buckets`);
    requireArgument(!buckets.some((other) => other.id === id), "another bucket has this id");
    const bucket = {
      id,
      name,
      code: code.spec,
      failureDomain,
      createdAtMs: Date.now(),
      rules: null,
      quotaBytes: 0,
    };
    tx.put(Buckets, name, bucket);
    tx.delete(Rules, name);
    if (request.rules) await stageRules(context, tx, bucket, request.rules);
    await raiseTolerance(tx, call, code.tolerance);
    return bucket;
  }, GROWS);
  if (request.rules) await awaitRulesInForce();
  return { ...created, warnings: misfitsOf(created, roster).map(describeMisfit) };
}

/** The services of an earlier release would refuse the chunks, and could not rebuild them. */
export async function usableCode({ db }: Context, spec: string, roster: Roster): Promise<Code> {
  const code = resolveCode(spec);
  const generation = generationOf(code);
  if (generation === 0) return code;
  const refusal = (what: string): RegrowError =>
    new RegrowError(
      "PRECONDITION_FAILED",
      `${code.spec} needs every coordinator, node and repair agent to be upgraded; an earlier release still ${what}`,
    );
  const leader = await db.get(Leader);
  if (leader && leader.codeGeneration < generation) throw refusal("leads the coordinators");
  const older = roster.members.filter(
    ({ liveness, record }) => liveness !== "dead" && record.report.codeGeneration < generation,
  );
  if (older.length === 0) return code;
  const named = older.slice(0, MAX_NODES_NAMED).map(({ id }) => id);
  throw refusal(`serves ${older.length} of the nodes, such as ${named.join(", ")}`);
}

/** The metadata should outlive as many losses as any data, but its copies are every bucket's. */
async function raiseTolerance(
  tx: Transaction,
  { principal }: CallContext,
  tolerance: number,
): Promise<void> {
  if (!hasRight(principal, "ADMIN", "*")) return;
  const journal = (await tx.peek(Journal)) ?? Journal.codec.create({});
  if (tolerance > toleranceOf(journal)) tx.put(Journal, "", { ...journal, tolerance });
}

export async function listBuckets(
  context: Context,
  { name }: wire.ListBucketsRequest,
  call: CallContext,
): Promise<wire.ListBucketsResponseInput> {
  const { db, views } = context;
  if (call.principal.kind === "ticket") requireRight(call.principal, "READ", "*");
  await (name
    ? enter(context, call, name, { action: "ListBucket", provisional: true })
    : views.trusted("read"));
  const all = name ? [existing(await db.get(Buckets, name), name)] : await db.all(Buckets);
  const visible = all.filter((bucket) => name || hasRight(call.principal, "READ", bucket.name));
  const kinds = ["objects", "bytes", "stored", "versions", "shared"] as const;
  const counts = await db.counters(
    visible.flatMap(({ id }) => kinds.map((kind) => Counter.bucket(id, kind))),
  );
  return {
    buckets: visible.map((bucket, i) => {
      const [objects, bytes, storedBytes, oldVersions, sharedSegments] = counts.slice(
        kinds.length * i,
      );
      return { ...bucket, objects, bytes, storedBytes, oldVersions, sharedSegments };
    }),
  };
}

export async function deleteBucket(
  context: Context,
  { name, id }: wire.DeleteBucketRequest,
  call: CallContext,
): Promise<wire.Empty> {
  const { db } = context;
  await enter(context, call, name, { action: "DeleteBucket" });
  const contents = [
    [`${Objects.prefix}${name}/`, ""],
    [`${Histories.prefix}${name}/`, ": it has old versions or delete markers"],
  ];
  const hadRules = await db.transact(async (tx) => {
    const bucket = await tx.get(Buckets, name);
    if (bucket?.id !== id) return false;
    requireNoQuota(bucket);
    for (const [prefix, why] of contents) {
      if (!(await db.isEmpty(prefix)))
        throw new RegrowError("BUCKET_NOT_EMPTY", `bucket ${quote(name)} is not empty${why}`);
      tx.requireEmpty(prefix);
    }
    const [rules] = await Promise.all([
      tx.get(Rules, name),
      tx.get(Cors, name),
      tx.get(Sweeps, name),
    ]);
    for (const table of [Cors, Sweeps, Buckets]) tx.delete(table, name);
    if (rules) tx.put(Rules, name, Rules.codec.create({}));
    return rules !== undefined;
  });
  if (!hadRules) return {};
  await awaitRulesInForce();
  await db.transact(async (tx) => {
    if (!(await tx.get(Rules, name))?.rules) tx.delete(Rules, name);
  });
  return {};
}

export async function recodeBucket(
  context: Context,
  { name, code: spec }: wire.RecodeBucketRequest,
  call: CallContext,
): Promise<wire.BucketInput> {
  const { roster } = await administer(context, call, name);
  const code = await usableCode(context, spec, roster);
  const nodes = roster.members.filter(({ open }) => open).length;
  if (nodes < code.n) {
    const text = `${code.spec} needs ${code.n} nodes, and ${nodes} can take chunks`;
    throw new RegrowError("NOT_ENOUGH_NODES", text);
  }
  return context.db.transact(async (tx) => {
    const bucket = { ...existing(await tx.get(Buckets, name), name), code: code.spec };
    requireMayRecode(call.principal, bucket);
    await tx.peek(Recodes, bucket.id);
    tx.put(Buckets, name, bucket);
    tx.put(Recodes, bucket.id, { code: code.spec, afterSegment: "" });
    await raiseTolerance(tx, call, code.tolerance);
    return bucket;
  });
}

export async function setBucketCors(
  context: Context,
  { name, rules }: wire.BucketCors,
  call: CallContext,
): Promise<wire.Empty> {
  await enter(context, call, name, { action: "PutBucketCORS" });
  requireArgument(
    rules.length <= MAX_CORS_BYTES,
    `CORS rules have at most ${MAX_CORS_BYTES} bytes`,
  );
  await context.db.transact(async (tx) => {
    const [bucket] = await Promise.all([tx.get(Buckets, name), tx.get(Cors, name)]);
    existing(bucket, name);
    tx.put(Cors, name, rules.length > 0 ? { rules } : undefined);
  });
  return {};
}

export async function getBucketCors(
  context: Context,
  { name }: wire.BucketCors,
  call: CallContext,
): Promise<wire.BucketCorsInput> {
  await enter(context, call, name, { action: "GetBucketCORS" });
  const cors = await context.db.get(Cors, name);
  if (!cors) existing(await context.db.get(Buckets, name), name);
  return { name, rules: cors?.rules };
}
