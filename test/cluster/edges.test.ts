import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import {
  describeOnEachStore,
  expectObjects,
  inBatches,
  MiB,
  putObjects,
  repairTotals,
  sharedCluster,
} from "../support/fixtures.js";
import { built, sha256 } from "../support/product.mjs";

const { chooseLayout } = built("chunk");
const { resolveCode } = built("codes");

const SEGMENT_BYTES = 5 * MiB;
const around = (edge) => [edge - 1, edge, edge + 1];

function edgesOf(spec) {
  const code = resolveCode(spec);
  const { symbolBytes, blockBytes } = chooseLayout(code, SEGMENT_BYTES);
  const stripeBytes = symbolBytes * code.dataSymbols;
  const symbols = Array.from({ length: code.dataSymbols }, (_, i) => (i + 1) * symbolBytes);
  return {
    // The second is where the bucket's code takes over from Reed-Solomon.
    sizes: [
      0,
      1,
      ...[
        code.dataSymbols,
        256 * code.dataSymbols,
        symbolBytes,
        stripeBytes,
        SEGMENT_BYTES,
      ].flatMap(around),
    ],
    offsets: [1, blockBytes, ...symbols, SEGMENT_BYTES],
  };
}

describeOnEachStore("sizes and ranges at every edge", (metadata, server) => {
  // Where the metadata is kept has no bearing on the other codes' edges.
  const specs = server
    ? ["zigzag:k=4,r=2"]
    : ["rs:k=4,r=2", "zigzag:k=4,r=2", "pm-msr:n=6,k=3,d=4", "pm-mbr:n=6,k=3,d=4"];
  const buckets = specs.map((spec) => ({ spec, name: spec.split(":")[0], ...edgesOf(spec) }));
  let cluster;
  sharedCluster(
    () => ({ nodes: 7, metadata: metadata(), flags: { "dead-after": "10m" } }),
    async (started) => {
      cluster = started;
      const client = cluster.connect({ segmentBytes: SEGMENT_BYTES });
      for (const bucket of buckets) {
        await client.createBucket(bucket.name, { code: bucket.spec });
        bucket.objects = await putObjects(cluster, bucket.name, bucket.sizes, client);
      }
    },
  );

  async function expectAll() {
    for (const { name, objects, offsets } of buckets) {
      await expectObjects(cluster, name, objects);
      const [key, bytes] = [...objects].at(-1);
      const few = [...offsets.slice(0, 3), ...offsets.slice(-2)];
      const ranges = [
        ...offsets.map((edge) => [edge - 1, edge]),
        ...few.flatMap((edge) => [
          [edge - 1, edge - 1],
          [edge, edge],
        ]),
        [1, bytes.length - 2],
      ];
      await inBatches(ranges, async ([start, end]) => {
        const part = await cluster.read(name, key, { range: { start, end } });
        expect(sha256(part), `${name} ${start}-${end}`).toBe(
          sha256(bytes.subarray(start, end + 1)),
        );
      });
    }
  }

  it("round-trip when healthy", expectAll);

  it("use Reed-Solomon of the same n and k only below 256 bytes a symbol", async () => {
    const { name, objects } = buckets.find(({ name }) => name === "zigzag");
    const codeAt = async (size) =>
      (
        await cluster.client.stat(
          name,
          [...objects.keys()].find((key) => key.endsWith(`-${size}`)),
        )
      ).segments[0].code;
    expect([await codeAt(8191), await codeAt(8192)]).toEqual(["rs:k=4,r=2", "zigzag:k=4,r=2,s=1"]);
  });

  it.runIf(process.platform === "linux")("fetch only the stripe that a range needs", async () => {
    const [{ name, objects }] = buckets;
    const [key, bytes] = [...objects].at(-1);
    const holders = await cluster.holders(name, key);
    const bytesRead = async () => {
      const counts = await Promise.all(
        holders.map(({ pid }) => readFile(`/proc/${pid}/io`, "utf8")),
      );
      return counts.reduce((sum, text) => sum + Number(/rchar: (\d+)/.exec(text)[1]), 0);
    };
    const before = await bytesRead();
    const range = { start: 4.5 * MiB, end: 4.5 * MiB + 9 };
    expect(await cluster.read(name, key, { range, verify: true })).toEqual(
      bytes.subarray(range.start, range.end + 1),
    );
    expect((await bytesRead()) - before).toBeLessThan(2 * MiB);
  });

  let victim;
  it("round-trip when degraded", async () => {
    [victim] = await cluster.holders(buckets[0].name, [...buckets[0].objects.keys()].at(-1));
    await victim.kill();
    await expectAll();
  });

  it("round-trip after repair, from the rebuilt chunks", async () => {
    const lost = (await cluster.admin.status()).nodes.find(({ id }) => id === victim.id);
    await cluster.admin.setNodeDuty(victim.id, "REMOVED");
    await cluster.whole();
    expect(await repairTotals(cluster)).toMatchObject({
      completed: lost.chunks,
      rebuiltBytes: lost.bytes,
    });
    await Promise.all(
      cluster.nodes
        .filter(({ running }) => running)
        .slice(0, 2)
        .map((node) => node.kill()),
    );
    await expectAll();
  });
});
