import type { Command } from "commander";
import { withCluster } from "../connection.js";
import type { Finding } from "../doctor/finding.js";
import { flush, print, printable } from "../output.js";
import { counted } from "../units.js";

const MARKS = { ok: "ok", warning: "WARNING", fault: "FAULT" };

export function addDoctorCommand(program: Command): void {
  program
    .command("doctor")
    .description("check the cluster from this machine, and give a remedy for each finding")
    .action(doctor);
}

async function doctor(_: unknown, command: Command): Promise<void> {
  const { askCoordinators, observe } = await import("../doctor/observe.js");
  const { examine } = await import("../doctor/examine.js");
  const findings = await withCluster(command, async (connection) => {
    const answers = await askCoordinators(connection);
    const status = answers.find((answer) => answer.status)?.status;
    return examine(answers, status && (await observe(connection, answers, status)));
  });
  const [faults, warnings] = ["fault", "warning"].map(
    (wanted) => findings.filter(({ level }) => level === wanted).length,
  );
  print(
    command,
    { ok: faults === 0, faults, warnings, findings },
    findings.flatMap(linesOf).join("\n"),
  );
  await flush();
  if (faults > 0) throw new Error(`found ${counted(faults, "fault")}`);
}

function linesOf({ check, level, text, remedy }: Finding): string[] {
  const start = `${MARKS[level].padEnd(8)} ${check.padEnd(13)} `;
  const lines = [start + text, remedy && `${"".padEnd(start.length)}remedy: ${remedy}`];
  return lines.filter(Boolean).map(printable);
}
