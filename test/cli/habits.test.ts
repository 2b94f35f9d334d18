// What people who come from cp, rsync and aws s3 type.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, chownSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { IS_ROOT } from "../support/namespace.mjs";
import { describeUnless, onPath } from "../support/needs.js";
import { cleanEnv, eventually } from "../support/product.mjs";
import { workplace } from "./workplace.js";

const here = workplace();
const { at, sh, ok, json, keys, write, read } = here;
const failure = (code, text) => ({ code, stderr: expect.stringMatching(text) });

describe("everyday commands", () => {
  it("puts several files into a folder, with types guessed from their names", async () => {
    write("many", { "a.png": "1", "b.txt": "22", "sub/c": "333" });
    expect(await json("regrow put many/a.png many/b.txt s3://b/many/")).toEqual({
      objects: 2,
      bytes: 3,
    });
    await ok(
      "regrow put many/a.png b/; regrow put -r many/sub many/b.txt b/both/; echo | regrow put - b/many/d.json",
    );
    expect(await keys("")).toEqual([
      "a.png",
      "both/b.txt",
      "both/sub/c",
      "many/a.png",
      "many/b.txt",
      "many/d.json",
    ]);
    const typeOf = async (key) => (await here.cluster.client.head("b", key)).contentType;
    expect(await Promise.all(["a.png", "many/d.json", "both/sub/c"].map(typeOf))).toEqual([
      "image/png",
      "application/json",
      undefined,
    ]);
  });

  it("gets into a folder or with no target, and prints with cat", async () => {
    await ok(
      "mkdir got; cd got; regrow get b/many/a.png; regrow get s3://b/many/b.txt new/; regrow get b/a.png new; regrow get -r b/both/sub",
    );
    expect(read("got")).toEqual({
      "a.png": "1",
      "new/b.txt": "22",
      "new/a.png": "1",
      "sub/c": "333",
    });
    expect(await ok("regrow cat b/many/b.txt s3://b/a.png")).toBe("221");
  });

  it("lists buckets and nodes, at an endpoint with a scheme", async () => {
    const endpoint = `--endpoint http://${here.cluster.endpoint}/`;
    expect(await ok(`regrow ls ${endpoint}`)).toMatch(/^BUCKET .*\nb +\w+:k=2,r=1/);
    const ids = here.cluster.nodes.map(({ id }) => id).sort();
    expect((await json("regrow node ls")).map(({ id }) => id).sort()).toEqual(ids);
  });

  it("deletes several keys, goes on past a missing one, and deletes nothing in a dry run", async () => {
    expect(await ok("regrow rm -r --dry-run b/both")).toBe(
      "would delete b/both/b.txt\nwould delete b/both/sub/c\nwould delete 2 objects (5 B)\n",
    );
    await ok("regrow rm -n b/many/b.txt");
    expect(await sh("regrow rm b/absent b/a.png s3://b/many/a.png")).toMatchObject(
      failure(1, /no object b\/absent\n.*1 of 3/),
    );
    expect(await keys("")).toEqual(["both/b.txt", "both/sub/c", "many/b.txt", "many/d.json"]);
  });

  it("warns of a code that needs more nodes than there are, and names one that fits", async () => {
    const { stderr } = await sh("regrow bucket create wide");
    const [, advice] = /warning: bucket wide needs 6 nodes, and the cluster has 4; .*`(.*)`/.exec(
      stderr,
    );
    expect(await sh("echo 1 | regrow put - wide/k")).toMatchObject(
      failure(1, /into bucket "wide" needs 6 nodes/),
    );
    await ok(`${advice}; echo 1 | regrow put - wide/k`);
    expect((await sh("regrow bucket create s3://fits --code rs:k=2,m=2")).stderr).toBe("");
  });

  it("empties a bucket of all its versions with --force, but only for one who may remove it", async () => {
    const { client, admin } = here.cluster;
    await client.setBucketRules("fits", { versioning: "enabled" });
    await Promise.all(Array.from({ length: 30 }, (_, i) => client.put("fits", `k${i % 7}`, "x")));
    await client.delete("fits", "k0");
    const key = await admin.createKey({
      name: "",
      grants: [{ bucket: "fits", right: "WRITE" }],
      expiresAtMs: 0,
    });
    expect(await sh("regrow bucket rm fits")).toMatchObject(failure(1, /not empty; --force/));
    expect(
      (await sh("regrow bucket rm fits --force", { REGROW_TOKEN: `${key.id}:${key.secret}` })).code,
    ).toBe(1);
    expect(await client.headBucket("fits")).toMatchObject({ objects: 6, oldVersions: 25 });
    await ok("regrow bucket rm fits --force; regrow bucket rm s3://wide/ --force");
    expect((await client.listBuckets()).map(({ name }) => name)).toEqual(["b"]);
  });

  it.each([
    ["regrow get b/both out", 1, /there is a folder of that name: use --recursive/],
    ["regrow get b/both/", 1, /b\/both\/ names a folder: use --recursive/],
    ["regrow rm b/both", 1, /there is a folder of that name: use --recursive/],
    ["regrow put many/a.png many/b.txt b/one", 2, /end its name with a slash, as in b\/one\//],
    ["regrow put many/a.png got/a.png b/two/", 2, /would both be b\/two\/a.png/],
    ["touch $'caf\\xe9'; regrow put caf* b/k", 1, /its name is not UTF-8.*regrow put - /],
    ["regrow ls ''", 2, /is not a bucket name/],
    ["regrow cp many b/many -r", 2, /write the one in the cluster as s3:/],
    ["regrow sync s3://b/both s3://b/both/sub", 2, /one inside the other/],
    ["regrow sync --delete s3://b/both ''", 2, /cannot be empty/],
  ])("names the cause and the next step for `%s`", async (line, code, text) => {
    expect(await sh(line)).toMatchObject(failure(code, text));
  });
});

describe("files and streams", () => {
  it("goes on past what it cannot read in a folder, names each, and fails", async () => {
    write("part", { a: "1", "closed/x": "2", shut: "3", z: "4" });
    writeFileSync(Buffer.concat([Buffer.from(at("part/caf")), Buffer.of(0xe9)]), "5");
    for (const name of ["closed", "shut"]) chmodSync(at("part", name), 0);
    const { code, stderr } = await sh("regrow put -r part b/part");
    chmodSync(at("part/closed"), 0o755);
    expect([code, await keys("part/")]).toEqual([1, ["part/a", "part/z"]]);
    expect(stderr.trim().split("\n")).toEqual([
      expect.stringMatching(/^part\/caf.: its name is not UTF-8/),
      "part/closed/: permission denied",
      "part/shut: permission denied",
      "regrow: 3 of 5 objects failed",
    ]);
  });

  it("appends to the file behind /dev/stdout, or any other descriptor", async () => {
    await ok(
      "echo -n old > log; ln -s /dev/stdout link; for t in /dev/stdout link; do regrow get b/part/a $t >> log; done; regrow get b/part/z /dev/fd/3 3>> log",
    );
    expect(readFileSync(at("log"), "utf8")).toBe("old114");
  });

  it("keeps the owner and the mode of a file that it replaces, whatever the umask", async () => {
    writeFileSync(at("theirs"), "old");
    if (IS_ROOT) chownSync(at("theirs"), 1234, 5678);
    chmodSync(at("theirs"), 0o664);
    const { uid, gid, mode } = statSync(at("theirs"));
    await ok("umask 077; regrow get b/part/a theirs");
    expect([readFileSync(at("theirs"), "utf8"), statSync(at("theirs"))]).toMatchObject([
      "1",
      { uid, gid, mode },
    ]);
  });
});

describe("a signal", () => {
  /** In a process group of its own, as a terminal's job is. Resolves once a command is stuck on a FIFO. */
  async function startStuck(line) {
    const child = spawn("bash", ["-c", line], {
      cwd: here.cwd,
      env: cleanEnv(here.env),
      detached: true,
      stdio: "ignore",
    });
    const isStuck = (pid) =>
      readdirSync(`/proc/${pid}/task`).some((task) =>
        /wait_for_partner|fifo_open|pipe_(read|write|wait)/.test(
          readFileSync(`/proc/${pid}/task/${task}/wchan`, "utf8"),
        ),
      );
    const family = () => [
      child.pid,
      ...(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8").match(/\d+/g) ??
        []),
    ];
    await eventually(() =>
      family().some(
        (pid) => readFileSync(`/proc/${pid}/cmdline`, "utf8").includes("main.js") && isStuck(pid),
      ),
    );
    return child;
  }

  it.each([
    ["SIGTERM", "mkfifo f1; exec regrow put f1 b/signal"],
    ["SIGINT", "mkfifo f2; exec 3<> f2; echo part >&3; exec regrow put f2 b/signal"],
    ["SIGHUP", "mkfifo f3; exec regrow get b/part/a f3"],
    ["SIGINT", "mkfifo f4; for i in 1 2; do regrow put f4 b/signal; touch went-on; done"],
  ])("%s ends `%s`, and nothing is stored", async (signal, line) => {
    const child = await startStuck(line);
    process.kill(-child.pid, signal);
    expect(await once(child, "exit")).toEqual([null, signal]);
    expect([await keys("signal"), readdirSync(here.cwd).includes("went-on")]).toEqual([[], false]);
  });
});

describeUnless(
  !(onPath("zsh") && onPath("fish")) && "needs: apt-get install zsh fish",
  "completion",
  () => {
    const SHELLS = {
      bash: (words) =>
        `source <(regrow completion bash); COMP_WORDS=(regrow ${words}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _regrow; printf '%s\\n' "\${COMPREPLY[@]}"`,
      // Outside a terminal's line editor, the test has to take the place of compadd.
      zsh: (words) =>
        `zsh -fc 'compdef() { :; }; compadd() { print -l -- \${(P)2}; }; eval "$(regrow completion zsh)"; words=(regrow ${words}); CURRENT=$#words; _regrow'`,
      fish: (words) =>
        `HOME=$PWD fish --no-config -c 'regrow completion fish | source; complete -C "regrow ${words}"'`,
    };

    it.each(Object.keys(SHELLS))(
      "completes commands, flags and their values in %s",
      async (shell) => {
        const lines = ["--json bucket qu", "sync a --de", "bucket create x --failure-domain r"].map(
          SHELLS[shell],
        );
        expect(await ok(lines.join("\n"))).toBe("quota\n--delete\nrack\n");
      },
    );
  },
);
