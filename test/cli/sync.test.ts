import {
  chmodSync,
  existsSync,
  mkdirSync,
  readlinkSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { expect, it } from "vitest";
import { Gateway } from "../s3/support/gateway.mjs";
import { describeUnless, onPath } from "../support/needs.js";
import { seededRandom } from "../support/random.mjs";
import { workplace } from "./workplace.js";

const here = workplace();
const { at, sh, ok, json, keys, write, read } = here;
// By bytes, "a.txt" comes between "a" and "a/", and "😀" after "\uffff"; by UTF-16 it comes before.
const TREE = {
  "-": "0",
  "a/b/run": "1",
  "a.txt": "2",
  "empty/": "",
  "é 😀": "3",
  "é \uffff": "4",
  zero: "",
};
const NOTHING = { copied: 0, deleted: 0 };
const factsOf = (...names) => {
  const { mtimeNs, mode } = statSync(at(...names), { bigint: true });
  return { ms: mtimeNs / 1_000_000n, mode: Number(mode) & 0o777 };
};

it("keeps times, modes and empty folders both ways, so that a second sync copies nothing", async () => {
  write("up", TREE);
  chmodSync(at("up/a/b/run"), 0o755);
  chmodSync(at("up/zero"), 0o600);
  utimesSync(at("up/a.txt"), 0, "-86400.25");
  expect(await json("cd up; regrow sync . s3://b/t")).toMatchObject({
    copied: 7,
    skipped: 0,
    deleted: 0,
  });
  expect(await json("umask 022; regrow sync s3://b/t down")).toMatchObject({ copied: 7 });
  expect(await json("regrow sync s3://b/t s3://b/t2")).toMatchObject({ copied: 7 });
  expect(read("down")).toEqual(TREE);
  for (const name of ["a/b/run", "a.txt", "zero"])
    expect(factsOf("down", name)).toEqual(factsOf("up", name));
  for (const sides of ["up s3://b/t", "s3://b/t down", "down s3://b/t2", "s3://b/t s3://b/t2"])
    expect(await json(`regrow sync --delete ${sides}`), sides).toMatchObject({
      ...NOTHING,
      skipped: 7,
    });
});

it("copies a change of the time, the size or the executable bit alone", async () => {
  const { mtime } = statSync(at("up/-"));
  write("up", { "a.txt": "9", "-": "longer" });
  utimesSync(at("up/-"), mtime, mtime);
  chmodSync(at("up/a/b/run"), 0o644);
  expect(await json("regrow sync up s3://b/t")).toMatchObject({ copied: 3, skipped: 4 });
  expect(await json("regrow sync s3://b/t down")).toMatchObject({ copied: 3, skipped: 4 });
  expect([read("down"), factsOf("down/a/b/run").mode]).toEqual([read("up"), 0o644]);
});

it("says in a dry run what it would do, and does none of it", async () => {
  write("down", { "new/x": "x" });
  rmSync(at("down/zero"));
  const before = [read("down"), await keys("t/")];
  expect(await ok("regrow sync --delete --dry-run down s3://b/t")).toBe(
    "would copy down/new/x to s3://b/t/new/x\nwould delete s3://b/t/zero\nwould copy 1 (1 B), 6 unchanged, would delete 1\n",
  );
  expect(await json("regrow sync --delete -n s3://b/t down")).toMatchObject({
    copied: 1,
    deleted: 2,
  });
  await ok("regrow cp -rn s3://b/t nowhere");
  expect([read("down"), await keys("t/"), existsSync(at("nowhere"))]).toEqual([...before, false]);
});

it("deletes nothing after an error in reading the source", async () => {
  const before = [await keys("t/"), read("down")];
  for (const name of ["down/a", "down/new/x"]) {
    chmodSync(at(name), 0);
    const { code, stdout, stderr } = await sh("regrow sync --delete down s3://b/t --json");
    chmodSync(at(name), name.endsWith("x") ? 0o644 : 0o755);
    expect([code, JSON.parse(stdout)]).toMatchObject([1, { deleted: 0, failed: 1 }]);
    expect(stderr).toMatch(new RegExp(`^${name}/?: permission denied\\n.*so nothing was deleted`));
    await here.cluster.client.delete("b", "t/new/x");
  }
  await here.cluster.client.put("b", "t2/../out", "x");
  for (const sides of [
    "absent s3://b/t",
    "s3://b/absent down",
    "s3://absent down",
    "s3://b/t2 down",
  ])
    expect((await sh(`regrow sync --delete ${sides}`)).code, sides).toBe(1);
  expect([await keys("t/"), existsSync(at("down/new/x")), existsSync(at("out"))]).toEqual([
    before[0],
    true,
    false,
  ]);
});

it("counts and names links, and neither writes nor deletes at or under one", async () => {
  write("outside", { kept: "mine" });
  write("links", { plain: "1" });
  symlinkSync("../outside", at("links/l"));
  await ok("mkfifo links/pipe");
  for (const key of ["l/kept", "l.txt"])
    await here.cluster.client.put("b", `links/${key}`, "theirs");
  const { code, stdout, stderr } = await sh("regrow sync --delete links s3://b/links --json");
  expect([code, JSON.parse(stdout)]).toMatchObject([
    0,
    { copied: 1, skipped: 2, leftOut: 2, deleted: 1 },
  ]);
  expect(stderr).toBe(
    "left out links/l: it is a link\nleft out links/pipe: it is not a regular file\n",
  );
  expect(await keys("links/")).toEqual(["links/l/kept", "links/plain"]);
  for (const command of ["sync --delete", "cp -r"])
    expect((await sh(`regrow ${command} s3://b/links links`)).stderr).toMatch(
      /links\/l\/kept is, or lies under, a link/,
    );
  expect([read("outside"), readlinkSync(at("links/l"))]).toEqual([{ kept: "mine" }, "../outside"]);
});

it("deletes nothing else when a file and a folder of one name cannot both be copied", async () => {
  for (const key of ["clash/a", "clash/a/b"]) await here.cluster.client.put("b", key, "x");
  write("clash", { extra: "mine" });
  expect((await sh("regrow sync --delete s3://b/clash clash")).code).toBe(1);
  expect(read("clash").extra).toBe("mine");
});

it("goes where the system does with .. after a link, and spares a local cluster's folder", async () => {
  write("", {
    "real/deep/": "",
    "real/out/stale": "x",
    "real/out/.regrow/secret": "s",
    "home/out/keep": "mine",
  });
  await here.cluster.client.put("b", "small/a.txt", "x");
  symlinkSync("../real/deep", at("home/current"));
  await ok(
    "regrow sync --delete s3://b/small home/current/../out; regrow sync home/current/../out s3://b/dots",
  );
  expect([read("home/out"), Object.keys(read("real/out")).sort()]).toEqual([
    { keep: "mine" },
    [".regrow/secret", "a.txt"],
  ]);
  expect(await keys("dots/")).toEqual(["dots/a.txt"]);
});

it("deletes nothing in a folder that cannot make way for a file", async () => {
  await here.cluster.client.put("b", "way/a", "x");
  write("way", { "a/keep": "mine" });
  symlinkSync("nowhere", at("way/a/link"));
  expect((await sh("regrow sync --delete s3://b/way way")).code).toBe(1);
  rmSync(at("way/a/link"));
  await here.cluster.client.put("b", "way/a/b", "x");
  expect((await sh("regrow sync --delete s3://b/way way")).code).toBe(1);
  expect(read("way")["a/keep"]).toBe("mine");
});

it("knows a cluster's or a node's folder by what it holds, and makes none", async () => {
  const stores = {
    "data/secret": "s",
    "data/logs/1": "",
    "data/nodes/1": "1",
    "d/node.json": "2",
    "d/chunks/0": "3",
  };
  write("stores", { ...stores, "other/secret": "no cluster" });
  for (const key of ["stores/a", "stores/.regrow/cluster.json"])
    await here.cluster.client.put("b", key, "x");
  for (const copied of [1, 0])
    expect(await json("regrow sync --delete s3://b/stores stores")).toMatchObject({
      copied,
      leftOut: 1,
    });
  const { code, stderr } = await sh("regrow sync --delete s3://b/stores stores/d");
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/folder of a local cluster or a storage node/),
  ]);
  expect(read("stores")).toEqual({ ...stores, a: "x" });
});

