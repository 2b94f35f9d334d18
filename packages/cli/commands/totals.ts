import type { Command } from "commander";
import type { Totals } from "../files/batch.js";
import { print } from "../output.js";
import { counted, formatSize } from "../units.js";

export function printTotals(command: Command, verb: string, totals: Totals): void {
  print(
    command,
    totals,
    `${verb} ${counted(totals.objects, "object")} (${formatSize(totals.bytes)})`,
  );
}
