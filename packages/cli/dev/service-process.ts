import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync, readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../package-root/index.js";

const STOP_GRACE_MS = 8000;
/** A longer log is moved to NAME.old at the next start. */
const MAX_LOG_BYTES = 16 << 20;

export function regrowCommand(args: readonly string[]): string[] {
  return [process.execPath, join(packageRoot(), "dist/packages/cli/main.js"), ...args];
}

/** A service that we started. It also stops by itself if this process dies. */
export class ServiceProcess {
  readonly name: string;
  /** What the service says of itself once it listens. Rejects with its last words if it ends first. */
  readonly started: Promise<Record<string, string>>;
  /** Resolves with why it ended. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;

  constructor(
    name: string,
    args: readonly string[],
    logDirectory: string,
    env: NodeJS.ProcessEnv = {},
  ) {
    this.name = name;
    const logPath = join(logDirectory, `${name}.log`);
    if ((statSync(logPath, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES)
      renameSync(logPath, `${logPath}.old`);
    const log = openSync(logPath, "a");
    const [program, ...rest] = regrowCommand(args);
    const inherited = Object.entries(process.env).filter(
      ([key]) => !key.startsWith("REGROW_") || key === "REGROW_KERNEL",
    );
    this.#child = spawn(program, rest, {
      stdio: ["ignore", log, log, "ipc"],
      env: { ...Object.fromEntries(inherited), ...env },
    });
    closeSync(log);
    this.ended = new Promise((resolve) => {
      this.#child.once("error", (error) => resolve(error.message));
      this.#child.once("exit", (code, signal) =>
        resolve(signal ?? (code ? lastWords(logPath) : "it was stopped")),
      );
    });
    this.started = new Promise((resolve, reject) => {
      this.#child.once("message", (details) => resolve(details as Record<string, string>));
      void this.ended.then((why) => reject(new Error(`${name} did not start: ${why}`)));
    });
    this.started.catch(() => {});
  }

  get pid(): number {
    return this.#child.pid as number;
  }

  get running(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  async kill(): Promise<void> {
    this.#child.kill("SIGKILL");
    await this.ended;
  }

  async stop(): Promise<void> {
    this.#child.kill("SIGTERM");
    // A paused process would not see the other.
    this.#child.kill("SIGCONT");
    const timer = setTimeout(() => this.#child.kill("SIGKILL"), STOP_GRACE_MS);
    await this.ended;
    clearTimeout(timer);
  }
}

function lastWords(logPath: string): string {
  try {
    const line = readFileSync(logPath, "utf8").trimEnd().split("\n").at(-1) ?? "";
    return line.startsWith("regrow: ") ? line.slice("regrow: ".length) : `see ${logPath}`;
  } catch {
    return "its log is gone";
  }
}
