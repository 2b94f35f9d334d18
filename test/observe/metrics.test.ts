import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { parse } from "yaml";
import { Cluster } from "../support/cluster.mjs";
import { eventually, ROOT, run } from "../support/product.mjs";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { describeWithPromtool, PROMTOOL } from "./tools.js";

const MONITORING = join(ROOT, "deploy/monitoring");
const [BUCKET, KEY] = ["private-bucket", "private-key\u001b[2J"];
const DATA_BYTES = 1 << 20;

const scrape = async (service) => (await fetch(`${service.details.http}/metrics`)).text();

function samplesOf(text) {
  return [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = "", value]) => ({
    name,
    labels,
    value: Number(value),
  }));
}

function figure(text, name, label = "") {
  return samplesOf(text).find((s) => s.name === `regrow_${name}` && s.labels.includes(label))
    ?.value;
}

function entriesOf(service) {
  return service.log.trimEnd().split("\n").map(JSON.parse);
}

let cluster;
let gateway;
let holders;
let newcomer;
let texts;

beforeAll(async () => {
  const sharedFlags = { http: "127.0.0.1:0", "log-level": "debug" };
  cluster = await Cluster.start({
    nodes: 5,
    coordinators: 2,
    sharedFlags,
    flags: { "dead-after": "10m" },
  });
  gateway = await cluster.addService("s3-gateway", { listen: "127.0.0.1:0" });
  await cluster.client.createBucket(BUCKET, { code: "zigzag:k=2,r=2" });
  await cluster.client.put(BUCKET, KEY, Buffer.alloc(DATA_BYTES, 7));
  holders = await cluster.holders(BUCKET, KEY);
  newcomer = cluster.nodes.find((node) => !holders.includes(node));
  await holders[0].kill();
  await cluster.admin.setNodeDuty(holders[0].id, "REMOVED");
  await eventually(async () => (await cluster.admin.status()).finishedJobs.length > 0);
  const services = [...cluster.coordinators, newcomer, newcomer.agent, gateway];
  texts = await Promise.all(services.map(scrape));
});
afterAll(() => cluster?.stop());

