import { GuardedStore } from "./guarded-store.js";
import { parseLocation } from "./location.js";
import type { MetadataOptions } from "./options.js";
import type { MetadataStore } from "./store.js";

/** Opens a folder (LMDB), or a `redis://`, `rediss://`, `redis+sentinel://` or `postgres://` URL. */
export async function openMetadata(
  location: string,
  options: MetadataOptions = {},
): Promise<MetadataStore> {
  const parsed = parseLocation(location);
  // Loaded on demand, so that a process pays only for the backend that it uses.
  if (parsed.kind === "folder") {
    const { openLmdbStore } = await import("./lmdb-store.js");
    return new GuardedStore(await openLmdbStore(parsed.path));
  }
  if (parsed.kind === "postgres") {
    const { openPostgresStore } = await import("./postgres/postgres-store.js");
    return new GuardedStore(await openPostgresStore(parsed, options));
  }
  const { openRedisStore } = await import("./redis/redis-store.js");
  return new GuardedStore(await openRedisStore(parsed, options));
}
