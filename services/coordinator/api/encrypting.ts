/** The coordinator's part in encryption: it wraps each content's key, and gives it to readers. */
import { checkEncryption, plainSizeOf } from "../../../packages/encryption/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import { quote, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import type { Database } from "../state/database.js";
import type { Transaction } from "../state/transaction.js";
import { manifestOf } from "./extents.js";
import { requireUpgraded } from "./upgrade.js";

const NONE = Buffer.alloc(0);

export function requireMayBePlain({ name, rules }: wire.BucketRecord): void {
  if (!rules?.encryption) return;
  throw new RegrowError(
    "CONFLICT",
    `bucket ${quote(name)} takes only encrypted objects: put it again, with a client of this release`,
  );
}

/** What a caller sent, as it is stored for a content of one part. */
export async function storedEncryption(
  { keyring }: Context,
  tx: Transaction,
  given: wire.Encryption | null,
  storedSize: number,
): Promise<wire.Encryption | null> {
  if (!given) return null;
  requireUpgraded(tx);
  checkEncryption(given);
  const wrappedKey = given.customer
    ? given.wrappedKey
    : await keyring.wrap(tx, "object", given.key);
  return { ...given, wrappedKey, key: NONE, plainSize: plainSizeOf(storedSize) };
}

/** As a caller may see it. Only `withKey` gives what it takes to decrypt. */
export async function shownEncryption(
  { keyring }: Context,
  stored: wire.Encryption | null,
  withKey: boolean,
): Promise<wire.Encryption | null> {
  if (!stored || !withKey) return withoutKeys(stored);
  if (stored.customer) return stored;
  return { ...stored, wrappedKey: NONE, key: await keyring.unwrap("object", stored.wrappedKey) };
}

export function withoutKeys(stored: wire.Encryption | null): wire.Encryption | null {
  return stored && { ...stored, wrappedKey: NONE };
}

export async function partRunsOf(db: Database, object: wire.ObjectRecord): Promise<wire.PartRun[]> {
  if (object.parts === 0) return [{ firstNumber: 0, count: 1, size: object.size }];
  const manifest = await manifestOf(db, object.sourceId || object.contentId);
  if (!manifest) throw new RegrowError("NO_SUCH_KEY", "the object has just been reclaimed");
  const runs: wire.PartRun[] = [];
  for (const { number, size } of manifest.parts) {
    const run = runs.at(-1);
    if (run?.size === size && run.firstNumber + run.count === number) run.count++;
    else runs.push({ firstNumber: number, count: 1, size });
  }
  return runs;
}