describe("after a put and a repair", () => {
  it("every coordinator gives the repair's bytes by code, and the segments by tolerance", () => {
    for (const text of texts.slice(0, 2)) {
      const bytes = (name) => figure(text, `cluster_repair_${name}_bytes_total`, 'code="zigzag"');
      // Three helpers each send half of a chunk, which is half of the data.
      expect(bytes("rebuilt")).toBe(DATA_BYTES / 2);
      expect(bytes("downloaded")).toBe((3 * DATA_BYTES) / 4);
      expect(bytes("helper_read")).toBeGreaterThanOrEqual(bytes("downloaded"));
      expect(bytes("reed_solomon")).toBe(DATA_BYTES);
      expect(figure(text, "cluster_segments", 'tolerance="2"')).toBe(1);
      expect(figure(text, "cluster_segments", 'tolerance="0"')).toBe(0);
      expect(figure(text, "cluster_stored_bytes")).toBe(2 * DATA_BYTES);
    }
  });

  it("a node gives its disk and its scrub, and an agent its jobs", async () => {
    expect(figure(texts[2], "disk_free_bytes")).toBeLessThan(figure(texts[2], "disk_size_bytes"));
    expect(figure(texts[2], "scrub_last_chunks", "checked")).toBe(0);
    await cluster.admin.updateSettings({ requestScrub: true });
    await eventually(
      async () => figure(await scrape(newcomer), "scrub_last_chunks", "checked") === 1,
    );
    const agent = await scrape(newcomer.agent);
    expect(figure(agent, "agent_job_duration_seconds_count", "repair")).toBe(1);
    expect(figure(agent, "agent_running_jobs")).toBe(0);
  });

  it("every metric is named regrow_, is in the docs, and names no bucket or key", () => {
    const docs = readFileSync(join(ROOT, "docs/monitoring.md"), "utf8");
    const names = [...texts.join("").matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
    expect(names.filter((name) => !name.startsWith("regrow_"))).toEqual([]);
    const short = names.map((name) => name.replace(/^regrow_(cluster_)?/, ""));
    expect(short.filter((name) => !docs.includes(`\`${name}\``))).toEqual([]);
    expect(texts.join("")).not.toContain("private");
  });

  it("one request id is in the logs of all that the put touched", async () => {
    const commits = cluster.coordinators
      .flatMap(entriesOf)
      .filter((e) => e.method === "CommitObject");
    const { requestId } = commits[0];
    expect(requestId).toMatch(/^[\w-]{16,}$/);
    const methodsAt = (service) =>
      entriesOf(service)
        .filter((e) => e.requestId === requestId)
        .map((e) => e.method);
    expect(cluster.coordinators.flatMap(methodsAt)).toContain("PlaceSegment");
    for (const node of holders) expect(methodsAt(node)).toContain("WriteChunk");
    expect(methodsAt(newcomer)).toEqual([]);
  });

  it("one request id is in the logs of all that the repair touched", async () => {
    const { jobId } = (await cluster.admin.status()).finishedJobs[0].job.lease;
    const at = (service) =>
      entriesOf(service)
        .filter((e) => e.requestId === jobId)
        .map((e) => e.method ?? e.msg);
    expect(at(newcomer.agent)).toContain("job finished");
    expect(at(newcomer)).toContain("WriteChunk");
    for (const helper of holders.slice(1)) expect(at(helper)).toContain("ProjectChunk");
    expect(cluster.coordinators.flatMap(at)).toContain("FinishJob");
  });

  it("`regrow repairs` shows the finished job from either coordinator", async () => {
    const env = { REGROW_ENDPOINT: cluster.coordinators[1].address };
    const [json, text] = await Promise.all([
      cluster.cli(["repairs", "--json"], { env }),
      cluster.cli(["repairs"]),
    ]);
    const { finished, running, completed } = JSON.parse(json.stdout);
    expect({ running, completed }).toEqual({ running: [], completed: 1 });
    expect(finished).toMatchObject([
      { kind: "repair", bucket: BUCKET, key: KEY, newcomers: [newcomer.id] },
    ]);
    expect(finished[0].helpers.sort()).toEqual(
      holders
        .slice(1)
        .map(({ id }) => id)
        .sort(),
    );
    expect(text.stdout).toContain("(25% saved)");
    expect(text.stdout).toContain(`${BUCKET}/private-key\\u001b[2J`);
  });

  it("`regrow status --json` has the fields that scripts rely on, and refuses --watch", async () => {
    const [once, watched] = await Promise.all([
      cluster.cli(["status", "--json"]),
      cluster.cli(["status", "--json", "--watch"]),
    ]);
    const status = JSON.parse(once.stdout);
    expect(status.health).toMatch(/^(healthy|degraded)$/);
    expect(status.nodes).toContainEqual(
      expect.objectContaining({
        id: newcomer.id,
        state: expect.any(String),
        chunks: 1,
        bytes: DATA_BYTES / 2,
      }),
    );
    expect(status.repair).toMatchObject({
      ...{ pending: 0, completed: 1, fallbacks: 0, rebuiltBytes: DATA_BYTES / 2 },
      ...{ downloadedBytes: (3 * DATA_BYTES) / 4, helperReadBytes: expect.any(Number) },
    });
    expect([watched.code, watched.stdout]).toEqual([2, ""]);
  });

  it("the id of an S3 put's response is in the logs of the gateway and of all behind it", async () => {
    process.env.AWS_EC2_METADATA_DISABLED = "true";
    const grants = [{ bucket: BUCKET, right: "WRITE" }];
    const { id, secret } = await cluster.admin.createKey({ name: "", grants, expiresAtMs: 0 });
    const credentials = { accessKeyId: id, secretAccessKey: secret };
    const endpoint = gateway.details.url;
    // Given no endpoint, the SDK would call AWS.
    expect(endpoint).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
    const s3 = new S3Client({
      endpoint,
      region: "us-east-1",
      forcePathStyle: true,
      credentials,
    });
    const put = new PutObjectCommand({ Bucket: BUCKET, Key: "by-s3", Body: "some bytes" });
    const { requestId } = (await s3.send(put).finally(() => s3.destroy())).$metadata;
    expect(requestId).toMatch(/^[\w-]{16,}$/);
    await eventually(() => gateway.log.includes(requestId));
    expect(cluster.coordinators.some(({ log }) => log.includes(requestId))).toBe(true);
    for (const node of await cluster.holders(BUCKET, "by-s3"))
      expect(node.log).toContain(requestId);
  });

  it("a coordinator counts the nodes whose agent has gone", async () => {
    const count = async () =>
      figure(await scrape(cluster.coordinators[0]), "cluster_nodes_without_agent");
    await eventually(async () => (await count()) === 0);
    await newcomer.agent.kill();
    await eventually(async () => (await count()) === 1);
  });
});

describeWithPromtool("promtool", () => {
  const passes = async (args, input) => {
    const { code, stdout, stderr } = await run([PROMTOOL, ...args], { input, cwd: MONITORING });
    expect(code, stdout + stderr).toBe(0);
  };
  const board = JSON.parse(readFileSync(join(MONITORING, "grafana.json"), "utf8"));
  const queries = board.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
  const yaml = (name) => parse(readFileSync(join(MONITORING, name), "utf8"));
  const rules = yaml("alerts.yaml").groups.flatMap((group) => group.rules);

  it("accepts what each service exports", async () => {
    for (const text of texts) await passes(["check", "metrics"], text);
  });

  it("accepts the alert rules, each of which fires in a test", async () => {
    await passes(["check", "rules", "alerts.yaml"]);
    await passes(["test", "rules", "alerts.test.yaml"]);
    const cases = yaml("alerts.test.yaml").tests.flatMap((test) => test.alert_rule_test);
    const fired = cases.filter((test) => test.exp_alerts).map((test) => test.alertname);
    expect(fired).toEqual(rules.map(({ alert }) => alert));
  });

  it("the rules and the board name only metrics that a cluster exports", () => {
    const exported = new Set([
      ...samplesOf(texts.join("")).map(({ name }) => name),
      // A gauge of Redis or TLS is declared, and has no sample in a cluster without those.
      ...[...texts.join("").matchAll(/^# TYPE (\w+) gauge/gm)].map(([, name]) => name),
      // The steward runs only on Kubernetes, and the Kubernetes test covers these.
      ...["regrow_pods_wanted", "regrow_pods_ready"],
    ]);
    const variables = board.templating.list.filter(({ type }) => type === "query");
    for (const query of [
      ...queries,
      ...rules.map((r) => r.expr),
      ...variables.map((v) => v.query),
    ]) {
      expect((query.match(/regrow_\w+/g) ?? []).filter((name) => !exported.has(name))).toEqual([]);
    }
  });

  it("every query of the board has an answer, and the same with one coordinator as with two", async () => {
    const series = (text, instance, id) =>
      samplesOf(text.replace(/cluster_id="\w+"/g, `cluster_id="${id}"`)).map(
        ({ name, labels, value }) => ({
          series: `${name}{job="regrow",instance="${instance}",${labels}}`,
          values: /_(total|bucket)$/.test(name) ? `0+${value}x5` : `${value}x5`,
        }),
      );
    const failure = 'regrow_requests_total{method="GetObject",code="NO_SUCH_KEY"} 1';
    const input = [
      [texts[0], "a", "one"],
      [texts[0], "b", "two"],
      [texts[0], "c", "two"],
      [texts[2], "node"],
      [texts[3], "agent"],
      [failure, "d"],
    ];
    const on = (query, id) =>
      `(${query.replaceAll("$cluster", id).replaceAll("$job", "regrow").replaceAll("$__rate_interval", "4m")})`;
    const checks = queries.flatMap((query) => [
      { expr: `absent(${on(query, "two")})` },
      ...(query.includes("$cluster")
        ? [{ expr: `${on(query, "one")} != ${on(query, "two")}` }]
        : []),
    ]);
    const test = {
      interval: "1m",
      input_series: input.flatMap((each) => series(...each)),
      promql_expr_test: checks.map((check) => ({ ...check, eval_time: "5m", exp_samples: [] })),
    };
    const path = join(cluster.directory, "board.test.json");
    writeFileSync(path, JSON.stringify({ tests: [test] }));
    await passes(["test", "rules", path]);
  });
});

describeWithRedis("a coordinator on Redis", () => {
  it("gives its memory, and while it is down serves no stale figure of the cluster", async () => {
    const redis = await startRedis();
    let lone;
    try {
      lone = await Cluster.start({ nodes: 0, metadata: redis.url });
      const when = (up) =>
        eventually(async () => {
          const text = await scrape(lone.coordinators[0]);
          return figure(text, "metadata_up") === up && text;
        });
      expect(figure(await when(1), "cluster_nodes")).toBe(0);
      const redisFigure = async (name) => figure(await when(1), `cluster_redis_${name}`);
      expect(await redisFigure("memory_bytes")).toBeGreaterThan(100_000);
      for (const name of ["maxmemory_bytes", "replicas", "replicas_wanted"])
        expect(await redisFigure(name)).toBeUndefined();
      await redis.command("CONFIG", "SET", "maxmemory", 1 << 30);
      await eventually(async () => (await redisFigure("maxmemory_bytes")) === 1 << 30);
      await redis.kill();
      // Redis's own figures are read apart from the rest, and may be kept two seconds longer.
      await eventually(async () => !(await when(0)).includes("redis_memory_bytes{"));
      const text = await when(0);
      expect(figure(text, "process_resident_bytes")).toBeGreaterThan(0);
      expect(samplesOf(text).filter(({ name }) => name.includes("_cluster_"))).toEqual([]);
      await redis.restart();
      expect(figure(await when(1), "cluster_nodes")).toBe(0);
    } finally {
      await lone?.stop();
      await redis.stop();
    }
  });
});