it.each(["get -r b/stores ''", "get b/stores/a ''", "put -r '' b/none", "sync s3://b/stores ''"])(
  "takes no empty path for the current folder in %s",
  async (command) => {
    const { code, stderr } = await sh(`regrow ${command}`);
    expect([code, stderr]).toEqual([2, expect.stringContaining("a path cannot be empty")]);
  },
);

it("copies one file, a stream or an object with cp", async () => {
  chmodSync(at("up/a.txt"), 0o700);
  await ok(
    "regrow cp up/a.txt s3://b/cp/; regrow cp s3://b/cp/a.txt s3://b/cp/more/; regrow cp s3://b/cp/more/a.txt one",
  );
  expect(factsOf("one")).toEqual(factsOf("up/a.txt"));
  expect(await ok("echo hi | regrow cp - s3://b/cp/k >&2; regrow cp s3://b/cp/k -")).toBe("hi\n");
});

it("makes a copy equal to its source through random changes, in which files and folders swap", async () => {
  const random = seededRandom("sync");
  const name = () => ["a", "a.b", "a0", "é"][random.below(4)];
  for (let round = 0; round < 6; round++) {
    rmSync(at("model"), { recursive: true, force: true });
    mkdirSync(at("model"));
    for (let i = 0; i < 14; i++) {
      const path =
        Array.from({ length: 1 + random.below(3) }, name).join("/") + (random.below(4) ? "" : "/");
      try {
        write("model", { [path]: `${round} ${i}` });
      } catch (error) {
        expect(["EEXIST", "ENOTDIR", "EISDIR"]).toContain(error.code);
      }
    }
    await ok("regrow sync --delete model s3://b/model; regrow sync --delete s3://b/model mirror");
    expect(read("mirror"), `round ${round}`).toEqual(read("model"));
  }
});

