/** Says where a bucket refuses puts, or would not survive the loss of one failure domain. */
import { resolveCode } from "../../../packages/codes/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { fitsDomains } from "./arrangement.js";
import { LEVELS, type Roster } from "./roster.js";

/** By the number of nodes. From five on, each leaves a node over to rebuild a lost one's chunks on. */
const SHAPES = ["", "", "1+1", "2+1", "2+2", "2+2", "3+2", "4+2"];

export function misfitsOf(
  { name, code: spec, failureDomain }: wire.BucketRecord,
  roster: Roster,
): wire.Misfit[] {
  const code = resolveCode(spec);
  const { n } = code;
  const active = roster.members.filter(({ record }) => record.duty === "ACTIVE");
  const addOrRecode = (what: string, count: number): string => {
    const shape = SHAPES[Math.min(count, SHAPES.length - 1)];
    const recode = `, or take a code that fits: \`regrow bucket recode ${name} ${shape}\``;
    return `add ${what}${shape ? recode : ""}`;
  };
  if (active.length < n) {
    const text = `bucket ${name} needs ${n} nodes, and the cluster has ${active.length}`;
    return [{ text, remedy: addOrRecode("nodes", active.length), mild: false }];
  }
  return LEVELS.flatMap((level) => {
    const label = level.toLowerCase() as keyof wire.Location;
    const count = roster.domainCounts[level];
    if (count >= n) return [];
    const shortage = `bucket ${name} has ${n} chunks for ${count} ${label}${count === 1 ? "" : "s"}`;
    if (level === failureDomain) {
      const text = `${shortage}, and may not put two in one`;
      return [{ text, remedy: addOrRecode(`${label}s`, count), mild: false }];
    }
    if (!active.some(({ record }) => record.report.location?.[label])) return [];
    if (fitsDomains(code, count)) return [];
    const most = Math.ceil(n / count);
    const text = `${shortage}: one holds ${most}, and the data does not survive its loss`;
    const remedy = `add ${label}s${count > 1 ? ", or take a code with more parity" : ""}`;
    return [{ text, remedy, mild: count === 1 && level !== "HOST" }];
  });
}

export function describeMisfit({ text, remedy }: wire.Misfit): string {
  return `${text}; ${remedy}`;
}
