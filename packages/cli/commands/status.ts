import type { Command } from "commander";
import type { wire } from "../../protocol/index.js";
import { type Connection, withCluster } from "../connection.js";
import { print, printable, wantsJson, write } from "../output.js";
import { repairsJson, repairsText, statusJson, statusText } from "../status-report.js";
import { parseDuration } from "../units.js";
import { withAdmin } from "../waiting.js";

const WATCH_EVERY_MS = 1000;
const WATCH_PATIENCE_MS = 5000;
/** A screen of its own, with no cursor and no wrapping; and back again. */
const ENTER_SCREEN = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE_SCREEN = "\x1b[?7h\x1b[?25h\x1b[?1049l";

const REPORTS = [
  ["status", "show whether the data is safe, and the nodes", statusJson, statusText],
  ["repairs", "show the repairs under way, and the traffic saved", repairsJson, repairsText],
] as const;

export function addStatusCommands(program: Command): void {
  for (const [name, about, json, text] of REPORTS) {
    program
      .command(name)
      .description(about)
      .option("-w, --watch", "keep it up to date until interrupted")
      .action((flags: { watch?: boolean }, command: Command) => {
        if (flags.watch && wantsJson(command))
          command.error("--json prints one value, so it cannot go with --watch");
        return withCluster(command, async (connection) => {
          const status = await connection.admin.status();
          if (flags.watch) await watch(connection, status, text);
          else print(command, json(status), text(status));
        });
      });
  }
  program
    .command("wait")
    .description("return once every chunk is on a live node and no work is pending")
    .option("--timeout <duration>", "fail after this long (default: never)", parseDuration)
    .action(async (_: unknown, command: Command) => {
      const status = await withAdmin(command, (admin, wait) => admin.waitUntilWhole(wait));
      print(command, statusJson(status), "");
    });
}

/** It outlasts a coordinator that is away, and says that what it shows is old. */
async function watch(
  { client, signal }: Connection,
  first: wire.Status,
  text: (status: wire.Status) => string,
): Promise<void> {
  const { AdminService } = await import("../../rpc/index.js");
  const { hasErrorCode } = await import("../../errors/index.js");
  const { pause } = await import("../../cancellation/index.js");
  const options = { signal, retryMs: 0, attemptTimeoutMs: WATCH_PATIENCE_MS };
  const onScreen = process.stdout.isTTY && process.env.TERM !== "dumb";
  let [status, trouble] = [first, ""];
  if (onScreen) await write(ENTER_SCREEN);
  try {
    for (;;) {
      const time = new Date(status.nowMs).toLocaleTimeString("en-GB");
      const title = trouble ? `NO ANSWER since ${time}: ${trouble}` : `${time}  Ctrl-C ends it`;
      const frame = `${printable(title)}\n${text(status)}`;
      await write(onScreen ? screenful(frame) : `${frame}\n\n`);
      await pause(WATCH_EVERY_MS, signal);
      try {
        [status, trouble] = [await client.session.call(AdminService.GetStatus, {}, options), ""];
      } catch (error) {
        if (!hasErrorCode(error, "UNAVAILABLE", "TIMEOUT", "OVERLOADED")) throw error;
        trouble = error.message;
      }
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    if (onScreen) await write(LEAVE_SCREEN);
  }
}

function screenful(frame: string): string {
  const [rows, columns] = [process.stdout.rows || 24, process.stdout.columns || 80];
  const words = new RegExp(`.{1,${columns}}(?= |$)|.{${columns}}`, "gu");
  // A table's row, known by its gaps, is cut. A sentence is folded, since it may end in advice.
  const lines = frame
    .split("\n")
    .flatMap((line) => (line.includes("  ") ? line : (line.match(words) ?? line)));
  if (lines.length > rows) lines.push(`(${lines.splice(rows - 1).length} more lines)`);
  const cut = (line: string): string =>
    line.length > columns ? `${line.slice(0, columns - 1)}…` : line;
  // Erasing after a line that fills the row would take its last character too.
  const drawn = lines.map((line) => `\x1b[2K${cut(line)}`).join("\n");
  return `\x1b[H${drawn}${lines.length < rows ? "\n\x1b[J" : ""}`;
}