describeUnless(!onPath("rclone") && "needs: apt-get install rclone", "beside rclone", () => {
  it("finds nothing to copy where rclone has synced, and the reverse", async () => {
    const { url, key } = await Gateway.on(here.cluster);
    const env = {
      ...{
        RCLONE_CONFIG_R_TYPE: "s3",
        RCLONE_CONFIG_R_PROVIDER: "Other",
        RCLONE_CONFIG_R_ENDPOINT: url,
      },
      ...{ RCLONE_CONFIG_R_ACCESS_KEY_ID: key.id, RCLONE_CONFIG_R_SECRET_ACCESS_KEY: key.secret },
      ...{ AWS_EC2_METADATA_DISABLED: "true", AWS_CA_BUNDLE: "", RCLONE_CONFIG: "/dev/null" },
    };
    write("shared", { run: "1", "sub/text": "2" });
    chmodSync(at("shared/run"), 0o755);
    await ok("rclone sync --metadata shared r:b/theirs; regrow sync shared s3://b/ours", env);
    expect(await json("regrow sync shared s3://b/theirs")).toMatchObject({
      ...NOTHING,
      skipped: 2,
    });
    // It exits with 9 if it has transferred nothing.
    expect((await sh("rclone sync --error-on-no-transfer shared r:b/ours", env)).code).toBe(9);
    await ok("rclone copy --metadata r:b/ours by-rclone", env);
    expect(factsOf("by-rclone/run")).toEqual(factsOf("shared/run"));
  });
});
