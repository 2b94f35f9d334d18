// Large transfers by other ways than the SDK on loopback: over slow links, past a paused node,
// and through S3.

import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import {
  CopyObjectCommand,
  GetObjectCommand,
  PutObjectCommand,
  S3Client,
} from "@aws-sdk/client-s3";
import { alternate, inFlight, MiB, median, pidsOf, readThrough, row, timed } from "./measure.mjs";
import { connectThrough, startProxies } from "./proxies.mjs";
import { chunkBlocks, withCluster, withStoppable } from "./resources.mjs";

const ROUNDS = 3;

function rates(work, peerName, costs, bytes, target) {
  const cell = ({ seconds, cpu }) => ({ value: bytes / MiB / seconds, cpu });
  return row(work, "MiB/s", cell(costs.ours), peerName, cell(costs.peer), target);
}

export async function* latency() {
  const data = randomBytes(512 * MiB);
  yield* await withCluster({ nodes: 6 }, (cluster) =>
    withStoppable(startProxies(), async (proxies) => {
      const client = await connectThrough(proxies, cluster);
      await client.createBucket("b");
      const at = (roundTripMs, work) => async () => {
        await proxies.ask({ roundTripMs });
        return timed([...pidsOf(cluster), proxies.pid], work);
      };
      const rows = [];
      for (const [name, work] of Object.entries({
        put: () => client.put("b", "k", data),
        get: () => readThrough(client, "b", "k", data.length),
      })) {
        const costs = await alternate(ROUNDS, { ours: at(20, work), peer: at(0, work) });
        rows.push(
          rates(`${name} 512 MiB, 20 ms round trip`, "no delay", costs, data.length, {
            least: 0.5,
          }),
        );
      }
      return rows;
    }),
  );
}

/** Each get is by a new client, and the node stops just before it, so nobody knows to avoid it. */
export async function* paused() {
  const data = randomBytes(64 * MiB);
  yield await withCluster({ nodes: 8 }, async (cluster) => {
    await cluster.client.createBucket("b");
    await cluster.client.put("b", "k", data);
    const holders = await cluster.holders("b", "k");
    const seconds = async (node) => {
      await cluster.joined(...cluster.nodes);
      const client = cluster.connect();
      node?.pause();
      try {
        return (await timed([], () => readThrough(client, "b", "k", data.length))).seconds;
      } finally {
        node?.resume();
      }
    };
    const [healthy, stalled] = [[], []];
    for (const node of holders) {
      healthy.push(await seconds());
      stalled.push(await seconds(node));
    }
    return row(
      "get 64 MiB with a node paused: longest delay",
      "s",
      { value: Math.max(...stalled) - median(healthy) },
      "a whole healthy get",
      { value: median(healthy) },
      { most: 2, absolute: true },
    );
  });
}

async function changeContentType(cluster, s3Client, piece) {
  const bytes = 1024 * MiB;
  await cluster.client.put("bench", "film", Readable.from(Array(bytes / piece.length).fill(piece)));
  const [target, blocks] = [{ Bucket: "bench", Key: "film" }, chunkBlocks(cluster)];
  const request = { ...target, CopySource: "bench/film", MetadataDirective: "REPLACE" };
  const change = (round) => new CopyObjectCommand({ ...request, ContentType: `video/x-${round}` });
  const { cost } = await alternate(ROUNDS, {
    cost: (round) => timed([], () => s3Client.send(change(round))),
  });
  const grown = chunkBlocks(cluster) - blocks;
  await readThrough(cluster.client, "bench", "film", bytes);
  return [
    row("change the content type of 1 GiB", "ms", { value: 1000 * cost.seconds }, ""),
    row("disk that all the changes add", "MiB", { value: grown / MiB }, ""),
  ];
}

export async function* s3() {
  const [count, data] = [16, randomBytes(32 * MiB)];
  process.env.AWS_EC2_METADATA_DISABLED = "true";
  yield* await withCluster({ nodes: 6 }, async (cluster) => {
    const gateway = await cluster.addService("s3-gateway", { listen: "127.0.0.1:0" });
    const key = await cluster.admin.createKey({
      name: "",
      grants: [{ bucket: "*", right: "ADMIN" }],
      expiresAtMs: 0,
    });
    const credentials = { accessKeyId: key.id, secretAccessKey: key.secret };
    const s3Client = new S3Client({
      endpoint: `http://${gateway.address}`,
      region: "us-east-1",
      forcePathStyle: true,
      credentials,
    });
    const { client } = cluster;
    await client.createBucket("bench");
    const each = (work) => () => timed(pidsOf(cluster), () => inFlight(count, work));
    const put = await alternate(ROUNDS, {
      ours: each((i) =>
        s3Client.send(
          new PutObjectCommand({
            Bucket: "bench",
            Key: `${i}`,
            Body: Readable.from([data]),
            ContentLength: data.length,
          }),
        ),
      ),
      peer: each((i) => client.put("bench", `${i}`, data)),
    });
    const get = await alternate(ROUNDS, {
      ours: each(async (i) =>
        finished(
          (
            await s3Client.send(new GetObjectCommand({ Bucket: "bench", Key: `${i}` }))
          ).Body.resume(),
        ),
      ),
      peer: each((i) => readThrough(client, "bench", `${i}`, data.length)),
    });
    const retyped = await changeContentType(cluster, s3Client, data);
    s3Client.destroy();
    const transfers = Object.entries({ put, get }).map(([name, costs]) =>
      rates(`${name} 32 MiB objects through S3`, "the SDK", costs, count * data.length, {
        least: 0.6,
      }),
    );
    return [...transfers, ...retyped];
  });
}
