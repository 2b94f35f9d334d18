// Faults in which a node's folder is not what it seems. They follow the rules of node-faults.mjs.
import {
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { StorageNode } from "../support/cluster.mjs";
import { EFFECT_TIMEOUT_MS, whether } from "./node-faults.mjs";

const SMALL_FILES = ["node.json", "state.json", "journal"];

/** Chunk files never change, so the copy links to them. */
export function copyFolder(node, to) {
  node.pause();
  try {
    rmSync(to, { recursive: true, force: true });
    mkdirSync(join(to, "chunks"), { recursive: true });
    for (const name of SMALL_FILES.filter((name) => existsSync(join(node.dir, name)))) {
      copyFileSync(join(node.dir, name), join(to, name));
    }
    for (const path of node.chunkFiles()) link(path, join(to, relative(node.dir, path)));
  } finally {
    node.resume();
  }
}

function link(from, to) {
  mkdirSync(dirname(to), { recursive: true });
  try {
    linkSync(from, to);
  } catch (error) {
    // A deletion may have been under way when the node was paused.
    if (error.code !== "ENOENT") throw error;
  }
}

/** The chunk files in the folder, each with the path that it would have on the node. */
function chunksIn(folder, node) {
  return new StorageNode("storage-node", { dir: folder })
    .chunkFiles()
    .map((path) => [path, join(node.dir, relative(folder, path))]);
}

function endsByItself(service) {
  const late = sleep(EFFECT_TIMEOUT_MS, false, { ref: false });
  return Promise.race([service.exited.then(() => true), late]);
}

/** The disk goes back to how it was after the node's last outage. */
export async function rollBack({ rig, node }) {
  await rig.stopNode(node);
  const earlier = chunksIn(node.snapshot, node);
  const kept = new Set(earlier.map(([, path]) => path));
  for (const path of node.chunkFiles().filter((path) => !kept.has(path))) {
    rig.ruined.add(path);
    rmSync(path);
  }
  for (const [from, to] of earlier) if (!existsSync(to) && !rig.ruined.has(to)) link(from, to);
  for (const name of readdirSync(node.dir).filter((name) => /^(chunks-|journal$)/.test(name))) {
    rmSync(join(node.dir, name));
  }
  for (const name of SMALL_FILES.filter((name) => existsSync(join(node.snapshot, name)))) {
    copyFileSync(join(node.snapshot, name), join(node.dir, name));
  }
  rig.excuseStrays([node]);
  await rig.startNode(node);
  return true;
}

export async function clone({ rig, node }) {
  const dir = `${node.dir}-twin`;
  copyFolder(node, dir);
  const flags = { ...node.flags, dir, listen: "127.0.0.1:0", advertise: undefined };
  const twin = new StorageNode("storage-node", flags, `${dir}.log`);
  const started = await whether(twin.start());
  if (started) await endsByItself(twin);
  await twin.kill();
  // If another fault kept the node from answering, the twin may have taken its place, and chunks.
  for (const [, path] of chunksIn(dir, node)) if (!existsSync(path)) rig.ruined.add(path);
  if (!node.running) await rig.startNode(node);
  rmSync(dir, { recursive: true });
  return twin.log.includes("is a copy");
}

/** The node is restarted once before its disk is back, as a supervisor would do. */
export async function unmount({ rig, node }) {
  node.mount.unmount();
  const stopped = await endsByItself(node);
  await rig.stopNode(node);
  const refused = !(await whether(rig.startNode(node))) || (await endsByItself(node));
  await rig.stopNode(node);
  const stray = readdirSync(node.flags.dir, { recursive: true }).find((path) =>
    /^chunks\/..\//.test(path),
  );
  if (stray) throw new Error(`${node.name} has stored ${stray} beneath its mount point`);
  node.mount.mount();
  await rig.startNode(node);
  return stopped && refused;
}

export async function makeReadOnly({ rig, node, holdMs }) {
  node.mount.makeReadOnly();
  const [bit] = await Promise.all([
    whether(rig.untilNode(node, ({ report }) => !report.writable, EFFECT_TIMEOUT_MS)),
    sleep(holdMs),
  ]);
  node.mount.makeWritable();
  return bit;
}

/** One bit makes the node seem to have seen a later epoch than there has been. */
export async function flipState({ rig, node }) {
  await rig.stopNode(node);
  const path = join(node.dir, "state.json");
  const text = existsSync(path) ? readFileSync(path, "utf8") : "";
  const flipped = text.replace(/(?<="epoch":\d*)\d\b/, (digit) =>
    digit < 4 ? digit ^ 4 : digit ^ 1,
  );
  if (text) writeFileSync(path, flipped);
  await rig.startNode(node);
  return flipped !== text;
}

export async function rotJournal({ rig, random }) {
  const journalOf = (node) => join(node.dir, "journal");
  const node = random
    .shuffle(rig.nodes)
    .find((each) => !rig.away.has(each) && existsSync(journalOf(each)));
  if (!node) return false;
  node.pause();
  const bytes = readFileSync(journalOf(node));
  const offset = random.below(bytes.length);
  bytes[offset] ^= 1 << random.below(8);
  writeFileSync(journalOf(node), bytes, { flag: "r+" });
  node.rottenJournal = statSync(journalOf(node)).birthtimeMs;
  node.resume();
  return true;
}

/** A new snapshot, which mends a journal, is a new file. */
export function hasSoundJournal(node) {
  const found = statSync(join(node.dir, "journal"), { throwIfNoEntry: false });
  return found !== undefined && found.birthtimeMs !== node.rottenJournal;
}

export const FALSE_DISKS = { "roll-back-disk": rollBack, clone, unmount, "flip-state": flipState };
