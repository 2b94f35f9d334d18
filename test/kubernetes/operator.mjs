// A person at a shell, with a copy of deploy/ and with docs/kubernetes.md, whose commands it runs.
import { spawn } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { devNull, tmpdir } from "node:os";
import { join } from "node:path";
import { parse } from "yaml";
import { shellBlocks } from "../support/manual.mjs";
import { cleanEnv, eventually, ROOT, run } from "../support/product.mjs";

export const { THROWAWAY, TEST_TAG } = process.env;
export const PATIENCE_MS = 900_000;
const KUBECONFIG = THROWAWAY ? join(THROWAWAY, "kubeconfig") : process.env.TEST_KUBECONFIG;
const BLOCKS = shellBlocks("kubernetes.md");

/** One of the blocks of commands under a heading of the manual. */
export function commandsOf(heading, index = 0) {
  const block = BLOCKS.filter((found) => found.heading === heading)[index];
  if (!block) throw new Error(`the manual has no block ${index} under "${heading}"`);
  return block.commands;
}

export function until(check) {
  return eventually(check, { timeoutMs: PATIENCE_MS / 2, everyMs: 1000 });
}

export function isReady({ metadata, status }) {
  const ready = status.conditions?.find(({ type }) => type === "Ready");
  return ready?.status === "True" && !metadata.deletionTimestamp;
}

export class Operator {
  folder = mkdtempSync(join(tmpdir(), "regrow-operator-"));

  constructor(overlay) {
    if (!KUBECONFIG) throw new Error("run this with `npm run test:kubernetes`");
    this.env = {
      KUBECONFIG,
      KUBECACHEDIR: join(this.folder, "cache"),
      CONTEXT: parse(readFileSync(KUBECONFIG, "utf8"))["current-context"],
      OVERLAY: `deploy/overlays/${overlay}`,
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_CONFIG_FILE: devNull,
      AWS_SHARED_CREDENTIALS_FILE: devNull,
    };
  }

  /** Takes deploy/ from a checkout, and names an image that the cluster has. */
  checkOut(source = ROOT, tag = TEST_TAG) {
    const filter = (path) => path !== join(source, "deploy/secrets");
    cpSync(join(source, "deploy"), join(this.folder, "deploy"), { recursive: true, filter });
    this.editOverlay(/(newName: \S+ )?newTag: [\d.]+/, `newTag: ${tag}`);
    if (source === ROOT) this.edit("deploy/client.yaml", /regrow:[\d.]+/, `regrow:${tag}`);
  }

  edit(file, from, to) {
    const path = join(this.folder, file);
    const text = readFileSync(path, "utf8");
    if (text.replace(from, to) === text) throw new Error(`${file} has no ${from}`);
    writeFileSync(path, text.replace(from, to));
  }

  editOverlay(from, to) {
    this.edit(`${this.env.OVERLAY}/kustomization.yaml`, from, to);
  }

  #bash(script) {
    const alias = commandsOf("On kind or minikube", 2);
    return ["bash", "-euo", "pipefail", "-O", "expand_aliases", "-c", `${alias}${script}`];
  }

  /** Resolves to standard output, and rejects if a command fails. */
  async shell(script, variables = {}) {
    const env = { ...this.env, ...variables };
    const result = await run(this.#bash(script), { env, cwd: this.folder, timeoutMs: PATIENCE_MS });
    if (result.code !== 0) throw new Error(`${script}\n${result.stdout}${result.stderr}`);
    return result.stdout;
  }

  /** For one command that keeps running. */
  start(command, variables = {}) {
    const [program, ...args] = this.#bash(`exec ${command}`);
    const env = cleanEnv({ ...this.env, ...variables });
    return spawn(program, args, { env, cwd: this.folder, stdio: ["pipe", "pipe", "inherit"] });
  }

  follow(heading, variables) {
    return this.shell(commandsOf(heading), variables);
  }

  /** Makes the bucket `photos`, and sets TOKEN. */
  async connect() {
    const output = await this.shell(`${commandsOf("Connecting")}echo $TOKEN`);
    this.env.TOKEN = output.trim().split("\n").at(-1);
  }

  async get(what) {
    return JSON.parse(await this.shell(`kubectl -n regrow get ${what} -o json`));
  }

  async pods(workload) {
    return (await this.get(`pods -l app.kubernetes.io/name${workload ? `=${workload}` : ""}`))
      .items;
  }

  /** By pod. A pod that is told to stop, or made again, has another entry. */
  async lives(workload) {
    const entry = ({ metadata }) => [metadata.name, metadata.deletionTimestamp ?? metadata.uid];
    return Object.fromEntries((await this.pods(workload)).map(entry));
  }

  async restarts() {
    return (await this.pods()).flatMap(({ metadata, status }) =>
      (status.containerStatuses ?? [])
        .filter(({ restartCount }) => restartCount > 0)
        .map(({ name }) => `${metadata.name} ${name}`),
    );
  }

  async status() {
    return JSON.parse(await this.shell("regrow --json status"));
  }

  /** The manual's variables for a storage pod. */
  async nodeOf(POD) {
    const { nodes } = await this.status();
    const [{ id }] = nodes
      .filter(({ address }) => address.startsWith(`${POD}.`))
      .sort((a, b) => b.lastSeenMs - a.lastSeenMs);
    return { POD, ID: id };
  }

  /** Resolves to whether the pod's budget allowed it. */
  async evict(name, { dryRun = false } = {}) {
    const BODY = JSON.stringify({ apiVersion: "policy/v1", kind: "Eviction", metadata: { name } });
    const path = `/api/v1/namespaces/regrow/pods/${name}/eviction${dryRun ? "?dryRun=All" : ""}`;
    return this.shell(`kubectl create --raw '${path}' -f - <<<"$BODY"`, { BODY }).then(
      () => true,
      (error) => (/disruption budget/.test(error.message) ? false : Promise.reject(error)),
    );
  }

  /** Until every workload has all its pods ready, and the status has nothing to say. */
  untilWell() {
    return until(async () => {
      const [{ items }, pods] = [await this.get("statefulsets,deployments"), await this.pods()];
      const wanted = items.reduce((sum, { spec }) => sum + spec.replicas, 0);
      if (pods.length !== wanted || !pods.every(isReady)) throw new Error("a pod is not ready");
      const status = await this.status();
      if (status.verdict.level === "good") return status;
      throw new Error(JSON.stringify(status.verdict));
    });
  }

  /** What a person would look at after a failure. */
  describe() {
    return this.shell(`set +e
      kubectl -n regrow get pods,pdb,pvc -o wide
      kubectl -n regrow get events --sort-by .lastTimestamp | tail -n 20
      kubectl -n regrow logs -l app.kubernetes.io/name --all-containers --prefix --tail 12
      regrow status 2>&1; true`);
  }

  close() {
    rmSync(this.folder, { recursive: true });
  }
}
