// The built product, as users run it.
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const REGROW = [process.execPath, join(ROOT, "dist/packages/cli/main.js")];

/** A built package, such as "client" or "protocol", or another of its entries. */
export function built(name, entry = "index") {
  return createRequire(import.meta.url)(join(ROOT, "dist/packages", name, `${entry}.js`));
}

/** This process's environment, without whatever would point regrow at another cluster. */
export function cleanEnv(extra = {}) {
  const own = Object.entries(process.env).filter(
    ([name]) =>
      !name.startsWith("REGROW_") || ["REGROW_KERNEL", "REGROW_GRPC_PATCHES"].includes(name),
  );
  return { ...Object.fromEntries(own), ...extra };
}

/** Runs a program to its end. `bytes` is standard output as it came. */
export function run([program, ...args], { input, env, cwd, timeoutMs = 170_000 } = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd,
      env: cleanEnv(env),
      timeout: timeoutMs,
      killSignal: "SIGKILL",
    });
    const [out, err] = [[], []];
    child.stdout.on("data", (part) => out.push(part));
    child.stderr.on("data", (part) => err.push(part));
    child.stdin.on("error", () => {}).end(input);
    child.on("error", reject).on("close", (code) => {
      const bytes = Buffer.concat(out);
      resolve({
        code,
        bytes,
        stderr: Buffer.concat(err).toString(),
        get stdout() {
          return bytes.toString();
        },
      });
    });
  });
}

export function regrow(args, options) {
  return run([...REGROW, ...args.map(String)], options);
}

/** Polls until `check` gives something truthy without throwing, and returns that. */
export async function eventually(check, { timeoutMs = 60_000, everyMs = 100 } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    let failure;
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      failure = error;
    }
    if (performance.now() > deadline) throw failure ?? new Error(`never held: ${check}`);
    await sleep(everyMs);
  }
}

/** For comparing large buffers without printing them. */
export function sha256(bytes) {
  return createHash("sha256").update(bytes).digest("hex");
}
