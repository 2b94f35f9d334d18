import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, expect, it } from "vitest";
import { inClientPod, startClientPod, useOperator } from "./fixture.js";
import { isReady, THROWAWAY, until } from "./operator.mjs";

const DNS_SILENCE_MS = 90_000;

const operator = useOperator("production");
let keys;
let prometheus;
let dead;

const pidOf = (name) => Number(readFileSync(join(THROWAWAY, `${name}.pid`), "utf8"));
const hostsOf = async (workload) =>
  (await operator.pods(workload)).map(({ spec }) => spec.nodeName);
const expectAllRead = async () => expect(await inClientPod(operator, "check", keys)).toEqual(keys);

async function query(expression) {
  const url = `http://127.0.0.1:9090/api/v1/query?query=${encodeURIComponent(expression)}`;
  return (await (await fetch(url)).json()).data.result;
}

/** Those that are pending count too. */
const alerts = async () => (await query("ALERTS")).map(({ metric }) => metric.alertname);

/** Runs the commands while only this host takes new pods. */
async function onlyOn(HOST, commands) {
  const others = "-l kubernetes.io/hostname!=$HOST";
  await operator.shell(`kubectl cordon ${others}\n${commands}`, { HOST });
  await operator.untilWell();
  await operator.shell(`kubectl uncordon ${others}`, { HOST });
}

afterAll(() => prometheus?.kill());

it("spreads over nine hosts in three zones, with no warning", async () => {
  operator.checkOut();
  // So that a test need not wait ten minutes for a repair.
  operator.editOverlay(
    /$/,
    `  - target: { kind: StatefulSet, name: coordinator }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/env/-, value: { name: REGROW_DEAD_AFTER, value: 200s } }\n`,
  );
  await operator.follow("In production");
  await operator.connect();
  // The client runs on host1, which no test kills.
  await operator.shell("kubectl cordon -l kubernetes.io/hostname!=host1");
  await startClientPod(operator, { tls: true });
  await operator.shell("kubectl uncordon -l kubernetes.io/hostname!=host1");
  keys = await inClientPod(operator, "fill", 50);
  const { nodes, warnings } = await operator.untilWell();
  expect(nodes.map(({ host, zone }) => `${host} ${zone}`).sort()).toEqual(
    Array.from({ length: 9 }, (_, i) => `host${i + 1} zone${(i % 3) + 1}`),
  );
  expect([warnings, await operator.restarts()]).toEqual([[], []]);
});

it("is scraped by Prometheus at every pod's address, and raises no alert", async () => {
  const file = "deploy/monitoring/prometheus.yaml";
  operator.edit(file, /^( *)- role: pod$/m, `$&\n$1  kubeconfig_file: ${operator.env.KUBECONFIG}`);
  operator.edit(file, /$/, "global: { scrape_interval: 10s, evaluation_interval: 5s }\n");
  await operator.shell("cp deploy/secrets/ca.crt deploy/monitoring");
  prometheus = operator.start(
    `prometheus --config.file ${file} --storage.tsdb.path tsdb --web.listen-address 127.0.0.1:9090 --log.level error`,
  );
  const scraped = async () =>
    Object.fromEntries(
      (await query("sum by (container) (up)")).map(({ metric, value }) => [
        metric.container,
        Number(value[1]),
      ]),
    );
  const patience = { timeout: 120_000, interval: 2000 };
  await expect
    .poll(scraped, patience)
    .toEqual({ node: 9, agent: 9, coordinator: 2, gateway: 2, steward: 1 });
  await expect.poll(alerts, patience).toEqual([]);
});

it("restarts no container while DNS is silent", async () => {
  process.kill(pidOf("coredns"), "SIGSTOP");
  await sleep(DNS_SILENCE_MS);
  process.kill(pidOf("coredns"), "SIGCONT");
  await operator.untilWell();
  expect(await operator.restarts()).toEqual([]);
  await expectAllRead();
});

it("keeps a new coordinator up and unready while Redis is away", async () => {
  await operator.shell(`kubectl -n regrow scale statefulset redis --replicas 0
    kubectl -n regrow wait --for=delete pod/redis-{0,1,2} --timeout=5m
    kubectl -n regrow delete pod coordinator-1`);
  const log = () => operator.shell("kubectl -n regrow logs coordinator-1");
  await until(async () => /waiting for the metadata store/.test(await log()));
  await sleep(10_000);
  expect((await operator.pods("coordinator")).filter(isReady)).toEqual([]);
  await operator.shell("kubectl apply -k $OVERLAY");
  await operator.untilWell();
  expect(await operator.restarts()).toEqual([]);
  await expectAllRead();
});

