// regrow and Ceph on the same disk, each with six nodes and a 4+2 code, taking turns.

import { randomBytes } from "node:crypto";
import { BareDisk, Hollow } from "./ceilings.mjs";
import { Ceph, cephInstalled } from "./ceph.mjs";
import { alternate, inFlight, MiB, pidsOf, readThrough, row, timed } from "./measure.mjs";
import { healDisk, startQuietCluster, withStoppable } from "./resources.mjs";

const ROUNDS = 3;

/** The same four measurements as Ceph's. */
class Ours {
  bucket = "b";

  constructor(code) {
    this.code = code;
  }

  async start() {
    this.cluster = await startQuietCluster({ nodes: 6 });
    await this.cluster.client.createBucket(this.bucket, { code: this.code });
  }

  async stop() {
    await this.cluster?.stop();
  }

  put(name, count, bytes, width) {
    const data = randomBytes(bytes);
    Object.assign(this, { count, bytes });
    return timed(pidsOf(this.cluster), () =>
      inFlight(count, (i) => this.cluster.client.put(this.bucket, `${name}/${i}`, data), width),
    );
  }

  get(name) {
    const read = (i) => readThrough(this.cluster.client, this.bucket, `${name}/${i}`, this.bytes);
    return timed(pidsOf(this.cluster), () => inFlight(this.count, read));
  }

  rebuild(_round, during) {
    return healDisk(this.cluster, during);
  }
}

/** `work` is given `{ ours, peer }`, and whichever `others` are named. Each can put, at the least. */
export function sideBySide(code, plugin, objectBytes, others, work) {
  const stores = {};
  const add = ([next, ...rest]) => {
    if (!next) return work(stores);
    const [name, make] = next;
    return withStoppable(make(), async (store) => {
      await store.start?.(objectBytes);
      stores[name] = store;
      return add(rest);
    });
  };
  const peer = cephInstalled && plugin ? { peer: () => new Ceph(plugin) } : {};
  return add(Object.entries({ ours: () => new Ours(code), ...peer, ...others }));
}

/** Those of the stores that have the method take turns at it. */
export function turns(stores, method, ...args) {
  const able = Object.entries(stores).filter(([, store]) => store?.[method]);
  return alternate(
    ROUNDS,
    Object.fromEntries(
      able.map(([name, store]) => [name, (round) => store[method](`r${round}`, ...args)]),
    ),
  );
}

export function compared(work, unit, peerName, { ours, peer }, figure, target) {
  const cell = (cost) => cost && { value: figure(cost), cpu: cost.cpu };
  return row(work, unit, cell(ours), peerName, cell(peer), target);
}

function hollowRows(unit, peerName, costsByName, rate) {
  return Object.entries(costsByName).map(([name, { hollow, peer }]) =>
    compared(`${name}, gRPC and SHA-256 alone`, unit, peerName, { ours: hollow, peer }, rate),
  );
}

export async function* large() {
  // Three rounds of these make 4 GiB, so that a disk holds 1 GiB.
  const [count, bytes] = [342, 4 * MiB];
  const lostBytes = (ROUNDS * count * bytes) / 4;
  const rate = ({ seconds }) => (count * bytes) / MiB / seconds;
  const perByte = (cost) => cost.wire / (cost.lostBytes ?? lostBytes);
  const traffic = { most: 2.53, absolute: true };
  const clayPeer = {};
  const others = { hollow: () => new Hollow(), disk: () => new BareDisk() };
  yield* await sideBySide("zigzag:k=4,r=2", "plugin=clay d=5", bytes, others, async (stores) => {
    const { ours } = stores;
    const put = await turns(stores, "put", count, bytes);
    const get = await turns(stores, "get");
    const rebuild = await turns(stores, "rebuild");
    clayPeer.peer = rebuild.peer;
    const victim = ours.cluster.nodes[0];
    const degraded = await alternate(ROUNDS, {
      peer: (round) => ours.cluster.revive().then(() => ours.get(`r${round}`)),
      ours: (round) => victim.kill().then(() => ours.get(`r${round}`)),
    });
    return [
      compared("put 4 MiB objects", "MiB/s", "Ceph Clay", put, rate, { least: 1.2 }),
      compared("put 4 MiB objects", "MiB/s", "the disk", { ...put, peer: put.disk }, rate, {
        least: 0.9,
      }),
      compared("get 4 MiB objects", "MiB/s", "Ceph Clay", get, rate, { least: 1 }),
      compared("get with one node dead", "MiB/s", "healthy", degraded, rate, { least: 0.7 }),
      compared("rebuild 1 GiB", "s", "Ceph Clay", rebuild, ({ seconds }) => seconds, { most: 0.6 }),
      compared(
        "loopback per byte repaired, zigzag",
        "bytes",
        "Ceph Clay",
        rebuild,
        perByte,
        traffic,
      ),
      ...hollowRows("MiB/s", "Ceph Clay", { put, get }, rate),
      ...hollowRows("s", "Ceph Clay", { rebuild }, ({ seconds }) => seconds),
    ];
  });
  yield sideBySide("clay:k=4,r=2", undefined, bytes, {}, async ({ ours }) => {
    await ours.put("r", count, bytes);
    const costs = {
      ours: { ...(await ours.rebuild()), cpu: undefined },
      peer: clayPeer.peer && { wire: clayPeer.peer.wire },
    };
    return compared(
      "loopback per byte repaired, clay",
      "bytes",
      "Ceph Clay",
      costs,
      perByte,
      traffic,
    );
  });
}

export async function* small() {
  const [count, bytes] = [4000, 4096];
  const rate = ({ seconds }) => count / seconds;
  const code = "rs:k=4,r=2";
  const others = { hollow: () => new Hollow() };
  yield* await sideBySide(code, "plugin=isa", bytes, others, async (stores) => {
    const { ours, peer, hollow } = stores;
    const put = await turns(stores, "put", count, bytes);
    const get = await turns({ ours, peer, hollow }, "get");
    const rebuild = await turns({ ours, peer }, "rebuild");
    const wide = await alternate(ROUNDS, {
      ours: (round) => ours.put(`w${round}`, count, bytes, 64),
      peer: peer && ((round) => peer.put(`w${round}`, count, bytes, 64)),
    });
    return [
      compared("put 4 KiB objects", "a second", "Ceph RS", put, rate, { least: 2 }),
      compared("put 4 KiB objects, 64 at once", "a second", "Ceph RS", wide, rate, { least: 5 }),
      compared("get 4 KiB objects", "a second", "Ceph RS", get, rate, { least: 1.5 }),
      compared(
        "repair 4 KiB objects",
        "a second",
        "Ceph RS",
        rebuild,
        (cost) => ROUNDS * rate(cost),
        { least: 1 },
      ),
      ...hollowRows("a second", "Ceph RS", { put, get }, rate),
    ];
  });
}
