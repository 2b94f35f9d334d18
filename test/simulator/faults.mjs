// Each fault begins, lasts about `ms`, and is mended. It gets a storage machine that no other has.
import { isNotUp, names } from "./operator.mjs";
import { Volume } from "./volume.mjs";
import { BUCKET, expected } from "./workload.mjs";
import { world } from "./world.mjs";

/** A node is suspect after three missed heartbeats, and the first may have been under way. */
const SILENCE_NOTICED_MS = 5000;
/** Three probes must time out, and the first may not be due yet. */
const PROBES_MS = 18_000;
/** A coordinator that is further ahead than this refuses every node. */
const TOKEN_LIFE_MS = 15 * 60_000;

function silent({ operator }, { name, nodeId }, ms) {
  const what = `${name} is silent`;
  const expectation = { what, afterMs: SILENCE_NOTICED_MS, shows: isNotUp(nodeId) };
  return operator.expect(expectation, world.sleep(ms));
}

function troubled({ operator }, kind, word, afterMs, ms) {
  const what = `there is a ${kind} trouble with "${word}"`;
  return operator.expect({ what, afterMs, shows: names(kind, word) }, world.sleep(ms));
}

function clockTroubled(scene, ms) {
  return troubled(scene, "CLOCK", "clocks disagree", 4000, ms);
}

async function cutting(cut, lasting) {
  world.network.cuts.add(cut);
  await lasting;
  world.network.cuts.delete(cut);
}

function restart(machine, roles) {
  machine.stop(roles);
  machine.start(roles);
}

/** The promise covers faults that leave enough chunks, and enough copies of the journal. */
function mayDamage(scene, machine, disk) {
  if (scene.disksToDamage === 0 || !scene.census.survives(machine, disk)) return false;
  scene.disksToDamage--;
  scene.damaged = true;
  world.note(`${machine.name} is damaged`);
  return true;
}

/** Makes a change to the machine's disk, if it does no damage beyond the promise. */
function damage(scene, machine, change) {
  const trial = machine.disk.copy();
  change(trial);
  return mayDamage(scene, machine, trial) && (change(machine.disk) ?? true);
}

const MACHINE_FAULTS = {
  async crash(scene, machine, ms) {
    machine.stop();
    if (world.random.chance(0.5)) machine.disk.cutPower();
    await silent(scene, machine, ms);
    machine.start();
  },

  async "crash before clocks go back"(scene, machine, ms) {
    const { coordinators } = scene.cluster;
    const crash = MACHINE_FAULTS.crash(scene, machine, ms);
    await world.sleep(ms / 10);
    // No other step cancels this one.
    for (const each of coordinators) each.skewMs -= 100_000;
    await crash;
    for (const each of coordinators) each.skewMs += 100_000;
  },

  async "agent crash"(_scene, machine, ms) {
    machine.stop(["agent"]);
    await world.sleep(ms);
    machine.start();
  },

  async pause(scene, machine, ms) {
    const processes = [...machine.processes.values()];
    for (const process of processes) process.pause();
    await silent(scene, machine, ms);
    for (const process of processes) process.resume();
  },

  partition: (scene, machine, ms) =>
    cutting((from, to) => from === machine || to === machine, silent(scene, machine, ms)),

  unreachable(scene, machine, ms) {
    const lasting = troubled(scene, "UNREACHABLE", machine.nodeId, PROBES_MS, 1.5 * ms);
    return cutting((_, to) => to === machine, lasting);
  },

  async drain({ admin }, { nodeId }, ms) {
    await admin.setNodeDuty(nodeId, "DRAINING").catch(expected);
    await world.sleep(ms);
  },
};

const DISK_FAULTS = {
  async full(scene, machine, ms) {
    const { disk, nodeId } = machine;
    disk.full = machine.wasFull = true;
    await troubled(scene, "DISK", nodeId, 4000, ms);
    disk.full = false;
  },

  async "read-only"(scene, machine, ms) {
    machine.disk.readOnly = true;
    if (world.random.chance(0.5)) restart(machine);
    await troubled(scene, "DISK", machine.nodeId, 6000, ms);
    machine.disk.readOnly = false;
  },

  async unmount(scene, machine, ms) {
    machine.mounted = false;
    if (world.random.chance(0.5)) restart(machine);
    await silent(scene, machine, ms);
    const stray = [...machine.system.files()].find(([path]) => path.startsWith("chunks/"));
    if (stray) throw new Error(`${machine.name} has stored ${stray[0]} on its system disk`);
    machine.mounted = true;
  },

  async clone(scene, machine, ms) {
    // The copy is soon a stale disk with a sound one's identity.
    if (!mayDamage(scene, machine, machine.disk)) return;
    const twin = scene.cluster.newNode(`${machine.name}-twin`);
    twin.disk = machine.disk.copy();
    twin.start();
    await troubled(scene, "REFUSED_NODE", "is a copy", 4000, ms);
    twin.stop();
  },

  async "flipped state"(_scene, machine) {
    machine.stop();
    const file = machine.disk.root.get("state.json");
    const flipped = Buffer.from(file?.bytes.toString().replace(/"epoch": ?0/, '"epoch":4') ?? "");
    if (file) file.bytes = file.synced = flipped;
    machine.start();
  },

  async "chunk rot"(scene, machine) {
    const paths = [...machine.disk.files()]
      .map(([path]) => path.split("/"))
      .filter(([folder]) => folder === "chunks" && world.random.chance(0.5));
    damage(scene, machine, (disk) => {
      for (const path of paths) disk.find(path).rot();
    });
  },

  async "journal rot"(scene, machine) {
    if (!(machine.disk.root.get("journal")?.bytes.length > 0)) return;
    damage(scene, machine, (disk) => disk.root.get("journal").rot());
  },

  async "lost chunks"(scene, machine) {
    damage(scene, machine, (disk) => void disk.root.delete("chunks"));
  },

  async "disk replaced"(scene, machine, ms) {
    if (!mayDamage(scene, machine, new Volume())) return;
    machine.stop();
    scene.operator.goneIds.add(machine.nodeId);
    machine.disk = new Volume();
    await world.sleep(ms / 4);
    machine.start();
  },

  async "disk rolled back"(scene, machine, ms) {
    const earlier = machine.disk.copy();
    await world.sleep(ms / 2);
    if (!mayDamage(scene, machine, earlier)) return;
    machine.stop();
    machine.disk = earlier;
    machine.start();
  },
};

