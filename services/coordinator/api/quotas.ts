/** A quota bounds the disk space of a bucket's chunks. Only the cluster's administrator sets it. */
import { chooseSegmentLayout, Geometry } from "../../../packages/chunk/index.js";
import { range, resolveCode } from "../../../packages/codes/index.js";
import { hasRight, type Principal } from "../../../packages/credentials/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkBucketName, quote, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { Buckets, Counter } from "../state/tables.js";
import { existing } from "./existing.js";
import { requireUpgraded } from "./upgrade.js";

export async function setBucketQuota(
  { db, views }: Context,
  { name, quotaBytes }: wire.SetBucketQuotaRequest,
): Promise<wire.Empty> {
  checkBucketName(name);
  requireArgument(Number.isSafeInteger(quotaBytes), "the quota is too large");
  await views.trusted();
  await db.transact(async (tx) => {
    const bucket = existing(await tx.get(Buckets, name), name);
    requireUpgraded(tx);
    tx.put(Buckets, name, { ...bucket, quotaBytes });
  });
  return {};
}

/**
 * The space that one new segment is asking for, from now until its record counts it. The counters are
 * read outside the transaction, so that puts do not conflict, and `claims` covers the time between.
 */
export class SpaceClaim {
  readonly #context: Context;
  #release = (): void => {};

  constructor(context: Context) {
    this.#context = context;
  }

  /** Returns what the segment's chunks count against the quota, or refuses them. */
  async take(
    { id, name, code, quotaBytes }: wire.BucketRecord,
    dataBytes: number,
  ): Promise<number> {
    this.release();
    if (quotaBytes === 0) return 0;
    const { db, claims } = this.#context;
    const geometry = new Geometry(chooseSegmentLayout(resolveCode(code), dataBytes));
    const bytes = range(geometry.code.n).reduce((sum, i) => sum + geometry.chunkBytes(i), 0);
    const open = claims.get(id) ?? new Set();
    // Listed before the counters are read, so that an earlier claim is in the one or the other.
    const earlier = Promise.all(open);
    const counters = db.counters([Counter.bucket(id, "stored"), Counter.bucket(id, "claimed")]);
    const verdict = Promise.all([counters, earlier]).then(([[stored, claimed], granted]) => {
      const needed = granted.reduce((sum, each) => sum + each, claimed + bytes);
      if (stored + needed <= quotaBytes) return bytes;
      throw new RegrowError(
        "PERMISSION_DENIED",
        `bucket ${quote(name)} would pass its quota of ${quotaBytes} bytes on disk: it takes ${stored}, and puts under way need ${needed} more`,
      );
    });
    const own = verdict.catch(() => 0);
    claims.set(id, open.add(own));
    this.#release = () => {
      if (open.delete(own) && open.size === 0) claims.delete(id);
    };
    return verdict;
  }

  release(): void {
    this.#release();
  }
}

/** A bucket made again under the same name would have no quota. */
export function requireNoQuota({ name, quotaBytes }: wire.BucketRecord): void {
  if (quotaBytes === 0) return;
  throw new RegrowError(
    "PERMISSION_DENIED",
    `bucket ${quote(name)} has a quota, which the cluster's administrator must lift first: \`regrow bucket quota ${name} off\``,
  );
}

/** Another code can multiply the space that the bucket's objects take. */
export function requireMayRecode(principal: Principal, bucket: wire.BucketRecord): void {
  if (bucket.quotaBytes === 0 || hasRight(principal, "ADMIN", "*")) return;
  throw new RegrowError(
    "PERMISSION_DENIED",
    `bucket ${quote(bucket.name)} has a quota, so only the cluster's administrator may recode it`,
  );
}
