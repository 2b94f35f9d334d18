// One seed from start to verdict.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { built } from "../support/product.mjs";
import { seededRandom } from "../support/random.mjs";
import { demandConvergence, proveRedundancy } from "./convergence.mjs";
import { FaultSchedule } from "./fault-schedule.mjs";
import { History } from "./history.mjs";
import { plantAt } from "./plants.mjs";
import { BUCKET, RecordedClient } from "./recorded-client.mjs";
import { Rig } from "./rig.mjs";
import { judge } from "./verdict.mjs";
import { SEGMENT_BYTES, Workload } from "./workload.mjs";

const { resolveCode } = built("codes");

/** How long a run goes on past its duration for kinds of fault that have yet to have an effect. */
const MAX_OVERTIME_MS = 240_000;
const POLL_MS = 250;
const PROGRESS_EVERY_MS = 30_000;

/** Resolves to `{ summary, history }`. A run that fails keeps its folder, which the summary names. */
export async function runTrial(options, say) {
  const [rig, history] = [new Rig(), new History()];
  const summary = { seed: options.seed, code: options.code, metadata: options.metadata };
  // A signal to the process group arrives twice, since the campaign passes it on.
  let stopping = false;
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      if (!stopping) rig.stop({ keep: false }).finally(() => process.exit(1));
      stopping = true;
    });
  }
  try {
    await runStages(rig, history, summary, options, say);
  } catch (error) {
    history.problem("run-failed", error.stack);
  }
  for (const text of rig.cluster ? rig.crashes : []) history.problem("crash", text);
  const keep = history.problems.length > 0 || Boolean(process.env.KEEP_CLUSTERS);
  if (keep && rig.cluster) {
    summary.kept = rig.cluster.directory;
    const head = `# seconds from Unix time ${history.originUnixMs} ms: start, end, event`;
    const lines = [head, ...history.lines().map(({ text }) => text), ""];
    writeFileSync(join(summary.kept, "history.txt"), lines.join("\n"));
  }
  await rig.stop({ keep });
  return { summary: { ...summary, ...tally(history) }, history };
}

async function runStages(rig, history, summary, options, say) {
  const { seed, metadata, plants, rate, kinds } = options;
  const code = resolveCode(options.code);
  const random = seededRandom(`${seed} cluster`);
  // With so few to spare, puts often have to go short.
  const spares = 1 + random.below(2);
  summary.nodes = code.n + spares;
  say(`${code.spec} on ${summary.nodes} nodes, with ${metadata} metadata`);
  // Packing could mend a planted fault, or spread it to the object's neighbours.
  await rig.start({ nodeCount: summary.nodes, metadata, packing: plants.length === 0 });
  await rig.cluster.client.createBucket(BUCKET, { code: code.spec });
  const connect = (settings) => new RecordedClient(rig.connect(settings), history, seed);
  const client = connect({ segmentBytes: SEGMENT_BYTES });
  const workload = new Workload(client, connect(), history, seed);
  await workload.prepare();
  const victims = random.shuffle(rig.nodes).slice(0, code.tolerance);
  const scene = { rig, history, client, code, victims };

  await plantAt("faults", plants, scene);
  const maxBusy = spares + code.tolerance - 1;
  Object.assign(summary, await runFaults(rig, history, workload, { ...options, maxBusy }, say));
  const expectedCount = (rate * summary.faultMs) / 1000;
  // A fault that could not be undone leaves nothing to expect of the cluster.
  const cutShort = history.problems.some(({ kind }) => kind === "fault-failed");
  if (!cutShort) {
    say("faults undone; waiting for convergence");
    await plantAt("convergence", plants, scene);
    const healedAtMs = history.nowMs;
    await demandConvergence(rig, history, options.patienceMs);
    summary.convergenceMs = Math.round(history.nowMs - healedAtMs);
    const { total, movedBytes } = (await rig.admin.status()).repair;
    Object.assign(summary, { rebuiltChunks: total.completed, movedBytes });

    say(`reading everything without ${victims.map(({ name }) => name).join(", ")}`);
    await plantAt("proof", plants, scene);
    await proveRedundancy(rig, connect(), history, victims);
  }
  judge(history, { kinds: cutShort ? [] : kinds, expectedCount });
}

/** Resolves to how long and how hard the faults were. The load lasts until the last has been undone. */
async function runFaults(rig, history, workload, options, say) {
  const [faults, load] = [new AbortController(), new AbortController()];
  const schedule = new FaultSchedule(rig, history, { ...options, workload, signal: faults.signal });
  const [dealing, loading] = [schedule.run(), workload.run(options.rate, load.signal)];
  const startMs = history.nowMs;
  const elapsedMs = () => Math.round(history.nowMs - startMs);
  const limitMs = () => options.durationMs + (schedule.owed.length > 0 ? MAX_OVERTIME_MS : 0);
  const broken = () => history.problems.some(({ kind }) => kind === "fault-failed");
  for (let sayAtMs = PROGRESS_EVERY_MS; elapsedMs() < limitMs() && !broken(); ) {
    await sleep(POLL_MS);
    if (elapsedMs() < sayAtMs) continue;
    say(
      `${sayAtMs / 1000} s: ${history.operations.length} operations, ${history.faults.length} faults`,
    );
    sayAtMs += PROGRESS_EVERY_MS;
  }
  faults.abort();
  const faultMs = elapsedMs();
  await dealing;
  load.abort();
  await loading;
  const { outagesAtLimit, shortSegments } = schedule;
  return { faultMs, outagesAtLimit, shortSegments: shortSegments.size };
}

function tally({ operations, faults, problems }) {
  const count = (names) => {
    const counts = {};
    for (const name of names.sort()) counts[name] = (counts[name] ?? 0) + 1;
    return counts;
  };
  return {
    passed: problems.length === 0,
    succeeded: count(operations.filter(({ error }) => !error).map(({ kind }) => kind)),
    errors: count(operations.flatMap(({ kind, error }) => (error ? `${kind} ${error.code}` : []))),
    faults: count(faults.filter(({ bit }) => bit).map(({ kind }) => kind)),
    problems,
  };
}
