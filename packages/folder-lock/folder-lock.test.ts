import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { caller, doing, KINDS, serve } from "../rpc/testing/peers.mjs";
import { nodeSocketPath } from "../service/index.js";
import { lockDirectory } from "./index.js";

const IN_USE = { code: "CONFLICT", message: "in use" };

function folder(name = "disk") {
  const root = mkdtempSync(join(tmpdir(), "regrow-lock-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, name));
  return join(root, name);
}

async function lock(directory) {
  const held = await lockDirectory(directory, "lock", "in use");
  onTestFinished(held.release);
  return held;
}

/** Holds the socket file alone, as a process in another network namespace appears to. */
async function otherHolder(directory) {
  const script = "require('net').createServer().listen(process.argv[1], () => console.log())";
  const child = spawn(process.execPath, ["-e", script, join(directory, "lock")]);
  onTestFinished(() => void child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return child;
}

describe.each([
  ["a short path", "disk"],
  ["a path too long for a socket", "é".repeat(100)],
  ["a path that is no plain URL", "a #1 100%?"],
])("a folder with %s", (_, name) => {
  it("has one holder at a time, by whichever path", async () => {
    const directory = folder(name);
    const alias = join(directory, "../alias");
    symlinkSync(directory, alias);
    const held = await lock(directory);
    await expect(lock(alias)).rejects.toMatchObject(IN_USE);
    await expect(lock(directory)).rejects.toMatchObject(IN_USE);
    await lock(folder(name));
    await held.release();
    await lock(alias);
  });

  it("has a socket for the repair agent", async () => {
    const listen = `unix:${nodeSocketPath(folder(name))}`;
    await serve(
      doing(() => ({ diskBytes: 7 })),
      { listen },
    );
    expect(await KINDS.unary(caller(), listen)).toMatchObject({ diskBytes: 7 });
  });
});

it("respects a paused holder, and gives a dead one's folder to just one of many", async () => {
  const directory = folder();
  const holder = await otherHolder(directory);
  holder.kill("SIGSTOP");
  await expect(lock(directory)).rejects.toMatchObject(IN_USE);
  holder.kill("SIGKILL");
  await once(holder, "exit");
  expect(existsSync(join(directory, "lock"))).toBe(true);
  const outcomes = await Promise.allSettled(Array.from({ length: 16 }, () => lock(directory)));
  const refusals = outcomes.flatMap(({ reason }) => reason?.code ?? []);
  expect(refusals).toEqual(Array(15).fill("CONFLICT"));
});

it("takes a folder whose socket a backup has turned into a file", async () => {
  const directory = folder();
  writeFileSync(join(directory, "lock"), "");
  await lock(directory);
  await expect(lock(directory)).rejects.toMatchObject(IN_USE);
});

it.runIf(process.platform === "linux")("keeps a folder that is wiped", async () => {
  const directory = folder();
  await lock(directory);
  rmSync(directory, { recursive: true });
  mkdirSync(directory);
  await expect(lock(directory)).rejects.toMatchObject(IN_USE);
});