const CLUSTER_FAULTS = {
  async "unruly network"({ operator }, _machine, ms) {
    const share = world.random.between(0.02, 0.3);
    world.network.unruly = share;
    await operator.blinded(world.sleep(ms));
    world.network.unruly = 0;
  },

  async "coordinator crash"({ cluster, operator }, _machine, ms) {
    const machine = world.random.pick(cluster.coordinators);
    machine.stop();
    await operator.blinded(world.sleep(ms / 2));
    machine.start();
  },

  async "coordinator pause"({ cluster, operator }, _machine, ms) {
    const process = world.random.pick(cluster.coordinators).processes.get("coordinator");
    process?.pause();
    await operator.blinded(world.sleep(ms / 2));
    process?.resume();
  },

  "store cut off"({ cluster, operator }, _machine, ms) {
    const machine = world.random.pick(cluster.coordinators);
    const cut = (from, to) => from === machine && to === world.store.machine;
    return cutting(cut, operator.blinded(world.sleep(ms / 2)));
  },

  async "store full"({ operator }, _machine, ms) {
    world.store.full = true;
    await operator.blinded(world.sleep(ms / 2));
    world.store.full = false;
  },

  async "node's clock"(scene, machine, ms) {
    machine.skewMs = stepMs();
    await clockTroubled(scene, ms);
    machine.skewMs = 0;
  },

  async "coordinator's clock"(scene, _machine, ms) {
    const { coordinators } = scene.cluster;
    const machine = world.random.pick(coordinators);
    const step = stepMs();
    machine.skewMs += step;
    // A coordinator that nobody calls has no way to tell, and does no harm.
    const lasting = coordinators.length > 1 ? world.sleep(ms) : clockTroubled(scene, ms);
    await (step > TOKEN_LIFE_MS ? scene.operator.blinded(lasting) : lasting);
    machine.skewMs -= step;
  },

  async scrubs({ admin }, _machine, ms) {
    for (const endMs = world.nowMs + ms; world.nowMs < endMs; await world.sleep(500)) {
      await admin.updateSettings({ requestScrub: true }).catch(expected);
    }
  },

  async compaction({ admin }, _machine, ms) {
    await admin.compact(BUCKET, { timeoutMs: ms }).catch(expected);
  },

  async recode(scene) {
    scene.code = world.random.pick(scene.codes);
    await scene.client.recodeBucket(BUCKET, scene.code).catch(expected);
  },
};

function stepMs() {
  return world.random.pick([-1, 1]) * world.random.pick([20_000, 600_000, 86_400_000]);
}

/** Puts another state in the store, as after a loss or a restore. */
function replaceStore({ cluster, census, workload }, snapshot, { restarting }) {
  world.note(`the store is replaced; it was held through ${census.held} of ${census.position}`);
  workload.doubtWritesAfter(census.held);
  workload.unguarded = !restarting;
  census.doubt();
  world.store.restore(snapshot);
  for (const machine of restarting ? cluster.coordinators : []) {
    if (machine.processes.size > 0) restart(machine);
  }
}

/** Waits, and says whether a snapshot from before the wait now lacks a write that is held. */
async function outdated({ census }, ms) {
  const { position } = census;
  await world.sleep(1000 + ms / 2);
  return census.held > position;
}

export const STORE_FAULTS = {
  async "store lost"(scene, _machine, ms) {
    await world.sleep(ms / 2);
    replaceStore(scene, undefined, { restarting: world.random.chance(0.5) });
  },

  async "store rolled back"(scene, _machine, ms) {
    const earlier = world.store.snapshot();
    if (!(await outdated(scene, ms))) return;
    replaceStore(scene, earlier, { restarting: world.random.chance(0.5) });
  },

  /** It has the store and one disk, and is up before the others can reach it. */
  async "machine restored"(scene, machine, ms) {
    const [store, disk] = [world.store.snapshot(), machine.disk.copy()];
    const others = scene.cluster.nodes.filter((each) => each !== machine);
    const beatsOf = () =>
      others.map(({ nodeId }) => scene.census.record("Nodes", nodeId)?.beat ?? 0);
    const before = beatsOf();
    if (!(await outdated(scene, ms))) return;
    // A node that has been away since the snapshot knows no better than the restored one.
    const away = beatsOf().filter((beat, i) => beat < before[i] + 2).length;
    if (2 * (1 + away) >= 1 + others.length || !mayDamage(scene, machine, disk)) return;
    machine.stop();
    machine.disk = disk;
    replaceStore(scene, store, { restarting: true });
    machine.start();
    await cutting((from, to) => others.includes(from) || others.includes(to), world.sleep(ms / 2));
  },
};

export const FAULTS = { ...MACHINE_FAULTS, ...DISK_FAULTS, ...CLUSTER_FAULTS };
