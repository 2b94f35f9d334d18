// Types the commands of docs/three-machines.md, unchanged, into three machines that run systemd.
// SHOW_PAGE=1 prints them with their output, from which the page's examples are cut.
import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, it } from "vitest";
import { shellBlocks } from "../support/manual.mjs";
import { describeUnless } from "../support/needs.js";
import { eventually, sha256 } from "../support/product.mjs";
import { Machines, whyNoMachines } from "./machines.mjs";

const BLOCKS = shellBlocks("three-machines.md");
const DISKS = [1, 2, 3].map((n) => `/srv/regrow/disk${n}`);
const isPrerequisite = ({ commands }) => commands.startsWith("# Prerequisite");

function digests(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath ?? entry.path, entry.name));
  return new Map(files.map((file) => [relative(folder, file), sha256(readFileSync(file))]));
}

describeUnless(whyNoMachines(), "the page for three machines", () => {
  const machines = new Machines({
    machine1: "10.0.0.1",
    machine2: "10.0.0.2",
    machine3: "10.0.0.3",
  });
  const [first, second, third] = machines.all;
  const untyped = BLOCKS.filter((block) => !isPrerequisite(block));
  let clipboard = "";
  let broken = false;

  function placesOf(commands) {
    const [, names] = /^# On (every machine|machine\d(?: and machine\d)?)\n/.exec(commands) ?? [];
    if (!names) throw new Error(`this block does not say where it runs:\n${commands}`);
    return machines.all.filter(({ name }) => names === "every machine" || names.includes(name));
  }

  /** Goes on to the end of a section. A command that waits for input gets what the last one printed. */
  async function readThrough(section) {
    const count = untyped.findLastIndex(({ heading }) => heading.endsWith(section)) + 1;
    expect(count, section).toBeGreaterThan(0);
    for (const { commands } of untyped.splice(0, count)) {
      const typing = placesOf(commands).map((machine) => machine.type(commands, clipboard));
      [clipboard] = await Promise.all(typing);
      if (process.env.SHOW_PAGE) process.stderr.write(`${commands}${clipboard}\n`);
    }
    return clipboard;
  }

  const status = async () => JSON.parse(await second.type("regrow status --json 2>/dev/null"));
  const property = (machine, unit, name) =>
    machine.run(`systemctl show --value --property ${name} regrow-${unit}`);

  function expectSample(copy) {
    const sample = digests(second.path("/root/sample"));
    expect(sample.size).toBeGreaterThan(100);
    expect(digests(second.path(`/root/${copy}`))).toEqual(sample);
  }

  beforeAll(() => machines.boot(DISKS));
  afterAll(() => machines.close());
  // Each test goes on from the one before, so none is worth its time after a failure.
  beforeEach(({ skip, onTestFailed }) => {
    if (broken) skip();
    onTestFailed(async () => {
      broken = true;
      for (const machine of machines.all.filter(({ isOn }) => isOn))
        process.stderr.write(`${await machine.run("journalctl --lines 25")}\n`);
    });
  });

  it("brings up nine nodes, three to a host", async () => {
    await readThrough("Look at the cluster");
    const { nodes } = await status();
    expect(nodes.map(({ host, state }) => `${host} ${state}`).sort()).toEqual(
      machines.all.flatMap(({ name }) => DISKS.map(() => `${name} up`)),
    );
  });

  it("heals a wiped disk", async () => {
    await readThrough("Store a folder");
    const lost = (await status()).nodes.find(({ address }) => address === "10.0.0.3:7413");
    expect(lost.chunks).toBeGreaterThan(0);

    await readThrough("Lose a disk");
    expect(readdirSync(third.path(DISKS[2]))).toEqual([]);
    expect(await property(third, "repair-agent@disk3", "ActiveState")).toBe("inactive");
    expect(await property(third, "storage-node@disk3", "Result")).toBe("success");
    expectSample("while-broken");

    await readThrough("Heal");
    expectSample("healed");
    expect((await status()).repair.rebuiltBytes).toBeGreaterThan(0);
  });

  it("starts a killed node again, and its agent with it", async () => {
    const units = ["storage-node@disk1", "repair-agent@disk1"];
    const pids = () => Promise.all(units.map((unit) => property(first, unit, "MainPID")));
    const before = await pids();
    await first.run(`systemctl kill --signal KILL regrow-${units[0]}`);
    await readThrough("Replace the disk");
    await eventually(async () => (await pids()).every((pid) => ![...before, "0"].includes(pid)));
  });

  it("serves S3", async () => {
    const [, token] = /^token +(\S+)/m.exec(await readThrough("Serve S3"));
    const link = await second.type(
      `REGROW_TOKEN=${token} regrow presign files/sample/fs.h --s3-url http://10.0.0.1:7402`,
    );
    const fetching = `fetch(process.argv[1]).then((r) => r.text()).then(console.log)`;
    const body = await eventually(() => third.run(`node -e '${fetching}' '${link.trim()}'`));
    expect(body).toBe(readFileSync(second.path("/root/sample/fs.h"), "utf8").trim());
  });

  it("confines each service, and keeps the secret from other users", async () => {
    const secret = await first.run("cat /etc/regrow/secret");
    const writable = {
      coordinator: ["/var/lib/regrow"],
      "storage-node@disk2": [DISKS[1]],
      "repair-agent@disk2": [],
      "s3-gateway": [],
    };
    for (const [unit, folders] of Object.entries(writable)) {
      const pid = await property(first, unit, "MainPID");
      const read = (file) => readFileSync(first.path(`/proc/${pid}/${file}`), "utf8");
      expect(await first.run(`stat -c %U /proc/${pid}`), unit).toBe("regrow");
      expect(read("status"), unit).toMatch(/^CapBnd:\t0+$.*^NoNewPrivs:\t1$.*^Seccomp:\t2$/ms);
      expect(read("cmdline") + read("environ"), unit).not.toContain(secret);
      expect(await property(first, unit, "NRestarts"), unit).toBe("0");
      const find = `find /etc/regrow /var/lib/regrow ${DISKS.join(" ")} -maxdepth 0 -writable`;
      expect(await first.run(`nsenter -t ${pid} -m ${find}`), unit).toBe(folders.join("\n"));
    }
    for (const machine of machines.all) {
      const reading = machine.run(
        "setpriv --reuid nobody --regid nogroup --clear-groups cat /etc/regrow/secret",
      );
      await expect(reading).rejects.toThrow("Permission denied");
    }
  });

  // Only four chunks of each segment are left, so this read cannot do without a rebuilt one.
  it("gives every byte back after the loss of the first machine", async () => {
    await second.type("regrow wait");
    await first.pullPlug();
    await readThrough("If the first machine dies");
    expectSample("recovered");
  });

  it("has had every block typed but the two prerequisites", () => {
    expect(untyped).toEqual([]);
    expect(BLOCKS.filter(isPrerequisite)).toHaveLength(2);
  });
});
