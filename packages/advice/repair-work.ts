/** What the repair of one chunk asks of a cluster, by the code's own plans. */
import {
  chooseSegmentLayout,
  type DiskKind,
  Geometry,
  HELPER_READS,
  helperCost,
} from "../chunk/index.js";
import { type Code, downloadBytes, sampleChunks } from "../codes/index.js";

/** Planning a repair of a code with many symbols takes a tenth of a second. */
const SYMBOLS_SAMPLED = 4096;

/** Each figure is for one byte lost. */
export interface RepairWork {
  readonly downloadBytes: number;
  readonly diskBytes: number;
  readonly diskReads: number;
  readonly jobs: number;
  /** Summed over the jobs. */
  readonly helpers: number;
  /** One from each helper for each stripe. */
  readonly messages: number;
}

export function repairWork(bucketCode: Code, segmentBytes: number, disk: DiskKind): RepairWork {
  const geometry = new Geometry(chooseSegmentLayout(bucketCode, segmentBytes));
  const { code, stripeCount } = geometry;
  const sum = { downloadBytes: 0, diskBytes: 0, diskReads: 0, jobs: 0, helpers: 0, messages: 0 };
  let lostBytes = 0;
  const most = Math.floor(SYMBOLS_SAMPLED / code.chunkTails[0].length / code.k);
  for (const { chunk, weight } of sampleChunks(code, most)) {
    const plan = code.planSoleRepair(chunk);
    lostBytes += weight * geometry.chunkBytes(chunk);
    sum.jobs += weight;
    sum.helpers += weight * plan.sources.length;
    sum.messages += weight * stripeCount * plan.sources.length;
    sum.downloadBytes +=
      weight * geometry.sumOverStripes((i) => downloadBytes(plan, geometry.symbolBytes(i)));
    for (const source of plan.sources) {
      const { diskBytes, diskReads } = helperCost(geometry, source, HELPER_READS[disk]);
      sum.diskBytes += weight * diskBytes;
      sum.diskReads += weight * diskReads;
    }
  }
  for (const name of Object.keys(sum) as (keyof RepairWork)[]) sum[name] /= lostBytes;
  return sum;
}
