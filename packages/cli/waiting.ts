/** Runs a command that waits for the cluster, and shows what it is waiting for. */
import type { Command } from "commander";
import type { Admin, WaitOptions } from "../client/index.js";
import type { wire } from "../protocol/index.js";
import { withCluster } from "./connection.js";
import { printable } from "./output.js";
import { withProgress } from "./progress.js";

const MAX_WARNINGS = 200;

/** Each trouble is named as soon as it is seen, since it may be why the wait never ends. */
export function withAdmin<T>(
  command: Command,
  work: (admin: Admin, wait: WaitOptions) => Promise<T>,
): Promise<T> {
  return withCluster(command, ({ admin }) =>
    withProgress((line) => {
      const named = new Set<string>();
      const onStatus = ({ troubles }: wire.Status): void => {
        for (const { text } of troubles) {
          // A count that changes does not make it another trouble.
          const gist = text.replace(/(^| )\d+ /g, "");
          if (named.has(gist) || named.size >= MAX_WARNINGS) continue;
          named.add(gist);
          line.clear();
          process.stderr.write(`regrow: warning: ${printable(text)}\n`);
        }
      };
      const timeoutMs = command.opts().timeout;
      return work(admin, { timeoutMs, onStatus, onWait: (why) => line.show(why) });
    }),
  );
}
