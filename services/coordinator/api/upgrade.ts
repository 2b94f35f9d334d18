/** What may be written while services of the first release may still be running. */
import { RegrowError } from "../../../packages/errors/index.js";
import { NOT_UPGRADED } from "../../../packages/rules/index.js";
import type { Context } from "../context.js";
import type { Member, Roster } from "../policy/roster.js";

export const PACKING_OFF = "the coordinator runs with --packing off";

/** As its last heartbeat was recorded, which a coordinator of the first release does without this. */
export function knowsPacks({ record }: Member): boolean {
  return record.report.codeGeneration >= 1;
}

/** Empty if packs may be written. Released clients read them through nodes that know them. */
export function whyNoPacks({ db }: Context, roster: Roster): string {
  const older = roster.members.some((member) => member.liveness === "up" && !knowsPacks(member));
  return db.upgraded && !older
    ? ""
    : "packs begin shortly after every coordinator, node and agent is upgraded and maintenance has ended";
}

/** A coordinator of the first release would drop or ignore what is about to be written. */
export function requireUpgraded({ upgraded }: { upgraded: boolean }): void {
  if (!upgraded) throw new RegrowError("CONFLICT", NOT_UPGRADED);
}
