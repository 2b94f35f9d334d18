/** What the coordinator, the agent and the helpers must agree on about a job's plan. */
import { crc32c } from "@node-rs/crc32";
import type { Code, CodeStates, RepairPlan, Source } from "../codes/index.js";

/** In one call of FinishJobs. */
export const MAX_REPORTS = 32;

export function statesOf(chunks: readonly { index: number; codeState: Uint8Array }[]): CodeStates {
  const changed = chunks.filter(({ codeState }) => codeState.length > 0);
  return new Map(changed.map(({ index, codeState }) => [index, codeState]));
}

/** With nothing lost, the plan copies the one helper's chunk. */
export function planOf(
  code: Code,
  lost: readonly number[],
  helpers: readonly number[],
): RepairPlan | undefined {
  return lost.length === 0 ? code.planCopy(helpers[0]) : code.planRepair(lost, helpers);
}

const checksums = new WeakMap<Source, number>();

export function planChecksum(source: Source): number {
  let checksum = checksums.get(source);
  if (checksum === undefined) {
    checksum = crc32c(JSON.stringify(source));
    checksums.set(source, checksum);
  }
  return checksum;
}
