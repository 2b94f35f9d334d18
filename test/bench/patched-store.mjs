// One cluster and its client, under this process's REGROW_GRPC_PATCHES.
import { randomBytes } from "node:crypto";
import { built } from "../support/product.mjs";
import { inFlight, peakResidentMiB, pidsOf, readThrough, timed } from "./measure.mjs";
import { connectThrough, startProxies } from "./proxies.mjs";
import { startQuietCluster } from "./resources.mjs";

built("client", "sdk").tuneProcess();

let cluster;
let proxies;
let distantClient;

export async function start() {
  cluster = await startQuietCluster({ nodes: 6 });
  await cluster.client.createBucket("b");
}

export async function stop() {
  await cluster?.stop();
  await proxies?.stop();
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

/** From here on the nodes are reached through proxies alone. */
export async function moveAway(roundTripMs) {
  proxies = startProxies();
  distantClient = await connectThrough(proxies, cluster);
  await proxies.ask({ roundTripMs });
}

export function putAtDistance(bytes) {
  const data = randomBytes(bytes);
  return timed(pidsOf(cluster), () => distantClient.put("b", "far", data));
}