it("goes on when a host dies with a storage pod, a coordinator and a Redis", async () => {
  const taken = await hostsOf("coordinator");
  const HOST = (await hostsOf("redis")).find((host) => host !== "host1");
  if (!taken.includes(HOST)) await onlyOn(HOST, "kubectl -n regrow delete pod coordinator-0");
  const onHost = async (workload) =>
    (await operator.pods(workload)).find(({ spec }) => spec.nodeName === HOST).metadata.name;
  dead = { HOST, ...(await operator.nodeOf(await onHost("storage"))) };
  const coordinators = await operator.lives("coordinator");
  const victim = await onHost("coordinator");
  const survivor = Object.keys(coordinators).find((name) => name !== victim);

  const killedAtMs = performance.now();
  process.kill(pidOf(HOST), "SIGKILL");
  // From now on its addresses answer nothing, not even with a refusal.
  await operator.shell("ip -n $HOST link set cni0 down; ip -n $HOST address flush dev eth0", dead);
  await until(async () => {
    const ready = (await operator.pods("coordinator")).filter(isReady);
    return ready.length === 1 && ready[0].metadata.name === survivor;
  });
  await expectAllRead();
  const other = dead.POD === "storage-0" ? "storage-1" : "storage-0";
  expect([await operator.evict(other), await operator.evict(survivor)]).toEqual([false, false]);

  await operator.shell("kubectl -n regrow rollout restart statefulset/coordinator");
  await until(async () => {
    const pods = await operator.pods("coordinator");
    return pods.some((pod) => pod.metadata.name === victim && isReady(pod));
  });
  console.log(
    `the coordinator was back after ${Math.round((performance.now() - killedAtMs) / 1000)} s`,
  );
  expect((await operator.lives("coordinator"))[survivor]).toBe(coordinators[survivor]);
  expect(await alerts()).toEqual(
    expect.arrayContaining(["RegrowNodeDown", "RegrowPodsMissing", "RegrowRedisReplicaLost"]),
  );
});

it("lets another host be drained once the dead one's chunks are rebuilt", async () => {
  const busy = ["host1", dead.HOST, ...(await hostsOf("redis"))];
  const HOST = (await hostsOf("storage")).find((host) => !busy.includes(host));
  await operator.follow("Drain a host", { HOST });
  const { nodes } = await operator.status();
  expect(nodes.find(({ id }) => id === dead.ID)).toMatchObject({ state: "dead", chunks: 0 });
  await expectAllRead();
  await operator.shell("kubectl uncordon $HOST", { HOST });
});

it("is whole again on eight hosts after the procedure for a dead one", async () => {
  const claims = async () => (await operator.get("pvc")).items.map(({ metadata }) => metadata);
  const before = await claims();
  for (const DEAD_HOST of ["", "host1"]) {
    await expect(operator.follow("A dead host", { ...dead, DEAD_HOST })).rejects.toThrow();
  }
  expect(await claims()).toEqual(before);
  await operator.follow("A dead host", { ID: dead.ID, DEAD_HOST: dead.HOST });
  await operator.shell("kubectl -n regrow rollout status statefulset/coordinator");
  const { nodes, warnings } = await operator.untilWell();
  expect([nodes.map(({ state }) => state), warnings]).toEqual([Array(9).fill("up"), []]);
  expect(new Set(await hostsOf("redis")).size).toBe(3);
  await expectAllRead();
});

it("replaces a disk, and reuses its volume", async () => {
  const lost = await operator.nodeOf("storage-4");
  const VOLUME = (await operator.get("pvc data-storage-4")).spec.volumeName;
  const phase = async () => (await operator.get(`pv ${VOLUME}`)).status.phase;
  await operator.follow("Replace a disk", lost);
  await operator.untilWell();
  expect(await phase()).toBe("Released");
  await operator.shell('rm -r "$FOLDER/node"', { FOLDER: join(THROWAWAY, "volumes", VOLUME) });
  await operator.follow("Reuse a static volume", { VOLUME });
  await until(async () => (await phase()) === "Available");
  await expectAllRead();
});

it("grows the volumes with no pod stopped", async () => {
  const before = await operator.lives("storage");
  operator.editOverlay("value: 1Ti", "value: 2Ti");
  await operator.follow("Grow the volumes", { SIZE: "2Ti" });
  await operator.shell("kubectl -n regrow rollout status statefulset/storage");
  const { items } = await operator.get("pvc -l app.kubernetes.io/name=storage");
  expect(items.map(({ spec }) => spec.resources.requests.storage)).toEqual(Array(9).fill("2Ti"));
  expect(await operator.lives("storage")).toEqual(before);
});
