import { LRUCache } from "lru-cache";
import { hasErrorCode } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { ClusterService, type CoordinatorLink } from "../../../packages/rpc/index.js";
import { refuseUnless } from "../errors.js";

const CACHED_KEYS = 5000;
const CACHE_MS = 1000;
const MAX_ID_LENGTH = 128;

/** Access keys with their secrets. One that is not found is not cached, so a new key works at once. */
export class KeyCache {
  readonly #keys: LRUCache<string, wire.KeyRecord>;

  constructor(link: CoordinatorLink, signal: AbortSignal) {
    this.#keys = new LRUCache({
      max: CACHED_KEYS,
      ttl: CACHE_MS,
      ignoreFetchAbort: true,
      fetchMethod: (id) =>
        link.call(ClusterService.FindKey, { id }, { signal }).catch((error) => {
          if (hasErrorCode(error, "NOT_FOUND")) return undefined;
          throw error;
        }),
    });
  }

  async find(id: string): Promise<wire.KeyRecord> {
    const key = id.length <= MAX_ID_LENGTH ? await this.#keys.fetch(id) : undefined;
    refuseUnless(
      key && (key.expiresAtMs === 0 || Date.now() <= key.expiresAtMs),
      "InvalidAccessKeyId",
      "the access key is not known, or has expired",
    );
    return key;
  }
}
