// Machines on one switch, each with a real systemd, and a root shell that stays open on each.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { IS_ROOT, namespacesAvailable, openNamespace } from "../support/namespace.mjs";
import { eventually, ROOT, run } from "../support/product.mjs";

const BOOT = fileURLToPath(new URL("boot", import.meta.url));
const PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** Why machines cannot be booted here, if they cannot. */
export function whyNoMachines() {
  const able = IS_ROOT && existsSync("/lib/systemd/systemd") && namespacesAvailable();
  return able ? undefined : "needs root, and: apt-get install systemd util-linux iproute2";
}

function linesOf(stream) {
  return createInterface({ input: stream })[Symbol.asyncIterator]();
}

class Machine {
  #network;
  #power;
  #gone;
  #pid;
  #shell;
  #statuses;

  constructor(name, address) {
    this.name = name;
    this.address = address;
  }

  async boot(lan, disks) {
    this.#network = await openNamespace();
    lan.run(`ip link add ${this.name} type veth peer name eth0 netns ${this.#network.pid}`);
    lan.run(`ip link set ${this.name} master switch up`);
    this.#network.run(`ip address add ${this.address}/24 dev eth0`);
    this.#network.run("ip link set eth0 up");

    const [program, ...args] = [...this.#network.prefix, BOOT, this.name, ROOT, process.execPath];
    // Detached, so that an interrupt of the tests leaves it to clean up.
    this.#power = spawn(program, [...args, ...disks], {
      stdio: ["pipe", "pipe", "inherit"],
      detached: true,
    });
    this.#gone = once(this.#power, "exit");
    this.#pid = (await linesOf(this.#power.stdout).next()).value;
    if (!this.#pid) throw new Error(`${this.name} did not boot`);
    await eventually(() => this.run("systemctl is-active multi-user.target"));

    const [enter, ...shell] = this.#inside("bash", "-eo", "pipefail");
    this.#shell = spawn(enter, shell, { stdio: ["pipe", "pipe", "inherit"] });
    this.#shell.stdin.on("error", () => {}).write("cd\n");
    this.#statuses = linesOf(this.#shell.stdout);
  }

  #inside(...command) {
    const enter = ["nsenter", "--target", this.#pid, "--mount", "--uts", "--ipc", "--net", "--pid"];
    const variables = [`PATH=${PATH}`, "HOME=/root", "AWS_EC2_METADATA_DISABLED=true"];
    return [...enter, "env", "-i", ...variables, ...command];
  }

  /** Where this process finds one of the machine's files. */
  path(file) {
    return `/proc/${this.#pid}/root${file}`;
  }

  /** Runs commands aside from the open shell, and resolves to what they print. */
  async run(commands) {
    const { code, stdout, stderr } = await run(this.#inside("bash", "-ec", commands));
    if (code !== 0) throw new Error(`on ${this.name}: ${commands}\n${stdout}${stderr}`);
    return stdout.trim();
  }

  /** Types commands into the open shell, which keeps its variables. Any that fails is an error. */
  async type(commands, pasted = "") {
    writeFileSync(this.path("/run/typed"), commands);
    writeFileSync(this.path("/run/pasted"), pasted);
    this.#shell.stdin.write(". /run/typed </run/pasted >/run/shown 2>&1; echo\n");
    const { done } = await this.#statuses.next();
    const shown = readFileSync(this.path("/run/shown"), "utf8");
    if (done) throw new Error(`on ${this.name}:\n${commands}\n${shown}`);
    return shown;
  }

  get isOn() {
    return this.#pid !== undefined;
  }

  /** Every process ends at once, and the machine's address goes silent. */
  async pullPlug() {
    this.#pid = undefined;
    this.#shell?.stdin.end();
    this.#power?.stdin.end();
    await this.#gone;
    this.#network?.close();
  }
}

export class Machines {
  #lan;

  /** Takes each machine's address by its name. */
  constructor(addresses) {
    this.all = Object.entries(addresses).map(([name, address]) => new Machine(name, address));
  }

  /** Each gets an empty file system at each of `disks`, by way of /etc/fstab. */
  async boot(disks) {
    this.#lan = await openNamespace();
    this.#lan.run("ip link add switch up type bridge");
    await Promise.all(this.all.map((machine) => machine.boot(this.#lan, disks)));
  }

  async close() {
    await Promise.all(this.all.map((machine) => machine.pullPlug()));
    this.#lan?.close();
  }
}
