import { randomBytes } from "node:crypto";
import { afterAll, expect, it } from "vitest";
import { eventually, regrow } from "../support/product.mjs";
import { Gateway, MiB } from "./support/gateway.mjs";

const gateway = await Gateway.withCluster(
  { nodes: 2, flags: { "dead-after": "10m" } },
  // Unlike 0, which the test cluster replaces, 00 reaches the gateway.
  { listen: "127.0.0.1:00", processes: 2, "log-level": "debug" },
);
const { cluster, service } = gateway;
afterAll(() => cluster.stop());
await cluster.client.createBucket("shared", { code: "rs:k=1,r=1" });

const entries = ({ log }, message) =>
  log
    .split("\n")
    .filter((line) => line.includes(`"msg":"${message}`))
    .map((line) => JSON.parse(line));
const workersOf = (of) => entries(of, "worker started").map(({ pid }) => pid);
const probe = async (path) => (await fetch(service.details.http + path)).status;
const figure = async (name) =>
  Number((await gateway.metrics()).split(`\nregrow_${name} `)[1]?.split("\n")[0]);
const puts = () => figure('requests_total{method="S3.PutObject",code="OK"}');
const bothReady = () => eventually(async () => (await figure("gateway_workers")) === 2);
const alone = { connection: "close" };

it("workers share one port, and one endpoint gives their totals", async () => {
  await bothReady();
  expect(await probe("/readyz")).toBe(200);
  const body = randomBytes(MiB);
  for (let i = 0; i < 4; i++)
    expect(await gateway.outcome("PUT", `/shared/${i}`, { body, headers: alone })).toBe("200");
  expect((await gateway.read("shared", "3")).equals(body)).toBe(true);
  expect(await puts()).toBe(4);
  expect(await figure('request_duration_seconds_count{method="S3.PutObject"}')).toBe(4);
  const servers = entries(service, "request").map(({ pid }) => pid);
  expect(new Set(servers)).toEqual(new Set(workersOf(service)));
  expect(entries(service, "started")).toMatchObject([{ pid: service.pid, url: gateway.url }]);
});

it("a worker that dies is replaced, the other serves meanwhile, and no total falls", async () => {
  const [worker] = workersOf(service);
  process.kill(worker, "SIGKILL");
  await eventually(() => entries(service, "a worker ended")[0]?.worker === worker);
  expect(await probe("/readyz")).toBe(200);
  expect(await gateway.outcome("PUT", "/shared/later", { headers: alone })).toBe("200");
  await bothReady();
  expect(workersOf(service)).toHaveLength(3);
  expect(await puts()).toBe(5);
});

it("it does not start on a port in use, or with too little memory for each worker", async () => {
  const start = (...flags) =>
    regrow(["s3-gateway", "--endpoint", cluster.endpoint, "--processes", "2", ...flags]);
  const [taken, tight] = await Promise.all([
    start("--listen", service.address),
    start("--listen", "127.0.0.1:0", "--transfer-memory", "63MiB"),
  ]);
  expect(taken.code).toBe(1);
  expect(taken.stderr).toMatch(/cannot listen on .*EADDRINUSE\)\n$/);
  expect(tight.code).not.toBe(0);
  expect(tight.stderr).toContain("at least 64MiB");
});

it("told to stop, it lets the uploads of every worker end", async () => {
  const headers = { expect: "100-continue", "content-length": 2 };
  const uploads = [];
  for (const key of ["a", "b"]) {
    uploads.push(gateway.open(gateway.head("PUT", `/shared/${key}`, headers)));
    await uploads.at(-1).until(/ 100 /);
  }
  const idle = gateway.open(gateway.head("HEAD", "/shared"));
  await idle.until(/ 200 /);
  const exit = service.kill("SIGTERM");
  await idle.over;
  expect([await probe("/healthz"), await probe("/readyz"), await puts()]).toEqual([200, 503, 5]);
  for (const upload of uploads) upload.write("hi");
  await Promise.all(uploads.map((upload) => upload.until(/ 200 /)));
  expect(await exit).toBe(0);
  expect(entries(service, "worker stopped")).toHaveLength(2);
  expect(`${await cluster.read("shared", "b")}`).toBe("hi");
});

it("workers end with a supervisor that is killed", async () => {
  const other = await Gateway.on(cluster, { processes: 2, "client-timeout": "1h" });
  const sockets = [0, 1].map(() => other.open(other.head("HEAD", "/shared")));
  await Promise.all(sockets.map((socket) => socket.until(/ 200 /)));
  await other.service.kill();
  await eventually(() => sockets.every(({ closed }) => closed));
  expect(entries(other.service, "worker stopped")).toEqual([]);
});
