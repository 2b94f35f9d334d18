// What must be true once the faults have stopped.
import { existsSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { chunksOf, takeCensus } from "./census.mjs";
import { BUCKET } from "./recorded-client.mjs";

const EXAMPLES = 3;
const POLL_MS = 1000;
const READS_AT_ONCE = 8;

/** Does what an operator would, a scrub and an approval of held repairs, and nothing more. */
export async function demandConvergence(rig, history, timeoutMs) {
  const { admin } = rig;
  const approveIfHeld = ({ repair }) => {
    if (repair.held) admin.approveRepair().catch(() => {});
    return repair.held;
  };
  // Before the scrub, which would repair a chunk that has vanished.
  await takeCensus(rig, history);
  try {
    await admin.scrub({ timeoutMs });
    await admin.waitUntil(approveIfHeld, { timeoutMs });
    await admin.waitUntilWhole({ timeoutMs });
  } catch (error) {
    history.problem("not-converged", error.message);
  }
  const deadlineMs = history.nowMs + timeoutMs;
  let flaws = await findFlaws(rig, history);
  while (flaws.length > 0 && history.nowMs < deadlineMs) {
    await sleep(POLL_MS);
    flaws = await findFlaws(rig, history);
  }
  history.problems.push(...flaws.map((found) => ({ ...found, atMs: history.nowMs })));
}

async function findFlaws(rig, history) {
  const segments = await takeCensus(rig, history);
  const { health, nodes, packs } = await rig.admin.status();
  const bucket = await rig.cluster.client.headBucket(BUCKET);
  const sizes = [];
  for await (const { size } of rig.cluster.client.list(BUCKET)) sizes.push(size);
  const chunks = chunksOf(segments);
  const live = new Set(chunks.map(({ path }) => path));
  const isExcused = (path) => path.includes("/aside/") && rig.strays.has(basename(path));
  const counts = [
    ["objects", bucket.objects, sizes.length],
    ["bytes", bucket.bytes, sum(sizes)],
    ["chunks", sum(nodes.map((node) => node.chunks)), chunks.length],
  ];
  return [
    flaw("not-converged", "the status is not healthy", health === "healthy" ? [] : [health]),
    flaw(
      "not-converged",
      "segments lack a sound chunk on each of n nodes",
      segments.filter((segment) => !isWhole(segment)).map(({ id, key }) => `${id} of ${key}`),
    ),
    flaw(
      "space-not-reclaimed",
      "files belong to no object",
      rig.nodes.flatMap(filesOf).filter((path) => !live.has(path) && !isExcused(path)),
    ),
    flaw("space-not-reclaimed", "packs keep dead bytes", packs.deadBytes ? [packs.deadBytes] : []),
    flaw(
      "wrong-count",
      "totals are wrong",
      counts.flatMap(([what, said, real]) => (said === real ? [] : `${said} ${what} for ${real}`)),
    ),
  ].flat();
}

function flaw(kind, what, cases) {
  const text = `${what} (${cases.length}): ${cases.slice(0, EXAMPLES).join(", ")}`;
  return cases.length > 0 ? [{ kind, text, cases }] : [];
}

function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

function isWhole({ code, chunks }) {
  return new Set(chunks.filter(({ sound }) => sound).map(({ node }) => node)).size === code.n;
}

function filesOf(node) {
  const others = ["partial", "aside"]
    .map((folder) => join(node.dir, folder))
    .flatMap((path) => (existsSync(path) ? readdirSync(path).map((name) => join(path, name)) : []));
  return [...node.chunkFiles(), ...others];
}

/** Stops every agent first, so that no repair can make up for a chunk that was not there. */
export async function proveRedundancy(rig, client, history, victims) {
  await Promise.all(rig.nodes.map(({ agent }) => agent.kill()));
  await Promise.all(victims.map((node) => rig.stopNode(node)));
  const target = victims.map(({ name }) => name).join(", ");
  history.faults.push({ kind: "stop-for-good", target, startMs: history.nowMs });
  await client.list("");
  await Promise.all(
    Array.from({ length: READS_AT_ONCE }, async (_, lane) => {
      for (const key of history.keys.filter((_, i) => i % READS_AT_ONCE === lane))
        await client.get(key, { verify: true });
    }),
  );
}
