// One seed: a cluster, clients, rounds of overlapping faults, and then the checks.
import { Census } from "./census.mjs";
import { Cluster, SECRET } from "./cluster.mjs";
import { FAULTS, STORE_FAULTS } from "./faults.mjs";
import { Network } from "./network.mjs";
import { Operator } from "./operator.mjs";
import { Store } from "./store.mjs";
import { BUCKET, expected, SEGMENT_BYTES, Workload } from "./workload.mjs";
import { Process, World, world } from "./world.mjs";

const CODES = ["rs:k=2,r=1", "rs:k=2,r=2", "zigzag:k=2,r=2", "pm-msr:n=4,k=2,d=3"];
/** Longer than the longest wait between two tries of a repair, twice over. */
const CONVERGENCE_MS = 180_000;
const SCRUB_EVERY_MS = 12_000;
const LIMIT_MS = 900_000;
/** It outlasts its cause by design, for ten minutes. */
const LINGERING = "REFUSED_NODE";

/** `trace` hears of all that happens. The result has a `failure` if a check has failed. */
export async function runTrial(product, seed, trace) {
  product.startAfresh();
  const note = (...parts) => trace?.(world.nowMs, world.current.name, parts);
  Object.assign(new World(seed), { network: new Network(), store: new Store(), note });
  const faults = [];
  const user = new Process("user", { name: "user", skewMs: 0 });
  const failure = await world.run(user, () => play(product, faults), LIMIT_MS);
  const { nowMs, events } = world;
  return { seed, faults, nowMs, events, failure: failure && (failure.message ?? String(failure)) };
}

async function play(product, faults) {
  const { random } = world;
  const scene = await setUp(product);
  const storeFault = random.chance(0.4) && random.pick(Object.keys(STORE_FAULTS));
  // A recovery needs most of the journal's copies, and each damaged disk may have had one.
  scene.disksToDamage = storeFault ? 1 : 3;
  const rounds = 1 + random.below(2);
  const storeRound = random.below(rounds);
  for (let round = 0; round < rounds; round++) {
    const kinds = Array.from({ length: 1 + random.below(3) }, () =>
      random.pick(Object.keys(FAULTS)),
    );
    if (storeFault && round === storeRound)
      kinds.unshift(storeFault, ...(random.chance(0.3) ? ["scrubs"] : []));
    faults.push(...new Set(kinds));
    const free = [...scene.cluster.nodes];
    const take = () => free.splice(random.below(free.length), 1)[0];
    const some = [...new Set(kinds)].slice(0, free.length);
    await Promise.all(some.map((kind) => bring(scene, kind, take())));
  }
  scene.mended = true;
  await scene.workload.stop();
  await converge(scene);
  await scene.workload.verify();

  const { tolerance } = product.resolveCode(scene.code);
  const alive = [...scene.cluster.nodes];
  for (let i = 0; i < tolerance; i++) alive.splice(random.below(alive.length), 1)[0].stop();
  await scene.workload.verify();
}

async function setUp(product) {
  const { random } = world;
  const code = random.pick(CODES);
  const nodes = Math.min(5, product.resolveCode(code).n + random.below(3));
  const cluster = new Cluster(product, { nodes, coordinators: 1 + random.below(2) });
  const census = new Census(product, cluster);
  const options = { endpoint: cluster.endpoint, segmentBytes: SEGMENT_BYTES, retryMs: 5000 };
  const token = new product.Secrets({ secret: SECRET }).adminToken();
  const client = new product.ClusterClient({ ...options, token });
  const admin = new product.Admin(client.session);
  const [workload, operator] = [new Workload(product, client, census), new Operator(admin, census)];
  const codes = CODES.filter((spec) => product.resolveCode(spec).n <= nodes);
  const scene = { cluster, census, client, admin, workload, operator, code, codes };
  operator.waitsToRecover = () => scene.damaged && !scene.mended;
  census.onRecovered = () => {
    workload.unguarded = false;
  };

  for (const machine of [...cluster.coordinators, ...cluster.nodes]) machine.start();
  while (census.record("Journal")?.keepers.length !== nodes) await world.sleep(200);
  await client.createBucket(BUCKET, { code });
  await workload.start();
  for (const { position } = census; census.held < position; ) await world.sleep(200);
  operator.run().catch((error) => world.stop(error));
  return scene;
}

async function bring(scene, kind, machine) {
  const { random } = world;
  await world.sleep(random.between(0, 4000));
  const ms = random.pick([random.between(100, 3000), random.between(3000, 22_000)]);
  world.note(`FAULT ${kind} (${machine.name}) for ${Math.round(ms)} ms`);
  await (FAULTS[kind] ?? STORE_FAULTS[kind])(scene, machine, ms);
  world.note(`MENDED ${kind} (${machine.name})`);
}

async function converge(scene) {
  const { admin, client, census, operator } = scene;
  const deadlineMs = world.nowMs + CONVERGENCE_MS;
  for (let scrubAtMs = 0; ; await world.sleep(1000)) {
    const { status } = operator;
    for (const { disk } of scene.cluster.nodes) giveUpKeptCopies(disk);
    const obstacle = census.inDoubt
      ? "the store has not been recovered"
      : (absence(scene.cluster) ?? census.disorder(scene.code) ?? unease(status));
    if (!obstacle) return;
    world.note(`waiting: ${obstacle}`);
    if (world.nowMs > deadlineMs) throw new Error(`the cluster does not converge: ${obstacle}`);
    if (census.inDoubt || !status || world.nowMs < scrubAtMs) continue;
    scrubAtMs = world.nowMs + SCRUB_EVERY_MS;
    // A fault may have swallowed these requests the first time.
    const draining = status.nodes.filter(
      ({ id }) => census.record("Nodes", id)?.duty === "DRAINING",
    );
    await Promise.all([
      ...draining.map(({ id }) => admin.setNodeDuty(id, "ACTIVE")),
      client.recodeBucket(BUCKET, scene.code),
      admin.updateSettings({ requestScrub: true }),
    ]).catch(expected);
  }
}

/** They can only have writes that were never held. */
function giveUpKeptCopies({ root }) {
  for (const name of root.keys()) if (name.startsWith("journal.kept-")) root.delete(name);
}

/** The status cannot yet show a node that has only just exited. */
function absence({ nodes }) {
  const down = nodes.find(({ isRunning }) => !isRunning);
  return down && `${down.name} is not running`;
}

function unease(status) {
  if (!status) return "there is no status";
  const trouble = status.troubles.find(({ kind }) => kind !== LINGERING);
  if (trouble) return trouble.text;
  const { headline, level } = status.verdict;
  return level === "good" || status.troubles.length > 0 ? undefined : headline;
}
