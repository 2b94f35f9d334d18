// Judges a finished history.
import { describeValue, UNKNOWN_OUTCOME } from "./history.mjs";
import { findViolation } from "./linearizability.mjs";
import { COORDINATOR_FAULTS, POSTGRES_FAULTS, REDIS_FAULTS } from "./service-faults.mjs";

/** A put may be refused while nodes are slow or closed, and given up if it stalls. */
const REFUSALS = { put: ["NOT_ENOUGH_NODES", "CONFLICT"], get: ["INVALID_RANGE"] };
const KINDS = ["put", "delete", "get", "list"];
const MIN_SUCCESS_SHARE = 0.75;
/** Of the operations that the rate and the duration ask for. */
const MIN_LOAD_SHARE = 0.25;

/** Adds to the history's problems. `kinds` are the faults, and `expectedCount` the load, asked for. */
export function judge(history, { kinds, expectedCount }) {
  checkOrder(history);
  checkErrors(history);
  checkProgress(history, expectedCount);
  const missed = kinds.filter((kind) => !history.faults.some((f) => f.kind === kind && f.bit));
  if (missed.length > 0) history.problem("fault-never-ran", missed.join(", "));
}

function checkOrder(history) {
  for (const key of history.keys) {
    const violation = findViolation(history.stepsOf(key));
    if (!violation) continue;
    const { step, possible } = violation;
    const text = `${step.operation.kind} ${key} found ${describeValue(step.value)} where there must have been ${possible.map(describeValue).join(" or ")}`;
    history.problems.push({ kind: "not-linearizable", text, key, atMs: step.endMs });
  }
}

/** Only a fault on the way to the metadata excuses a read that fails. */
function checkErrors(history) {
  const excuses = history.faults.filter(
    ({ kind }) => kind in COORDINATOR_FAULTS || kind in REDIS_FAULTS || kind in POSTGRES_FAULTS,
  );
  for (const { kind, key, startMs, endMs, error } of history.operations) {
    if (!error || REFUSALS[kind]?.includes(error.code)) continue;
    const isWrite = kind === "put" || kind === "delete";
    const overlaps = (fault) => fault.startMs <= endMs && startMs <= (fault.endMs ?? Infinity);
    if (UNKNOWN_OUTCOME.includes(error.code) && (isWrite || excuses.some(overlaps))) continue;
    history.problems.push({
      kind: isWrite ? "failed-write" : "failed-read",
      text: `${kind} ${key}: ${error.code}: ${error.message}`,
      key,
      atMs: endMs,
    });
  }
}

function checkProgress(history, expectedCount) {
  const succeeded = (operations) => operations.filter(({ error }) => !error).length;
  for (const kind of KINDS) {
    const all = history.operations.filter(
      (operation) => operation.kind === kind && operation.error?.code !== "INVALID_RANGE",
    );
    if (succeeded(all) < Math.max(1, MIN_SUCCESS_SHARE * all.length))
      history.problem(
        "too-few-operations",
        `${succeeded(all)} of ${all.length} ${kind}s succeeded`,
      );
  }
  const total = succeeded(history.operations);
  if (total < MIN_LOAD_SHARE * expectedCount) {
    const text = `${total} operations succeeded, and the rate asks for ${Math.round(expectedCount)}`;
    history.problem("too-few-operations", text);
  }
}
