/** What SIGINT, SIGTERM and SIGHUP do to a command. */
import { setMaxListeners } from "node:events";
import { constants } from "node:os";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** A second interrupt this soon is the same one, passed on by npm or a shell. */
const ECHO_MS = 1000;
/** Long enough to abort uploads and remove temporary files. */
const CLEAN_UP_MS = 5000;

let controller: AbortController | undefined;
let received: { name: NodeJS.Signals; atMs: number } | undefined;

/** Aborts on a signal, so that a command can clean up. A later SIGINT ends the process at once. */
export function interruption(): AbortSignal {
  if (!controller) {
    controller = new AbortController();
    setMaxListeners(0, controller.signal);
    for (const name of SIGNALS) {
      process.on(name, () => {
        received ??= { name, atMs: performance.now() };
        if (name === "SIGINT" && performance.now() - received.atMs > ECHO_MS) exit(1);
        controller?.abort();
      });
    }
  }
  return controller.signal;
}

/** The same for a command that is no service, whose clean-up may be stuck behind a pipe or a device. */
export function briefInterruption(): AbortSignal {
  const signal = interruption();
  signal.onabort = () => void setTimeout(() => exit(1), CLEAN_UP_MS);
  return signal;
}

/** A command that fails after a signal dies by that signal, which is what ends a shell's loop. */
export function exit(code: number): never {
  // Exiting waits for a read that is blocked, and a signal must still end the process then.
  for (const name of SIGNALS) process.removeAllListeners(name);
  if (code === 0 || !received) process.exit(code);
  process.kill(process.pid, received.name);
  // The first process of a container cannot be ended by its own signal.
  process.exit(128 + constants.signals[received.name]);
}

export function wasInterrupted(): boolean {
  return received !== undefined;
}
