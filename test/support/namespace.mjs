// Network namespaces without names, which the system removes when their last process ends.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

export const IS_ROOT = process.getuid?.() === 0;
const UNSHARE = ["unshare", "--net", ...(IS_ROOT ? [] : ["--map-root-user"])];
const GUEST = fileURLToPath(new URL("namespace-guest.mjs", import.meta.url));

export const NAMESPACES_MISSING =
  "needs Linux, the right to make a network namespace, and: apt-get install util-linux iproute2";

export function namespacesAvailable() {
  return spawnSync(UNSHARE[0], [...UNSHARE.slice(1), "ip", "link", "set", "lo", "up"]).status === 0;
}

/** Vitest's `describe`, skipped where there are no namespaces. In CI that is a failure. */
export function withNamespaces(describe) {
  if (namespacesAvailable()) return describe;
  if (process.env.CI) throw new Error(`this test ${NAMESPACES_MISSING}`);
  process.stderr.write(`skipped: a test that ${NAMESPACES_MISSING}\n`);
  return describe.skip;
}

/**
 * Loads a module in a process with a network of its own, where only loopback is up. `call` runs one
 * of its exports there. Its `stop` runs when this process closes it or ends, in whatever way.
 */
export function importInNamespace(moduleUrl, env = {}) {
  const child = spawn(UNSHARE[0], [...UNSHARE.slice(1), process.execPath, GUEST, moduleUrl], {
    stdio: ["ignore", "inherit", "inherit", "ipc"],
    env: { ...process.env, ...env },
  });
  const exited = once(child, "exit");
  const ended = exited.then(([code, signal]) => ({
    error: `the process in the namespace ended with ${signal ?? code}`,
  }));
  const waiting = new Map();
  child.on("message", (reply) => waiting.get(reply.id)(reply));
  return {
    async call(name, ...args) {
      const id = waiting.size;
      const answered = new Promise((resolve) => waiting.set(id, resolve));
      child.send({ id, name, args }, () => {});
      const { value, error } = await Promise.race([answered, ended]);
      if (error) throw new Error(error);
      return value;
    },
    async close() {
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}

/** An empty namespace, which lasts until it is closed or this process ends. */
export async function openNamespace() {
  const holder = spawn("unshare", ["--net", "sh", "-c", "echo && exec cat"], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const [ready] = await Promise.race([once(holder.stdout, "data"), once(holder, "exit")]);
  if (!Buffer.isBuffer(ready)) throw new Error(`this ${NAMESPACES_MISSING}`);
  const prefix = ["nsenter", `--net=/proc/${holder.pid}/ns/net`];
  return {
    pid: holder.pid,
    prefix,
    run: (line) => execFileSync(prefix[0], [prefix[1], ...line.split(" ")]),
    close: () => holder.stdin.end(),
  };
}

/** The kernel's count of the bytes that an interface has sent, in the namespace of a process. */
export function sentBytes(device, pid = "self") {
  const row = readFileSync(`/proc/${pid}/net/dev`, "utf8")
    .split("\n")
    .map((line) => line.trim().split(/[:\s]+/))
    .find(([name]) => name === device);
  return Number(row[9]);
}
