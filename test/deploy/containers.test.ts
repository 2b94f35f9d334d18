import { Agent } from "node:https";
import { GetObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, beforeEach, expect, it } from "vitest";
import { describeUnless } from "../support/needs.js";
import { eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { ContainerCluster } from "./container-cluster.mjs";
import { buildImages } from "./images.mjs";
import { INNER_LINKS } from "./links.mjs";
import { named } from "./pods.mjs";
import { render } from "./render.mjs";
import { needs } from "./tools.js";

const SETUP_TIMEOUT_MS = 900_000;
const OBJECT_BYTES = 32 << 20;
const REDIS = ["redis-0", "redis-1", "redis-2"];

process.env.AWS_EC2_METADATA_DISABLED = "true";
const reason = needs.kubectl() ?? needs.openssl() ?? (await needs.engine());

// The tests share one cluster, and run in order.
describeUnless(reason, "the production overlay, as containers", () => {
  let images;
  let cluster;
  let digest;

  const pod = (name) => cluster.running.get(name);
  const shell = (script, name = "coordinator-0") =>
    pod(name).exec(["bash", "-o", "pipefail", "-c", script]);
  const admin = async (args) => JSON.parse(await shell(`regrow-admin --json ${args}`));
  const readBack = () => shell("regrow-admin get files/big - | sha256sum");
  const redis = (name, command) =>
    shell(
      `cd $TLS_DIR; redis-cli --tls --cacert ca.crt --cert tls.crt --key tls.key ${command}`,
      name,
    );
  const primary = () =>
    eventually(async () => {
      for (const name of REDIS.filter(pod)) {
        if ((await redis(name, "role").catch(() => "")).startsWith("master")) return name;
      }
    });

  async function holder() {
    const { node: id } = (await admin("stat files/big")).segments[0].chunks[0];
    const { address, bytes } = (await admin("status")).nodes.find((node) => node.id === id);
    return { id, bytes, name: address.split(".")[0] };
  }

  /** Through a gateway's published port, as through `kubectl port-forward`. */
  async function connectS3(name) {
    const { accessKey, secretKey } = await admin("key create --write '*'");
    const ca = named(cluster.manifests, "Secret", "regrow-tls").stringData["ca.crt"];
    const client = new S3Client({
      endpoint: `https://127.0.0.1:${pod(name).publishedPort("s3")}`,
      region: "us-east-1",
      maxAttempts: 1,
      credentials: { accessKeyId: accessKey, secretAccessKey: secretKey },
      requestHandler: { httpsAgent: new Agent({ ca }) },
    });
    return {
      put: (Bucket, Key, Body) => client.send(new PutObjectCommand({ Bucket, Key, Body })),
      async digest(Bucket, Key) {
        const { Body } = await client.send(new GetObjectCommand({ Bucket, Key }));
        return sha256(await Body.transformToByteArray());
      },
    };
  }

  beforeAll(async () => {
    images = await buildImages();
    cluster = new ContainerCluster(render("production"), images);
    await cluster.open();
    for (const workloads of [["redis"], ["coordinator"], ["storage", "s3"]]) {
      await cluster.start(...cluster.namesOf(...workloads));
      await cluster.untilReady(...cluster.namesOf(...workloads));
    }
    const content = `head -c ${OBJECT_BYTES} <(seq inf)`;
    digest = await shell(`${content} | sha256sum`);
    await admin("bucket create files");
    await shell(`${content} | regrow-admin put - files/big`);
  }, SETUP_TIMEOUT_MS);

  afterAll(async () => {
    await cluster?.close();
    await images?.remove();
  });

  beforeEach(({ onTestFailed }) =>
    onTestFailed(async () => {
      for (const [name, each] of cluster.running) console.error(name, await each.logs());
    }),
  );

  it("passes every probe, with each node where its pod runs, and Redis as it must be", async () => {
    for (const [name, each] of cluster.running) {
      expect((await each.passes("startup")) && (await each.passes("liveness")), name).toBe(true);
    }
    const { health, nodes, warnings } = await admin("status");
    expect(health).toBe("healthy");
    expect(warnings).toEqual([]);
    expect(nodes.map((n) => `${n.address} ${n.host} ${n.zone} ${n.agentAlive}`).sort()).toEqual(
      cluster
        .namesOf("storage")
        .map((name, i) => `${name}.storage.regrow.svc:7410 host-${i} zone-${i % 3} true`),
    );
  });

  it("runs the native kernel, as a user who can write only to the volume", async () => {
    const logs = await pod("storage-0").logs();
    expect(logs).toMatch(/"kernel":"/);
    expect(logs).not.toMatch(/"kernel":"portable"/);
    const facts = await shell("cat /proc/1/status /proc/mounts", "storage-0");
    expect(facts).toMatch(/^Uid:\t1000\t/m);
    expect(facts).toMatch(/^CapBnd:\t0+$/m);
    expect(facts).toMatch(/^\S+ \/ \S+ ro,/m);
  });

  it("serves through S3, over TLS, what the command line stored", async () => {
    const s3 = await connectS3("s3-1");
    expect(digest).toContain(await s3.digest("files", "big"));
  });

  it("reads with a node killed, and repairs it with the traffic that the code promises", async () => {
    const { id, bytes, name } = await holder();
    await cluster.stop(name);
    expect(await readBack()).toBe(digest);

    const before = await cluster.storageReceivedBytes();
    await admin(`node remove ${id}`);
    const { repair } = await admin("wait --timeout 120s");
    const ratio = ((await cluster.storageReceivedBytes()) - before) / repair.rebuiltBytes;
    console.log(`the interfaces received ${ratio.toFixed(3)} bytes for each byte rebuilt`);
    expect(repair.rebuiltBytes).toBe(bytes);
    // Five helpers send half a chunk each. TLS, TCP and heartbeats are on top; Reed-Solomon needs 4.
    expect(ratio).toBeGreaterThanOrEqual(2.5);
    expect(ratio).toBeLessThan(2.8);

    cluster.deleteClaim(`data-${name}`);
    await cluster.start(name);
    await cluster.untilReady(name);
  });

  it("uses each link between pods that the policies allow, and no other", async () => {
    expect(await cluster.linksInUse()).toEqual(INNER_LINKS);
  });

  it("goes on when the pod of Redis's primary is killed, and takes it back as a replica", async () => {
    const name = await primary();
    await cluster.stop(name);
    await eventually(() => shell("echo meanwhile | regrow-admin put - files/small"));
    await cluster.start(name);
    await cluster.untilReady(name);
    expect(await pod(name).logs()).toMatch(/MASTER <-> REPLICA sync/);
    expect(await primary()).not.toBe(name);
    expect(await shell("regrow-admin get files/small -")).toBe("meanwhile\n");
  });

  it("keeps the metadata when all of Redis restarts and the primary's disk is gone", async () => {
    const name = await primary();
    await Promise.all(REDIS.map((each) => cluster.stop(each)));
    cluster.deleteClaim(`data-${name}`);
    await cluster.start(...REDIS);
    const heir = REDIS.find((each) => each !== name);
    await eventually(async () => /waiting: this disk is empty/.test(await pod(name).logs()));
    await eventually(async () => /waiting: the primary .* is down/.test(await pod(heir).logs()));

    await shell("touch /data/start-anyway", heir);
    await cluster.untilReady(...REDIS);
    expect(await primary()).toBe(heir);
    expect(await eventually(readBack)).toBe(digest);
  });

  it("follows a pod to its new address within seconds", async () => {
    await admin("wait --timeout 120s");
    const [s3, bytes] = [await connectS3("s3-0"), seededBytes("wide", 8 << 20)];
    await admin("bucket create wide --code rs:k=8,r=1");
    await s3.put("wide", "object", bytes);
    const { address } = pod("storage-0");
    await cluster.stop("storage-0");
    expect(await s3.digest("wide", "object")).toBe(sha256(bytes));
    // With a second chunk gone, only the pod that moves can complete the object.
    await cluster.stop("storage-1");

    await cluster.start("storage-0");
    await cluster.untilReady("storage-0");
    expect(pod("storage-0").address).not.toBe(address);
    const readyAtMs = performance.now();
    // Less than the 30 s between look-ups that grpc-js has by default.
    const found = await eventually(() => s3.digest("wide", "object"), { timeoutMs: 20_000 });
    console.log(`followed ${Math.round(performance.now() - readyAtMs)} ms after it was ready`);
    expect(found).toBe(sha256(bytes));
  });

  it("stops cleanly when it is told to", async () => {
    for (const name of ["s3-0", "storage-0", "coordinator-1", "redis-2"]) {
      expect(new Set(await cluster.stop(name, 30)), name).toEqual(new Set([0]));
    }
  });
});
