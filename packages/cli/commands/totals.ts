import type { Command } from "commander";
import type { Totals } from "../files/batch.js";
import { print } from "../output.js";
import { formatSize } from "../units.js";

export function printTotals(command: Command, verb: string, totals: Totals): void {
  const noun = totals.objects === 1 ? "object" : "objects";
  print(command, totals, `${verb} ${totals.objects} ${noun} (${formatSize(totals.bytes)})`);
}
