// A throw-away Ceph cluster on loopback, from Debian's ceph-mon, ceph-mgr and ceph-osd.
import { execFile, spawn, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { eventually } from "../support/product.mjs";
import { IN_FLIGHT, timed } from "./measure.mjs";

const OSDS = 6;
const PLACEMENT_GROUPS = 16;

const PUT_FILES = `
import concurrent.futures, json, pathlib, rados, sys
with rados.Rados(conffile="") as cluster, cluster.open_ioctx("ec") as pool:
    put = lambda path: pool.write_full(path, pathlib.Path(path).read_bytes())
    list(concurrent.futures.ThreadPoolExecutor(64).map(put, json.load(sys.stdin)))
`;

export const cephInstalled = ["ceph-mon", "ceph-mgr", "ceph-osd", "rados"].every(
  (tool) => !spawnSync(tool, ["--version"]).error,
);

/** Recovery is unthrottled. Everything else about durability and checksums is Ceph's default. */
function configuration(dir) {
  const settings = {
    fsid: randomUUID(),
    mon_host: "v2:127.0.0.1:3300",
    public_addr: "127.0.0.1",
    cluster_addr: "127.0.0.1",
    ...Object.fromEntries(
      ["cluster", "service", "client"].map((who) => [`auth_${who}_required`, "none"]),
    ),
    ...{
      run_dir: dir,
      crash_dir: dir,
      mgr_data: dir,
      mon_data: `${dir}/mon`,
      osd_data: `${dir}/osd$id`,
    },
    ...{ log_file: `${dir}/$name.log`, admin_socket: `${dir}/$name.asok` },
    ...{ mgr_initial_modules: "", mgr_stats_period: 1, mon_data_avail_crit: 0 },
    ...{ osd_crush_chooseleaf_type: 0, osd_pool_default_pg_autoscale_mode: "off" },
    ...{
      osd_recovery_sleep_hdd: 0,
      osd_recovery_sleep_hybrid: 0,
      osd_max_backfills: 8,
      osd_recovery_max_active: 8,
    },
    ...{ osd_memory_target: 2 ** 30, bluestore_block_size: 10 * 2 ** 30 },
  };
  return `[global]\n${Object.entries(settings)
    .map(([name, value]) => `${name} = ${value}\n`)
    .join("")}`;
}

export class Ceph {
  #dir = mkdtempSync(join(tmpdir(), "regrow-ceph-"));
  #env = { ...process.env, CEPH_CONF: join(this.#dir, "ceph.conf") };
  #daemons = new Map();

  constructor(plugin) {
    this.plugin = plugin;
  }

  get pids() {
    return [...this.#daemons.values()].map(({ pid }) => pid);
  }

  /** One pool of 4+2, whose stripe is a whole object, as regrow's is. */
  async start(objectBytes) {
    writeFileSync(this.#env.CEPH_CONF, configuration(this.#dir));
    await this.#run("ceph-mon --mkfs -i a");
    this.#spawn("ceph-mon", "a");
    this.#spawn("ceph-mgr", "x");
    await Promise.all(Array.from({ length: OSDS }, (_, id) => this.#addOsd(id)));
    const unit = Math.max(4096, objectBytes / 4);
    await this.#run(
      `ceph osd erasure-code-profile set p ${this.plugin} k=4 m=2 crush-failure-domain=osd stripe_unit=${unit} --force`,
    );
    await this.#untilUp(OSDS);
    await this.#run(`ceph osd pool create ec ${PLACEMENT_GROUPS} ${PLACEMENT_GROUPS} erasure p`);
    await this.#untilGroups(/^active\+clean$/);
  }

  put(name, count, bytes, width) {
    const args = `write -b ${bytes} --max-objects ${count} --no-cleanup --run-name ${name}`;
    return this.#bench(args, width);
  }

  /** The `rados` command would start once for each file. Its Python module comes with it. */
  async putFiles(paths) {
    const options = { env: this.#env, timeout: 700_000 };
    const call = promisify(execFile)("/usr/bin/python3", ["-c", PUT_FILES], options);
    call.child.stdin.end(JSON.stringify(paths));
    await call;
  }

  get(name) {
    return this.#bench(`seq --run-name ${name}`);
  }

  /** One disk comes back empty under its old id, so that nothing else moves. */
  async rebuild() {
    const id = OSDS - 1;
    await Promise.all(["norecover", "nobackfill"].map((flag) => this.#run(`ceph osd set ${flag}`)));
    await this.#kill(`ceph-osd ${id}`);
    rmSync(join(this.#dir, `osd${id}`), { recursive: true });
    await this.#untilUp(OSDS - 1);
    await this.#run(`ceph osd destroy ${id} --yes-i-really-mean-it`);
    await this.#addOsd(id);
    await this.#untilUp(OSDS);
    await this.#untilGroups(/^active.*(recover|backfill)/);
    return timed(this.pids, async () => {
      await Promise.all(
        ["norecover", "nobackfill"].map((flag) => this.#run(`ceph osd unset ${flag}`)),
      );
      await this.#untilGroups(/^active\+clean$/);
    });
  }

  async stop() {
    await Promise.all([...this.#daemons.keys()].map((name) => this.#kill(name)));
    rmSync(this.#dir, { recursive: true, force: true });
  }

  /** Timed by rados itself, which leaves out its start-up. */
  async #bench(args, width = IN_FLIGHT) {
    let output;
    const cost = await timed(
      this.pids,
      async () => (output = await this.#run(`rados -p ec bench 600 ${args} -t ${width}`)),
    );
    return { ...cost, seconds: Number(/Total time run:\s+([\d.]+)/.exec(output)[1]) };
  }

  async #run(line) {
    const [program, ...args] = line.split(" ");
    return (await promisify(execFile)(program, args, { env: this.#env, timeout: 700_000 })).stdout;
  }

  #spawn(program, id) {
    this.#daemons.set(
      `${program} ${id}`,
      spawn(program, ["-f", "-i", id], { env: this.#env, stdio: "ignore" }),
    );
  }

  async #kill(name) {
    const daemon = this.#daemons.get(name);
    this.#daemons.delete(name);
    if (daemon.kill("SIGKILL")) await once(daemon, "exit");
  }

  async #addOsd(id) {
    const uuid = randomUUID();
    await this.#run(`ceph osd new ${uuid} ${id}`);
    mkdirSync(join(this.#dir, `osd${id}`));
    await this.#run(`ceph-osd -i ${id} --mkfs --osd-uuid ${uuid}`);
    this.#spawn("ceph-osd", id);
  }

  #until(line, holds) {
    return eventually(async () => holds(JSON.parse(await this.#run(`${line} -f json`))), {
      timeoutMs: 300_000,
      everyMs: 500,
    });
  }

  #untilUp(count) {
    return this.#until("ceph osd stat", ({ num_up_osds }) => num_up_osds === count);
  }

  #untilGroups(state) {
    const matching = ({ pg_stats }) => pg_stats.filter((group) => state.test(group.state)).length;
    return this.#until("ceph pg ls-by-pool ec", (groups) => matching(groups) === PLACEMENT_GROUPS);
  }
}
