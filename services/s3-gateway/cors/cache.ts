import { LRUCache } from "lru-cache";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { type CoordinatorLink, ObjectsService } from "../../../packages/rpc/index.js";
import { type CorsRule, decodeRules } from "./rules.js";

const CACHED_BUCKETS = 128;
const CACHE_MS = 1000;

/** A preflight has no credentials, so rules are read as the gateway itself. */
export class CorsCache {
  readonly #rules: LRUCache<string, CorsRule[]>;

  constructor(link: CoordinatorLink, signal: AbortSignal) {
    this.#rules = new LRUCache({
      max: CACHED_BUCKETS,
      ttl: CACHE_MS,
      // A look-up that is evicted or forgotten must still answer those who wait for it.
      ignoreFetchAbort: true,
      fetchMethod: (name) =>
        link.call(ObjectsService.GetBucketCors, { name }, { signal }).then(
          ({ rules }) => decodeRules(rules),
          (error) => {
            if (hasErrorCode(error, "NO_SUCH_BUCKET", "INVALID_ARGUMENT")) return [];
            throw error;
          },
        ),
    });
  }

  async rulesOf(bucket: string): Promise<CorsRule[]> {
    return (await this.#rules.fetch(bucket)) ?? [];
  }

  forget(bucket: string): void {
    this.#rules.delete(bucket);
  }
}
