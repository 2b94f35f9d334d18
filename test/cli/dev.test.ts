import { spawn } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { isAlive, startDev } from "../support/dev.mjs";
import { eventually, REGROW, regrow, run, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";

// Long enough that no Unix socket fits inside it.
const cwd = mkdtempSync(join(tmpdir(), `regrow cli ${"x".repeat(90)}-`));
const cli = (args, options) => regrow(args, { cwd, ...options });
const json = async (...args) => JSON.parse((await cli([...args, "--json"])).stdout);
const at = (...names) => join(cwd, ...names);
const data = seededBytes("cli", 5_000_000);
const FLAGS = ["--nodes", 4, "--dead-after", "5s"];
let dev;

beforeAll(async () => {
  writeFileSync(at("in"), data);
  dev = await startDev(cwd, FLAGS);
  await cli(["bucket", "create", "b", "--code", " RS : R=1, K=2 "]);
});
afterAll(async () => {
  await dev?.stop();
  rmSync(cwd, { recursive: true, force: true });
});

describe("the CLI", () => {
  it("puts and gets files, standard streams and ranges, by a key with slashes", async () => {
    expect(
      (await cli(["put", "in", "b/a/b c", "--content-type", "x/y", "--meta", "a=b=c"])).code,
    ).toBe(0);
    expect((await cli(["get", "b/a/b c", "out"])).code).toBe(0);
    expect(sha256(readFileSync(at("out")))).toBe(sha256(data));
    await cli(["put", "-", "b/piped\n\x1b[2J"], { input: data });
    expect((await cli(["get", "b/piped\n\x1b[2J", "-", "--range", "10-19"])).bytes).toEqual(
      data.subarray(10, 20),
    );
    expect(await json("ls", "b")).toEqual([
      { key: "a/b c", size: data.length },
      { key: "piped\n\x1b[2J", size: data.length },
    ]);
    expect(await json("ls", "b/none")).toEqual([]);
    expect((await cli(["ls", "b/p"])).stdout).toMatch(
      /^\S+ +5000000 {2}piped\\u000a\\u001b\[2J\n$/,
    );
    const chunk = (index) => ({ index, node: expect.any(String), bytes: 2_500_032 });
    expect(await json("stat", "b/a/b c")).toMatchObject({
      size: data.length,
      contentType: "x/y",
      metadata: { a: "b=c" },
      segments: [{ code: "rs:k=2,r=1", chunks: [0, 1, 2].map(chunk) }],
    });
  });

  it("stores an input only if it has the --size and --sha256 given", async () => {
    const [size, digest] = [
      ["--size", data.length],
      ["--sha256", sha256(data).toUpperCase()],
    ];
    const put = (input, ...flags) => cli(["put", "-", "b/checked", ...flags], { input });
    expect((await put("", "--size", 0, "--sha256", sha256(""))).code).toBe(0);
    expect((await put(data, ...size, ...digest)).code).toBe(0);
    const twoSegments = Buffer.alloc(65 << 20);
    const refusals = [
      [put(data.subarray(0, 1000), ...size), /ended after 1000 bytes, short of --size 5000000/],
      [put("", ...size), /ended after 0 bytes/],
      [put("", ...digest), /of 0 bytes has SHA-256 e3b0c442/],
      [put("x", "--size", 0), /is longer than --size 0/],
      [put(Buffer.alloc(data.length), ...size, ...digest), /has SHA-256/],
      [put(twoSegments, "--size", twoSegments.length + 1), /ended after 68157440 bytes/],
      [cli(["put", "/dev/zero", "b/checked", ...size]), /is longer than/],
      [cli(["put", "in", "b/checked-new", "--sha256", sha256("")]), /has SHA-256/],
    ];
    for (const [putting, text] of refusals) {
      const { code, stderr } = await putting;
      expect([code, stderr]).toEqual([1, expect.stringMatching(text)]);
      expect(stderr).toMatch(/^regrow: the input .*; nothing was stored\n$/);
    }
    expect(await json("ls", "b/checked")).toEqual([{ key: "checked", size: data.length }]);
    expect(sha256((await cli(["get", "b/checked", "-"])).bytes)).toBe(sha256(data));
  });

  it("copies and deletes folders, and writes nothing outside the folder", async () => {
    mkdirSync(at("tree/deep/er"), { recursive: true });
    const files = { top: "1", "deep/er/é 😀": "22", "deep/empty": "" };
    for (const [name, text] of Object.entries(files)) writeFileSync(at("tree", name), text);
    symlinkSync("..", at("tree/deep/loop"));
    const put = await cli(["put", "--recursive", "tree", "b/t", "--json"]);
    expect([JSON.parse(put.stdout), put.stderr]).toEqual([
      { objects: 3, bytes: 3 },
      expect.stringMatching(/skipped .*loop/),
    ]);
    await Promise.all(
      ["b/t/../escape", "b/t2/other"].map((key) => cli(["put", "-", key], { input: "x" })),
    );
    const get = await cli(["get", "--recursive", "b/t", "copy"]);
    expect([get.code, get.stderr, existsSync(at("escape"))]).toEqual([
      1,
      expect.stringMatching(/1 of 4 objects failed/),
      false,
    ]);
    for (const [name, text] of Object.entries(files))
      expect(readFileSync(at("copy", name), "utf8")).toBe(text);
    expect(await json("rm", "--recursive", "b/t")).toMatchObject({ objects: 4 });
    expect(await json("ls", "b/t")).toEqual([{ key: "t2/other", size: 1 }]);
  });

  it.each([
    [["nonsense"], 2, /unknown command/],
    [["put", "in"], 2, /missing required argument/],
    [["put", "in", "b"], 2, /BUCKET\/KEY/],
    [["put", "in", "b/k", "--size", "1.5"], 2, /whole number/],
    [["put", "in", "b/k", "--sha256", ""], 2, /64 hexadecimal digits/],
    [["put", "-r", "tree", "b/k", "--size", "0"], 2, /cannot be used with/],
    [["put", "-r", "tree", "b/k", "--sha256", "0".repeat(64)], 2, /cannot be used with/],
    [["get", "b/k", "out", "--range", "9-3"], 2, /A at most B/],
    [["wait", "--timeout", "5"], 2, /such as 500ms/],
    [
      ["bucket", "create", "c", "--code", "zigzag:k=4,r=5"],
      2,
      /nearest valid spec is zigzag:k=4,r=4/,
    ],
    [["put", "absent", "b/k"], 1, /absent: no such file or directory/],
    [["put", ".", "b/k"], 1, /is a folder: use --recursive/],
    [["get", "b/a/b c", "absent/out"], 1, /absent: no such file or directory/],
    [["get", "b/absent", "out"], 1, /there is no object "b\/absent"/],
    [["rm", "b/absent"], 1, /there is no object/],
    [["ls", "absent"], 1, /there is no bucket/],
    [["node", "drain", "nobody"], 1, /there is no node "nobody"/],
    [["status", "--token", "wrong"], 1, /token is not valid/],
    [["dev"], 1, /another `regrow dev` is using/],
    [["dev", "--dir", "other", "--metadata", "redis://127.0.0.1:1"], 1, /ECONNREFUSED/],
  ])("refuses %j with one line", async (args, code, text) => {
    const result = await cli(args);
    expect([result.code, result.stdout]).toEqual([code, ""]);
    expect(result.stderr).toMatch(/^regrow: [^\n]*\n$/);
    expect(result.stderr).toMatch(text);
  });

  it("finds a cluster by the environment, and says so when there is none", async () => {
    const env = { REGROW_ENDPOINT: dev.endpoint, REGROW_TOKEN: dev.token };
    expect((await cli(["bucket", "ls"], { cwd: at("tree"), env })).stdout).toMatch(
      /^b +rs:k=2,r=1/m,
    );
    expect(await cli(["status"], { cwd: at("tree") })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/no cluster found/),
    });
  });

  it.runIf(process.platform === "linux")(
    "draws a progress bar on a terminal, and only there",
    async () => {
      const command = [...REGROW, "get", "b/a/b c", "out"].map((word) => `'${word}'`).join(" ");
      expect((await run(["script", "-qec", command, "/dev/null"], { cwd })).stdout).toMatch(
        /\[#+\.*\] \d+% /,
      );
      expect((await cli(["get", "b/a/b c", "out"])).stderr).toBe("");
    },
  );
});

describe("regrow dev", () => {
  it("describes its cluster in a file that only its owner can read", async () => {
    expect(statSync(at(".regrow/cluster.json")).mode & 0o077).toBe(0);
    expect((await fetch(`${dev.http}/readyz`)).status).toBe(200);
    const status = await json("status");
    expect(status).toMatchObject({
      health: "healthy",
      repair: {
        pending: 0,
        completed: 0,
        fallbacks: 0,
        rebuiltBytes: 0,
        downloadedBytes: 0,
        helperReadBytes: 0,
      },
    });
    expect(status.nodes.map(({ id, state }) => `${id} ${state}`).sort()).toEqual(
      dev.nodes.map(({ id }) => `${id} up`).sort(),
    );
  });

  it("leaves a killed node dead, and a failed get leaves no file and spares the old one", async () => {
    const [{ chunks }] = (await json("stat", "b/a/b c")).segments;
    const victims = chunks.slice(0, 2).map(({ node }) => dev.nodes.find(({ id }) => id === node));
    for (const { pid } of victims) process.kill(pid, "SIGKILL");
    writeFileSync(at("precious"), "old");
    const before = readdirSync(cwd);
    for (const name of ["precious", "fresh"]) {
      expect(await cli(["get", "b/a/b c", name])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(victims[0].id),
      });
    }
    expect([readdirSync(cwd), readFileSync(at("precious"), "utf8")]).toEqual([before, "old"]);
    expect((await cli(["wait", "--timeout", "1s"])).code).toBe(1);

    const restarted = victims.map(({ command: [program, ...args] }) =>
      spawn(program, args, { stdio: "ignore" }),
    );
    onTestFinished(() => restarted.forEach((child) => void child.kill("SIGKILL")));
    expect((await cli(["wait", "--timeout", "90s"])).code).toBe(0);
    expect(sha256((await cli(["get", "b/a/b c", "-"])).bytes)).toBe(sha256(data));
  });

  it.each(["SIGINT", "SIGKILL"])(
    "leaves no process behind on %s, and comes back with its data",
    async (signal) => {
      const pids = [
        dev.coordinator.pid,
        ...dev.nodes.flatMap(({ pid, agent }) => [pid, agent.pid]),
      ];
      const ids = dev.nodes.map(({ id }) => id);
      expect(await dev.stop(signal)).toBe(signal === "SIGINT" ? 0 : null);
      await eventually(() => !pids.some(isAlive));
      dev = await startDev(cwd);
      expect(dev.nodes.map(({ id }) => id)).toEqual(ids);
      expect(sha256((await cli(["get", "b/a/b c", "-"])).bytes)).toBe(sha256(data));
    },
  );

  it("starts without its metadata, and accepts a recovery with the same token", async () => {
    const { token } = dev;
    await dev.stop();
    rmSync(at(".regrow/metadata"), { recursive: true });
    dev = await startDev(cwd, FLAGS);
    expect([dev.token, (await cli(["ls", "b"])).stderr]).toEqual([
      token,
      expect.stringMatching(/regrow recover/),
    ]);
    expect((await cli(["recover"])).code).toBe(0);
    expect(sha256((await cli(["get", "b/a/b c", "-"])).bytes)).toBe(sha256(data));
  });
});
