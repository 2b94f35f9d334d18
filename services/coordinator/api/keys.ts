/** Users' access keys. A key's token is its id, a colon and its secret. */
import { createHash, timingSafeEqual } from "node:crypto";
import { LRUCache } from "lru-cache";
import { isKeyId, type Principal, sameSecret } from "../../../packages/credentials/index.js";
import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { checkBucketName, type wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { Keys } from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";

const MAX_KEYS = 5000;
const MAX_GRANTS = 20;
const MAX_NAME_LENGTH = 100;
/** The last that a Date can hold. */
const MAX_TIME_MS = 8.64e15;
/** A revoked key works for at most this long on other coordinators. */
const CACHE_MS = 1000;
const UNWRAPPED = { wrappedSecret: Buffer.alloc(0), secretDigest: Buffer.alloc(0) };

/** The error does not quote the text, which may be a token given by mistake. */
function checkKeyId(id: string): void {
  requireArgument(isKeyId(id), "a key's id is 16 to 32 capital letters and digits");
}

function digestOf(secret: string): Buffer {
  return createHash("sha256").update(secret).digest();
}

/** The digest needs no master key, so a key's token works even if that is lost. */
function hasSecret(key: wire.KeyRecord, secret: string): boolean {
  if (key.secret) return sameSecret(key.secret, secret);
  return timingSafeEqual(key.secretDigest, digestOf(secret));
}

/** The record with its secret wrapped, where the cluster can do that. */
export async function withWrappedSecret(
  { keyring }: Context,
  tx: Transaction,
  key: wire.KeyRecord,
): Promise<wire.KeyRecord> {
  if (!key.secret || !tx.upgraded || !keyring.hasMasterKey) return key;
  const wrappedSecret = await keyring.wrap(tx, `secret ${key.id}`, Buffer.from(key.secret));
  return { ...key, secret: "", wrappedSecret, secretDigest: digestOf(key.secret) };
}

export class AccessKeys {
  readonly #context: Context;
  readonly #cache = new LRUCache<string, wire.KeyRecord>({ max: MAX_KEYS, ttl: CACHE_MS });

  constructor(context: Context) {
    this.#context = context;
  }

  async authenticate(token: string | undefined): Promise<Principal> {
    const { secrets } = this.#context;
    if (secrets.open || !token?.includes(":")) return secrets.verify(token);
    const key = await this.#find(token.slice(0, token.indexOf(":")));
    if (!key || !hasSecret(key, token.slice(key.id.length + 1))) {
      throw new RegrowError(
        "UNAUTHENTICATED",
        "the access key is not known, has expired, or has another secret",
      );
    }
    return { kind: "key", id: key.id, grants: key.grants };
  }

  /** With its secret in the clear, which an S3 signature needs. */
  async reveal(id: string): Promise<wire.KeyRecord> {
    const key = await this.#find(id);
    if (!key) throw new RegrowError("NOT_FOUND", "the access key is not known, or has expired");
    const secret =
      key.secret || (await this.#context.keyring.unwrap(`secret ${id}`, key.wrappedSecret));
    return { ...key, ...UNWRAPPED, secret: secret.toString() };
  }

  /** Undefined also for a key that has expired. */
  async #find(id: string): Promise<wire.KeyRecord | undefined> {
    if (!isKeyId(id)) return undefined;
    let key = this.#cache.get(id);
    if (!key) {
      await this.#context.views.trusted("read");
      key = await this.#context.db.get(Keys, id);
      if (key) this.#cache.set(id, key);
    }
    return key?.expiresAtMs && key.expiresAtMs < Date.now() ? undefined : key;
  }

  /** The caller draws the id and the secret, so that the call is safe to repeat. */
  async create(request: wire.KeyRecord): Promise<wire.KeyRecord> {
    const { db, views } = this.#context;
    const { id, secret, name, grants } = request;
    checkKeyId(id);
    requireArgument(request.expiresAtMs <= MAX_TIME_MS, "the key's expiry is not a date");
    requireArgument(
      /^[\w+/-]{32,64}$/.test(secret),
      "a key's secret is 32 to 64 base64 characters",
    );
    requireArgument(
      name.length <= MAX_NAME_LENGTH,
      `a key's name has at most ${MAX_NAME_LENGTH} characters`,
    );
    requireArgument(
      grants.length >= 1 && grants.length <= MAX_GRANTS,
      `a key has 1 to ${MAX_GRANTS} grants`,
    );
    for (const { bucket, right } of grants) {
      if (bucket !== "*") checkBucketName(bucket);
      requireArgument(
        ["READ", "WRITE", "ADMIN"].includes(right),
        "a right is read, write or admin",
      );
    }
    await views.trusted();
    const count = (await db.all(Keys)).length;
    return db.transact(async (tx) => {
      const found = await tx.get(Keys, id);
      if (found && !hasSecret(found, secret)) {
        throw new RegrowError("CONFLICT", `key ${id} already exists`);
      }
      requireArgument(found || count < MAX_KEYS, `a cluster has at most ${MAX_KEYS} keys`);
      const fresh = { ...request, ...UNWRAPPED, createdAtMs: Date.now() };
      const key = found ?? (await withWrappedSecret(this.#context, tx, fresh));
      tx.put(Keys, id, key);
      return { ...key, secret };
    });
  }

  async list(): Promise<wire.ListKeysResponseInput> {
    await this.#context.views.trusted();
    return {
      keys: (await this.#context.db.all(Keys)).map((key) => ({ ...key, ...UNWRAPPED, secret: "" })),
    };
  }

  async revoke({ id }: wire.KeyRequest): Promise<wire.Empty> {
    checkKeyId(id);
    await this.#context.views.trusted();
    await this.#context.db.transact(async (tx) => {
      await tx.get(Keys, id);
      tx.delete(Keys, id);
    });
    this.#cache.delete(id);
    return {};
  }
}
