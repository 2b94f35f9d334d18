// What the coordinator costs in a large cluster, and what its records take in a real Redis.
import { startRedis } from "../support/redis-servers.mjs";
import { healing, placement } from "./large-cluster.mjs";
import { inFlight, MiB, processCpuSeconds, row } from "./measure.mjs";
import { withCluster, withStoppable } from "./resources.mjs";

const SEGMENT_BYTES = 32 * MiB;
const REDIS_BYTES = 64 * 2 ** 30;

const figure = (work, unit, value) => row(work, unit, { value }, "");

/** Objects of one segment, and then objects of many: the difference tells the two costs apart. */
function metadata() {
  return startRedis().then((started) =>
    withStoppable(started, (redis) =>
      withCluster({ nodes: 6, metadata: redis.url, packing: false }, async (cluster) => {
        const client = cluster.connect({ segmentBytes: 64 << 10 });
        await client.createBucket("b");
        const used = async () => {
          await cluster.whole();
          return Number(/used_memory_dataset:(\d+)/.exec(await redis.command("INFO", "memory"))[1]);
        };
        const grow = async (count, bytes) => {
          const before = await used();
          const put = (i) => client.put("b", `photos/2026/${bytes}/${i}.jpg`, Buffer.alloc(bytes));
          const cpuBefore = processCpuSeconds(redis.pid);
          await inFlight(count, put, 32);
          const cpu = processCpuSeconds(redis.pid) - cpuBefore;
          return { bytes: ((await used()) - before) / count, cpu: cpu / count };
        };
        const [object, many] = [await grow(5000, 1), await grow(50, 100 * (64 << 10))];
        const perTiB = ((many.bytes - object.bytes) / 99) * (2 ** 40 / SEGMENT_BYTES);
        return [
          figure("Redis memory for a million small objects", "MiB", (1e6 * object.bytes) / MiB),
          figure("Redis memory for a TiB of large objects", "MiB", perTiB / MiB),
          figure(
            "a Redis of 64 GiB holds, of small objects",
            "million",
            REDIS_BYTES / object.bytes / 1e6,
          ),
          figure("a Redis of 64 GiB holds, of large objects", "PiB", REDIS_BYTES / perTiB / 1024),
          figure("one Redis core commits", "puts a second", 1 / object.cpu),
        ];
      }),
    ),
  );
}

export async function* simulation() {
  yield* placement();
  yield* await healing();
  yield* await metadata();
}
