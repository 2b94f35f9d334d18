/** What a coordinator exports about Redis. Unlike the cluster's figures, these need no replica. */
import type { ServerFigures } from "../../../packages/metadata/index.js";
import type { Metrics } from "../../../packages/telemetry/index.js";
import type { Tls } from "../../../packages/tls/index.js";
import type { Database } from "../state/database.js";
import { StatusCache } from "./status-cache.js";

const MAX_AGE_MS = 2000;

// biome-ignore format: a table reads better with one row to a line
const FIGURES: readonly (readonly [name: string, help: string, field: keyof ServerFigures])[] = [
  ["memory_bytes", "The memory that the Redis primary uses.", "memoryBytes"],
  ["maxmemory_bytes", "The Redis primary's maxmemory, if it has one.", "maxMemoryBytes"],
  ["replicas", "Replicas that follow the Redis primary.", "replicas"],
  ["replicas_wanted", "Replicas that Sentinel knows of, and at least 1.", "replicasWanted"],
];

export function exportStoreMetrics(metrics: Metrics, db: Database, trust: Tls | undefined): void {
  metrics.tlsExpiry("metadata-tls-ca", () => trust?.expiresAtMs("ca"));
  const figures = new StatusCache(() => db.store.serverFigures());
  for (const [name, help, field] of FIGURES) {
    const samples = async (): Promise<[string, number][]> => {
      const value = (await figures.get(MAX_AGE_MS).catch(() => undefined))?.[field];
      return value === undefined ? [] : [[db.cluster.id, value]];
    };
    metrics.gauge(`cluster_redis_${name}`, help, samples, ["cluster_id"]);
  }
}
