// One cluster and its client, under this process's REGROW_GRPC_PATCHES.
import { randomBytes } from "node:crypto";
import { built } from "../support/product.mjs";
import { inFlight, peakResidentMiB, pidsOf, readThrough, timed } from "./measure.mjs";
import { connectThrough, startProxies } from "./proxies.mjs";
import { startQuietCluster, withStoppable } from "./resources.mjs";

built("client", "sdk").tuneProcess();

let cluster;

export async function start() {
  cluster = await startQuietCluster({ nodes: 6 });
  await cluster.client.createBucket("b");
}

export async function stop() {
  await cluster?.stop();
}

export function put(count, bytes) {
  const data = randomBytes(bytes);
  return timed(pidsOf(cluster), () =>
    inFlight(count, (i) => cluster.client.put("b", `${i}`, data)),
  );
}

export function get(count, bytes) {
  const read = (i) => readThrough(cluster.client, "b", `${i}`, bytes);
  return timed(pidsOf(cluster), () => inFlight(count, read));
}

export function clientPeakMiB() {
  return peakResidentMiB("self");
}

export function putAtDistance(bytes, roundTripMs) {
  return withStoppable(startProxies(), async (proxies) => {
    const client = await connectThrough(proxies, cluster);
    await proxies.ask({ roundTripMs });
    const data = randomBytes(bytes);
    return timed(pidsOf(cluster), () => client.put("b", "far", data));
  });
}
