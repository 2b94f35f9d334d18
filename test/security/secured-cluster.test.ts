/** One cluster as production runs it: TLS on every link, Sentinel with a password, and trace logs. */
import { randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { join } from "node:path";
import { connect } from "node:tls";
import { inspect } from "node:util";
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, expect, it } from "vitest";
import { Authority, tlsFlags } from "../support/certificates.mjs";
import { Cluster, Service } from "../support/cluster.mjs";
import { chunkFileOf, flipByte, readUntil, repairTotals } from "../support/fixtures.js";
import { built, eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { describeWithRedis } from "../support/redis.js";
import { CODE } from "./scene.js";
import { startTlsSentinelGroup } from "./tls-redis.js";

process.env.AWS_EC2_METADATA_DISABLED = "true";

const { Admin } = built("client");
const { Secrets } = built("credentials");
const DATA = seededBytes("secured", 100_000);
const PASSWORD = `password${randomBytes(8).toString("hex")}`;
const NEW_SECRET = randomBytes(32).toString("hex");

let first, second, files, redis, cluster, gateway, oldSecret, token;
/** What must not be shown, and all that was shown outside the logs. */
const [hidden, shown] = [[PASSWORD, NEW_SECRET], []];

function trust(...authorities) {
  writeFileSync(files.caFile, authorities.map(({ caFile }) => readFileSync(caFile)).join(""));
}

async function start() {
  [first, second] = [new Authority("first"), new Authority("second")];
  files = { ...first.issue(), caFile: join(first.directory, "bundle.crt") };
  trust(first, second);
  redis = await startTlsSentinelGroup({ ...second.issue(), caFile: files.caFile }, PASSWORD);
  cluster = await Cluster.start({
    nodes: 3,
    metadata: redis.url,
    flags: { "metadata-tls-ca": files.caFile, "dead-after": "10m" },
    sharedFlags: { ...tlsFlags(files), "log-level": "trace", http: "127.0.0.1:0" },
    clientOptions: { tlsCa: files.caFile },
  });
  gateway = await cluster.addService("s3-gateway", { listen: "127.0.0.1:0" });
  await cluster.client.createBucket("data", { code: CODE });
  await cluster.client.put("data", "key", DATA);
  const grants = [{ bucket: "*", right: "ADMIN" }];
  const key = await cluster.admin.createKey({ name: "", grants, expiresAtMs: 0 });
  token = `${key.id}:${key.secret}`;
  oldSecret = readFileSync(cluster.sharedFlags["secret-file"], "utf8");
  hidden.push(key.secret, oldSecret, readFileSync(files.keyFile, "utf8").split("\n")[1]);
}

async function cli(args, env) {
  const result = await cluster.cli(args, {
    env: { REGROW_TLS_CA: files.caFile, REGROW_TOKEN: token, ...env },
  });
  shown.push(result.stdout, result.stderr);
  return result;
}

async function readThroughS3(secretAccessKey = token.split(":")[1]) {
  const s3 = new S3Client({
    endpoint: `https://127.0.0.1:${gateway.address.split(":").at(-1)}`,
    region: "us-east-1",
    forcePathStyle: true,
    credentials: { accessKeyId: token.split(":")[0], secretAccessKey },
    requestHandler: { httpsAgent: { ca: readFileSync(files.caFile) } },
  });
  try {
    const { Body } = await s3.send(new GetObjectCommand({ Bucket: "data", Key: "key" }));
    return await Body.transformToByteArray();
  } finally {
    s3.destroy();
  }
}

/** Makes the change, and waits until every service has logged these words once more. */
async function untilAllSay(words, change) {
  const count = ({ log }) => log.split(words).length;
  const before = cluster.services.map(count);
  change();
  await eventually(() => cluster.services.every((service, i) => count(service) > before[i]));
}

/** Puts and gets for as long as `work` runs. No service may refuse a credential meanwhile. */
async function underLoad(work) {
  const client = cluster.connect({ token });
  const from = cluster.services.map(({ log }) => log.length);
  let done = false;
  const load = async () => {
    for (let last = false; !last; ) {
      last = done;
      await client.put("data", "load", DATA);
      expect(sha256(await cluster.read("data", "load", {}, client))).toBe(sha256(DATA));
      expect(sha256(await readThroughS3())).toBe(sha256(DATA));
    }
  };
  await Promise.all([load(), work().finally(() => (done = true))]);
  const lines = cluster.services.flatMap(({ log }, i) => log.slice(from[i]).split("\n"));
  expect(lines.filter((line) => /UNAUTHENTICATED|PERMISSION_DENIED/.test(line))).toEqual([]);
}

async function expectRepair() {
  const { completed } = await repairTotals(cluster);
  flipByte(await chunkFileOf(cluster, "data", "key", 0));
  expect(sha256(await cluster.read("data", "key"))).toBe(sha256(DATA));
  await readUntil(
    () => cluster.read("data", "key"),
    async () => (await repairTotals(cluster)).completed > completed,
  );
}

/** The fingerprints that all the services' ports show. */
async function certificatesShown() {
  const seen = new Set();
  for (const address of cluster.services.flatMap(({ address, details }) => [
    address,
    details.http,
  ])) {
    const port = Number(address.split(":").at(-1));
    const socket = connect({ host: "127.0.0.1", port, ca: readFileSync(files.caFile) });
    await once(socket, "secureConnect");
    seen.add(socket.getPeerCertificate().fingerprint256);
    socket.destroy();
  }
  return [...seen];
}

/** Every service exports when these two expire. */
async function expectExpiries(certFile, caFile) {
  const secondsOf = (path) => Date.parse(new X509Certificate(readFileSync(path)).validTo) / 1000;
  for (const { kind, details } of cluster.services) {
    const request = get(`${details.http}/metrics`, { ca: readFileSync(files.caFile) });
    const text = (await (await once(request, "response"))[0].toArray()).join("");
    const samples = [
      ...text.matchAll(/^regrow_tls_expiry_timestamp_seconds\{file="(.*)"\} (\d+)$/gm),
    ];
    expect(Object.fromEntries(samples.map(([, file, at]) => [file, Number(at)]))).toEqual({
      "tls-cert": secondsOf(certFile),
      "tls-ca": secondsOf(caFile),
      "metadata-tls-ca": kind === "coordinator" ? secondsOf(caFile) : undefined,
    });
  }
}

const fingerprintOf = ({ certFile }) => new X509Certificate(readFileSync(certFile)).fingerprint256;

describeWithRedis("a cluster with TLS on every link", () => {
  beforeAll(start);
  afterAll(async () => {
    await cluster?.stop();
    await redis?.stop();
    for (const authority of [first, second]) authority?.remove();
  });

  it("has TLS on every port, and stores, reads and repairs through it", async () => {
    expect(await certificatesShown()).toEqual([fingerprintOf(files)]);
    await expectExpiries(files.certFile, first.caFile);
    await expectRepair();
    expect(await cli(["ls", "data"])).toMatchObject({ code: 0, stderr: "" });
  });

  it("tells a user what is wrong with their authority or token", async () => {
    const refusal = async (env) => (await cli(["ls", "data"], env)).stderr;
    expect(await refusal({ REGROW_TLS_CA: second.caFile })).toContain("not from the authority");
    expect(await refusal({ REGROW_TOKEN: `${token}x` })).toContain("has another secret");
    for (const [options, cause] of [
      [{ tlsCa: "" }, "give --tls-ca"],
      [{ token: cluster.secrets.serviceToken() }, "must show a certificate"],
      [{ token: oldSecret }, "not valid for this cluster"],
    ]) {
      const client = cluster.connect({ ...options, retryMs: 0 });
      const error = await client.listBuckets().catch((error) => error);
      expect(error.message).toContain(cause);
      shown.push(inspect(error, { depth: 9 }));
    }
  });

  it("does not start a coordinator that Redis refuses or that distrusts Redis", async () => {
    const { flags } = cluster.coordinators[0];
    const direct = `rediss://:${PASSWORD}@127.0.0.1:${redis.primary.tlsPort}`;
    const bare = { "tls-ca": undefined, "tls-cert": undefined, "tls-key": undefined };
    const attempts = [
      [{ "metadata-tls-ca": first.caFile }, /unable to verify|self.signed/],
      [{ ...bare, metadata: direct }, /certificate required/],
      [{ metadata: direct.replace("@", "x@") }, /authentication failed/],
    ].map(async ([change, cause], i) => {
      const logPath = join(cluster.directory, `refused-${i}.log`);
      const service = new Service(
        "coordinator",
        { ...flags, listen: "127.0.0.1:0", ...change },
        logPath,
      );
      await expect(service.start().finally(() => service.kill())).rejects.toThrow(cause);
      shown.push(service.log);
    });
    await Promise.all(attempts);
  });

  it("changes its secret with no failed request", async () => {
    const secretFile = cluster.sharedFlags["secret-file"];
    const publish = (...secrets) =>
      untilAllSay("secrets reloaded", () => writeFileSync(secretFile, secrets.join("\n")));
    await underLoad(async () => {
      await publish(oldSecret, NEW_SECRET);
      await publish(NEW_SECRET, oldSecret);
    });
    await underLoad(() => publish(NEW_SECRET));
    await expect(cluster.client.listBuckets()).rejects.toMatchObject({ code: "UNAUTHENTICATED" });
    const printed = await cluster.cli(["admin-token", "--secret-file", secretFile]);
    expect(printed.stdout).toBe(`${new Secrets({ secret: NEW_SECRET }).adminToken()}\n`);
    cluster.token = printed.stdout.trim();
    cluster.client = cluster.connect();
    cluster.admin = new Admin(cluster.client.session);
    await expectRepair();
  });

  it("moves to another authority with no restart and no failed request", async () => {
    const renewed = second.issue({ days: 1.5 });
    await underLoad(async () => {
      await untilAllSay("keeping the last good TLS", () =>
        copyFileSync(renewed.certFile, files.certFile),
      );
      await untilAllSay("TLS files reloaded", () => copyFileSync(renewed.keyFile, files.keyFile));
      await untilAllSay("TLS files reloaded", () => trust(second));
      await redis.primary.command("CONFIG", "SET", "tls-ca-cert-file", second.caFile);
      await redis.primary.command("CLIENT", "KILL", "TYPE", "normal");
    });
    expect(await certificatesShown()).toEqual([fingerprintOf(renewed)]);
    await eventually(() => expectExpiries(renewed.certFile, second.caFile).then(() => true));
  });

  it("has shown no secret, token, ticket or password, and no warning from Node", async () => {
    await cli(["key", "ls", "--json"]);
    await cli(["key", "revoke", token.split(":")[1]]);
    await cli(["status", "--json"]);
    await expect(readThroughS3("wrong")).rejects.toMatchObject({ name: "SignatureDoesNotMatch" });
    shown.push(await cluster.admin.revokeKey(token).catch(inspect));
    const logs = cluster.services.map(({ log }) => log);
    for (const method of ["WriteChunk", "ProjectChunk", "CreateKey"])
      expect(logs.some((log) => log.includes(`"method":"${method}"`))).toBe(true);
    const lines = [...logs, ...shown].flatMap((text) => text.split("\n"));
    const telling = (line) =>
      /_(never|\d{13})_[0-9a-f]{32}|Warning:/.test(line) ||
      hidden.some((text) => line.includes(text));
    expect(lines.filter(telling)).toEqual([]);
  });
});
