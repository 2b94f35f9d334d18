// Faults of everything but the storage nodes. None of them costs a chunk.
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../support/product.mjs";
import { partition } from "./node-faults.mjs";
import { UNDO_TIMEOUT_MS } from "./rig.mjs";

/** Well within the grace that a read under way has, and the time for which a client retries. */
const MAX_COORDINATOR_HOLD_MS = 4000;
/** Within the life of a token, past which a service is refused. */
const CLOCK_STEPS_MS = [-600_000, -20_000, 20_000, 600_000];
const CUT_REPLIES = 3;
const CUT_TIMEOUT_MS = 10_000;
const PACKING_TIMEOUT_MS = 10_000;

async function killAndRestart(service, holdMs) {
  await service.kill();
  await sleep(holdMs);
  // Its port may be taken for a moment, or Redis be failing over.
  await eventually(() => service.start(), { everyMs: 1000, timeoutMs: UNDO_TIMEOUT_MS });
  return true;
}

async function pauseAndResume(service, holdMs) {
  service.pause();
  await sleep(holdMs);
  service.resume();
  return true;
}

function onAgent(act) {
  return ({ rig, random, holdMs, fault }) => {
    const node = random.pick(rig.nodes);
    fault.target = node.name;
    return act(node.agent, holdMs);
  };
}

/** Callers keep to one coordinator until it fails, so the victim is the one that clients are using. */
function onCoordinator(act) {
  return ({ rig, holdMs, fault }) => {
    const lastUses = rig.clientLinks.map(({ lastRequestAtMs }) => lastRequestAtMs);
    const index = lastUses.indexOf(Math.max(...lastUses));
    fault.target = `coordinator-${index}`;
    return act(rig.cluster.coordinators[index], Math.min(holdMs, MAX_COORDINATOR_HOLD_MS));
  };
}

/** The coordinator has acted, and the client never hears of it. */
async function cutReplies({ rig, random }) {
  let left = CUT_REPLIES;
  for (const proxy of rig.clientLinks) {
    proxy.onReply = (_, link) => {
      if (left === 0 || random.below(4) > 0) return true;
      left--;
      link.cut();
      return false;
    };
  }
  await eventually(() => left === 0, { timeoutMs: CUT_TIMEOUT_MS }).catch(() => {});
  for (const proxy of rig.clientLinks) proxy.onReply = () => true;
  return left < CUT_REPLIES;
}

function onRedisPrimary(stop, resume) {
  return async ({ rig: { redis }, fault }) => {
    const primary = await redis.primary();
    fault.target = `redis-${primary.port}`;
    await stop(primary);
    await eventually(async () => (await redis.primary()) !== primary, { everyMs: 500 });
    resume?.(primary);
    await redis.restartKilled();
    return true;
  };
}

/** Kills an agent once it has begun to make a pack, so that its claim and its upload are left behind. */
async function killWhilePacking({ rig, holdMs, fault }) {
  const isPacking = ({ agent }) => agent.running && packingsOf(agent) > before.get(agent);
  const packingsOf = ({ log }) => log.split('"packing"').length;
  const before = new Map(rig.nodes.map(({ agent }) => [agent, packingsOf(agent)]));
  const options = { timeoutMs: PACKING_TIMEOUT_MS, everyMs: 20 };
  const node = await eventually(() => rig.nodes.find(isPacking), options).catch(() => undefined);
  if (!node) return false;
  fault.target = node.name;
  return killAndRestart(node.agent, holdMs);
}

/** The clock steps away, and later back. */
async function stepClock({ rig, random, holdMs }, clock) {
  clock.shift(random.pick(CLOCK_STEPS_MS));
  const [bit] = await Promise.all([rig.reports("CLOCK"), sleep(holdMs)]);
  clock.shift(0);
  return bit;
}

export const CLOCK_FAULTS = {
  "step-node-clock": (strike) => stepClock(strike, strike.random.pick(strike.rig.nodes).clock),
  "step-coordinator-clock": (strike) =>
    stepClock(strike, strike.random.pick(strike.rig.cluster.coordinators).clock),
};

export const AGENT_FAULTS = {
  "kill-agent": onAgent(killAndRestart),
  "kill-packing": killWhilePacking,
  "pause-agent": onAgent(pauseAndResume),
};

export const COORDINATOR_FAULTS = {
  "kill-coordinator": onCoordinator(killAndRestart),
  "pause-coordinator": onCoordinator(pauseAndResume),
  "partition-client": ({ rig, random, holdMs }) =>
    partition(rig.clientLinks, { random, holdMs: Math.min(holdMs, MAX_COORDINATOR_HOLD_MS) }),
  "cut-replies": cutReplies,
};

export const REDIS_FAULTS = {
  "kill-redis": onRedisPrimary((primary) => primary.kill()),
  // It comes back still thinking that it is the primary.
  "pause-redis": onRedisPrimary(
    (primary) => primary.signal("SIGSTOP"),
    (primary) => primary.signal("SIGCONT"),
  ),
};

export const POSTGRES_FAULTS = {
  async "kill-postgres"({ rig: { postgres }, fault }) {
    fault.target = `postgres-${postgres.primary.port}`;
    await postgres.failOver();
    return true;
  },
};
