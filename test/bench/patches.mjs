// What each patch to grpc-js gains: clusters that differ in REGROW_GRPC_PATCHES take turns.
import { importInNamespace } from "../support/namespace.mjs";
import { built } from "../support/product.mjs";
import { alternate, MiB, row } from "./measure.mjs";
import { withStoppable } from "./resources.mjs";

const { PATCHES } = built("rpc", "grpc-patches");
const ROUNDS = 5;
const [COUNT, BYTES] = [96, 4 * MiB];
const DISTANT = { rounds: 3, bytes: 128 * MiB, roundTripMs: 20 };

const VARIANTS = {
  all: PATCHES,
  ...Object.fromEntries(
    PATCHES.map((name) => [`without ${name}`, PATCHES.filter((other) => other !== name)]),
  ),
  none: ["none"],
};

function turns(stores, rounds, method, ...args) {
  const calls = Object.entries(stores).map(([name, { call }]) => [
    name,
    () => call(method, ...args),
  ]);
  return alternate(rounds, Object.fromEntries(calls));
}

function rows(work, unit, { all, ...others }, figure) {
  return Object.entries(others).map(([name, cost]) =>
    row(`${work}, ${name}`, unit, { value: figure(cost) }, "all patches", { value: figure(all) }),
  );
}

async function compare(stores) {
  // The first thousands of calls run before V8 has optimised them.
  for (const method of ["put", "get"]) await turns(stores, 1, method, COUNT, BYTES);
  const put = await turns(stores, ROUNDS, "put", COUNT, BYTES);
  const get = await turns(stores, ROUNDS, "get", COUNT, BYTES);
  const peaks = {};
  for (const [name, { call }] of Object.entries(stores)) peaks[name] = await call("clientPeakMiB");
  const { rounds, bytes, roundTripMs } = DISTANT;
  const pair = { all: stores.all, "without window": stores["without window"] };
  for (const { call } of Object.values(pair)) await call("moveAway", roundTripMs);
  const distant = await turns(pair, rounds, "putAtDistance", bytes);
  const cpuPerGiB = ({ cpu }) => (cpu * 1024 * MiB) / (COUNT * BYTES);
  return [
    ...rows("put", "CPU s a GiB", put, cpuPerGiB),
    ...rows("get", "CPU s a GiB", get, cpuPerGiB),
    ...rows("the client's peak memory", "MiB", peaks, Number),
    ...rows("put, 20 ms round trip", "MiB/s", distant, ({ seconds }) => bytes / MiB / seconds),
  ];
}

export async function* patches() {
  const stores = {};
  const stop = () => Promise.all(Object.values(stores).map((store) => store.close()));
  yield* await withStoppable({ stop }, async () => {
    for (const [name, names] of Object.entries(VARIANTS)) {
      const module = new URL("patched-store.mjs", import.meta.url).href;
      stores[name] = importInNamespace(module, { REGROW_GRPC_PATCHES: names.join(",") });
      await stores[name].call("start");
    }
    return compare(stores);
  });
}
