// Faults of storage nodes. Each strikes before its first `await`, undoes what can be undone, and
// resolves to whether it was seen to have an effect.
import { execFileSync } from "node:child_process";
import {
  closeSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  rmSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../support/product.mjs";
import { UNDO_TIMEOUT_MS } from "./rig.mjs";

/** No write at all, only the smallest chunks, and a failure part of the way through most. */
const FILE_LIMITS_BYTES = [0, 1000, 10_000];
export const EFFECT_TIMEOUT_MS = 10_000;
const MAX_CORRUPTED_SEGMENTS = 3;

export function whether(promise) {
  return promise.then(
    () => true,
    () => false,
  );
}

async function kill({ rig, node, holdMs }) {
  await rig.stopNode(node);
  await sleep(holdMs);
  await rig.startNode(node);
  return true;
}

async function pause({ node, holdMs }) {
  node.pause();
  await sleep(holdMs);
  node.resume();
  return true;
}

async function wipeStopped({ rig, node, holdMs }) {
  node.knownId = undefined;
  await rig.stopNode(node);
  node.wipe();
  await sleep(holdMs / 4);
  await rig.startNode(node);
  return true;
}

/** The pause makes the wipe one instant, so that it cannot also hit the node's next life. */
async function wipeRunning({ node }) {
  node.knownId = undefined;
  node.pause();
  node.wipe();
  node.resume();
  return true;
}

/** The node keeps its identity, so nothing but the files tells of the loss. */
async function wipeChunks({ rig, node, random }) {
  node.pause();
  const paths = node.chunkFiles();
  for (const path of paths) {
    rig.ruined.add(path);
    rmSync(path, { force: true });
  }
  if (random.below(2) === 0) rmSync(join(node.dir, "chunks"), { recursive: true, maxRetries: 5 });
  node.resume();
  return paths.length > 0;
}

/** What was held back is then either lost with its connections, or delivered late. */
export async function partition(proxies, { holdMs, random }) {
  for (const proxy of proxies) proxy.hold();
  const holdsTraffic = () => proxies.some(({ heldBytes }) => heldBytes > 0);
  const [bit] = await Promise.all([
    whether(eventually(holdsTraffic, { timeoutMs: EFFECT_TIMEOUT_MS })),
    sleep(holdMs),
  ]);
  const lost = random.below(2) === 0;
  for (const proxy of proxies) {
    if (lost) proxy.cutAll();
    proxy.release();
  }
  return bit;
}

async function fill({ rig, node, holdMs, random }) {
  const limit = (bytes) => execFileSync("prlimit", [`--pid=${node.pid}`, `--fsize=${bytes}:`]);
  limit(random.pick(FILE_LIMITS_BYTES));
  const [bit] = await Promise.all([
    whether(rig.untilNode(node, ({ report }) => !report.writable, EFFECT_TIMEOUT_MS)),
    sleep(holdMs),
  ]);
  limit("unlimited");
  return bit;
}

/** Longer drains finish, and shorter ones are called off part of the way. */
async function drain({ rig, node, holdMs }) {
  const setDuty = (duty) =>
    rig.withStore(() =>
      eventually(() => rig.admin.setNodeDuty(node.id, duty).then(() => true), {
        timeoutMs: UNDO_TIMEOUT_MS,
      }),
    );
  await setDuty("DRAINING");
  const [bit] = await Promise.all([
    whether(rig.untilNode(node, ({ state }) => state.startsWith("drain"), EFFECT_TIMEOUT_MS)),
    sleep(holdMs),
  ]);
  await setDuty("ACTIVE");
  return bit;
}

/** Damages one chunk each of a few segments that can spare one. */
function corrupt(damage) {
  return async ({ rig, segments, random }) => {
    const spare = random.shuffle(segments.filter(({ margin }) => margin >= 1));
    let bit = false;
    for (const { chunks } of spare.slice(0, MAX_CORRUPTED_SEGMENTS)) {
      const { path } = random.pick(chunks.filter(({ sound }) => sound));
      let file;
      try {
        file = openSync(path, "r+");
      } catch (error) {
        // It has been moved or reclaimed since the census.
        if (error.code === "ENOENT") continue;
        throw error;
      }
      rig.ruined.add(path);
      damage({ path, file, offset: offsetIn(fstatSync(file).size, random), random });
      closeSync(file);
      bit = true;
    }
    return bit;
  };
}

/** As often near the header, and near the trailer, as anywhere else. */
function offsetIn(size, random) {
  const near = random.below(Math.min(size, 64));
  return random.pick([near, size - 1 - near, random.below(size)]);
}

function flipBit({ file, offset, random }) {
  const byte = Buffer.alloc(1);
  readSync(file, byte, 0, 1, offset);
  byte[0] ^= 1 << random.below(8);
  writeSync(file, byte, 0, 1, offset);
}

/** These put a node's chunks out of reach, for a time or for good. */
export const OUTAGES = {
  kill,
  pause,
  "wipe-stopped": wipeStopped,
  "wipe-running": wipeRunning,
  "wipe-chunks": wipeChunks,
  partition: (strike) => partition([strike.node.inbound, ...strike.node.outbound], strike),
  "partition-data": (strike) => partition([strike.node.inbound], strike),
  "partition-control": (strike) => partition(strike.node.outbound, strike),
};

export const CORRUPTIONS = {
  "corrupt-flip": corrupt(flipBit),
  "corrupt-truncate": corrupt(({ file, offset }) => ftruncateSync(file, offset)),
  "corrupt-empty": corrupt(({ file }) => ftruncateSync(file, 0)),
  "corrupt-remove": corrupt(({ path }) => rmSync(path, { force: true })),
};

/** These only keep new chunks off a node. */
export const CLOSURES = { fill, drain };
