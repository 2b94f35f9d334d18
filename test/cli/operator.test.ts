// What an operator meets without Kubernetes: the doctor, set-ups gone wrong, quotas and the audit log.
import { existsSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { Gateway } from "../s3/support/gateway.mjs";
import { Authority, tlsFlags } from "../support/certificates.mjs";
import { MiB, startCluster } from "../support/fixtures.js";
import { built, eventually } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { workplace } from "./workplace.js";

const { newId } = built("protocol");
const { ObjectsService } = built("rpc");

const here = workplace({ flags: { "dead-after": "20s", "gc-grace": "1s", "log-level": "warn" } });
const { at, sh, ok, json } = here;
let gateway;

const linesOf = (service) =>
  service.log
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const untilLogged = (service, text) => eventually(() => expect(service.log).toMatch(text) || true);

describe("a set-up that has gone wrong", () => {
  it("says which port an endpoint is, if it is the S3 gateway's or the dashboard's", async () => {
    gateway = await Gateway.on(here.cluster);
    for (const [endpoint, text] of [
      [
        gateway.url,
        /^regrow: \S+ is an S3 port, for S3 clients; --endpoint takes a coordinator's gRPC port[^\n]*\n$/,
      ],
      [here.cluster.coordinators[0].details.http, /is an HTTP port, such as that of the dashboard/],
    ])
      expect(await sh(`regrow ls --endpoint ${endpoint}`)).toMatchObject({
        code: 2,
        stderr: expect.stringMatching(text),
      });
  });

  it("says that it is retrying while the coordinator is away, and goes on when it is back", async () => {
    const [coordinator] = here.cluster.coordinators;
    await coordinator.kill("SIGTERM");
    const listing = sh("regrow ls 2> waiting");
    await eventually(
      async () =>
        (await sh("grep -q 'cannot reach .*ECONNREFUSED.*; retrying' waiting")).code === 0,
    );
    await coordinator.start();
    expect(await listing).toMatchObject({ code: 0, stdout: expect.stringMatching(/^b /m) });
  });

  it("names `regrow admin-token` to a caller without a token", async () => {
    expect((await sh("regrow status", { REGROW_TOKEN: "" })).stderr).toMatch(
      /no token was given.*`regrow admin-token/,
    );
  });

  it("refuses an address in the place of the metadata's folder", async () => {
    const { code, stderr } = await sh(
      "regrow coordinator --listen 127.0.0.1:0 --http 127.0.0.1:0 --metadata 127.0.0.1:6379",
    );
    expect([code, stderr, existsSync(at("127.0.0.1:6379"))]).toEqual([
      1,
      expect.stringContaining("put redis://"),
      false,
    ]);
  });

  it("has each service log why it cannot work", async () => {
    writeFileSync(at("other"), "o".repeat(32));
    const listen = "127.0.0.1:0";
    const cases = [
      [
        "repair-agent",
        { dir: at("typo") },
        /there is no folder .*typo: give the agent the same --dir/,
      ],
      [
        "repair-agent",
        { dir: here.cluster.nodes[0].dir, "secret-file": at("other") },
        /refuses the agent: .*another cluster secret/,
      ],
      [
        "storage-node",
        { dir: at("disk"), listen, "secret-file": at("other") },
        /another cluster secret.*same --secret-file/,
      ],
      [
        "s3-gateway",
        { listen, "secret-file": undefined },
        /has no cluster secret.*same --secret-file/,
      ],
    ];
    for (const [kind, flags, text] of cases) {
      const service = await here.cluster.addService(kind, flags);
      await untilLogged(service, text);
      await service.kill();
    }
  });
});

describe("a quota", () => {
  const OVER = {
    code: "PERMISSION_DENIED",
    message: expect.stringMatching(/would pass its quota of 4194304 bytes/),
  };
  const data = seededBytes("quota", MiB);
  let key, tenant;

  it("counts what the chunks take, old versions and puts under way included", async () => {
    const { client } = here.cluster;
    await client.createBucket("rented", { code: "2+1" });
    await eventually(() =>
      client.setBucketRules("rented", { versioning: "enabled" }).then(() => true),
    );
    expect(await json("regrow bucket quota rented 4MiB")).toMatchObject({ quotaBytes: 4 * MiB });
    key = await gateway.newKey("rented", "ADMIN");
    tenant = here.cluster.connect({ token: `${key.id}:${key.secret}` });
    await tenant.put("rented", "k", data);
    const open = { bucket: "rented", key: "open", contentId: newId("content") };
    await tenant.session.call(
      ObjectsService.PlaceSegment,
      { ...open, segmentId: newId("segment"), dataBytes: MiB },
      {},
    );
    await expect(tenant.put("rented", "k", data)).rejects.toMatchObject(OVER);
    await tenant.session.call(ObjectsService.AbortUpload, open, {});
    await eventually(() => tenant.put("rented", "k", data));
    await expect(tenant.put("rented", "k", data)).rejects.toMatchObject(OVER);
    await expect(
      gateway.client({}, key).putObject({ Bucket: "rented", Key: "k", Body: data }),
    ).rejects.toMatchObject({
      name: "AccessDenied",
      message: OVER.message,
    });
    await client.put("b", "others-go-on", data);
    expect(await ok("regrow ls")).toMatch(/^rented .* 3\.0 MiB +4\.0 MiB$/m);
  });

  it("cannot be shed by the bucket's own administrator", async () => {
    const env = { REGROW_TOKEN: `${key.id}:${key.secret}` };
    for (const [line, text] of [
      ["quota rented off", /no admin right on the cluster/],
      ["recode rented 1+3", /only the cluster's administrator may recode it/],
      ["rm rented --force", /has a quota, which the cluster's administrator must lift/],
    ])
      expect(await sh(`regrow bucket ${line}`, env)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(text),
      });
    expect(await tenant.headBucket("rented")).toMatchObject({
      objects: 1,
      oldVersions: 1,
      quotaBytes: 4 * MiB,
    });
  });

  it("gives the space of deleted versions back, and can be lifted", async () => {
    for await (const { version } of tenant.listVersions("rented"))
      await tenant.delete("rented", "k", { versionId: version });
    await eventually(() => tenant.put("rented", "k", Buffer.concat([data, data])));
    await ok("regrow bucket quota rented off");
    await tenant.put("rented", "more", data);
  });

  it("holds against many puts at the same instant", async () => {
    const { client, admin } = here.cluster;
    await client.createBucket("rushed", { code: "2+1" });
    await admin.setBucketQuota("rushed", 7 * MiB);
    const large = Buffer.concat([data, data]);
    await Promise.allSettled(
      Array.from({ length: 30 }, (_, i) => client.put("rushed", `k${i}`, large)),
    );
    const { objects, storedBytes } = await client.headBucket("rushed");
    expect([objects > 0, storedBytes <= 7 * MiB]).toEqual([true, true]);
  });

  it("lets a put that fits through, beside others that do not", async () => {
    const { client, admin } = here.cluster;
    await client.createBucket("mixed", { code: "2+1" });
    await admin.setBucketQuota("mixed", 10 * MiB);
    const puts = [8, 8, 8, 2].map((size, i) =>
      client.put("mixed", `k${i}`, Buffer.alloc(size * MiB)),
    );
    const outcomes = (await Promise.allSettled(puts)).map(({ status }) => status);
    expect(outcomes).toEqual(["rejected", "rejected", "rejected", "fulfilled"]);
  });

  it("is in the audit log with every other act, under the name of whoever did it", async () => {
    await gateway.client({}, key).deleteBucketPolicy({ Bucket: "rented" });
    await ok(`regrow repair limit; regrow maintenance end; regrow key revoke ${key.id}`);
    const acts = (service) => linesOf(service).filter(({ msg }) => msg === "audit");
    const [coordinator] = here.cluster.coordinators;
    const [who, from] = [`key ${key.id}`, "127.0.0.1"];
    await untilLogged(gateway.service, /DeleteBucketPolicy/);
    expect(acts(gateway.service)).toMatchObject([
      { act: "DeleteBucketPolicy", who, from, target: { bucket: "rented" }, outcome: "OK" },
    ]);
    expect(acts(coordinator).slice(-11)).toMatchObject([
      { act: "CreateKey", who: "admin", target: { keyId: key.id, grants: key.grants } },
      { act: "RecodeBucket", who, from, outcome: "PERMISSION_DENIED" },
      { act: "DeleteBucket", who, outcome: "PERMISSION_DENIED" },
      {
        act: "SetBucketQuota",
        who: "admin",
        target: { bucket: "rented", quotaBytes: 0 },
        outcome: "OK",
      },
      { act: "CreateBucket", target: { bucket: "rushed" } },
      { act: "SetBucketQuota", target: { bucket: "rushed" } },
      { act: "CreateBucket", target: { bucket: "mixed" } },
      { act: "SetBucketQuota", target: { bucket: "mixed" } },
      {
        act: "SetBucketRules",
        target: { bucket: "rented", policy: "" },
        who: "service",
        requestId: acts(gateway.service)[0].requestId,
      },
      { act: "UpdateSettings", target: { maintenanceMs: 0 } },
      { act: "RevokeKey", target: { keyId: key.id } },
    ]);
    expect(coordinator.log + gateway.service.log).not.toContain(key.secret);
  });
});

describe("regrow doctor", () => {
  const problemsOf = ({ findings }) =>
    findings
      .filter(({ level }) => level !== "ok")
      .map(({ level, check, text }) => `${level} ${check}: ${text}`);

  it("passes a sound cluster, and finds each real fault in it", async ({ onTestFinished }) => {
    const authority = new Authority("lasting", 3650);
    onTestFinished(() => authority.remove());
    const issue = (days) => tlsFlags(authority.issue({ days }));
    const cluster = await startCluster({
      ...{ nodes: ["a", "b", "c", "d"].map((host) => ({ host })), flags: { "dead-after": "60s" } },
      ...{ sharedFlags: issue(365), clientOptions: { tlsCa: authority.caFile } },
    });
    const doctor = async () => {
      const { code, stdout } = await cluster.cli([
        "doctor",
        "--json",
        "--tls-ca",
        authority.caFile,
      ]);
      return [code, problemsOf(JSON.parse(stdout))];
    };
    await cluster.client.createBucket("b", { code: "2+1" });
    await cluster.client.put("b", "k", "x");
    await cluster.whole();
    expect(await doctor()).toEqual([0, []]);

    const clock = cluster.newClock();
    clock.shift(60_000);
    const options = {
      prefix: ["prlimit", "--nofile=2048"],
      env: { ...clock.env, REGROW_KERNEL: "portable" },
    };
    const odd = await cluster.addNode({ host: "e", ...issue(3) }, options);
    await cluster.client.createBucket("wide");
    const [gone] = cluster.nodes;
    await gone.kill();
    await eventually(async () =>
      (await cluster.admin.status()).nodes.some(({ state }) => state === "suspect"),
    );
    const [code, problems] = await doctor();
    expect(code).toBe(1);
    for (const finding of [
      `fault nodes: the coordinators cannot hear or reach node ${gone.id}`,
      `fault clocks: clocks disagree: that of node ${odd.id} is \\d+ s ahead`,
      `fault certificates: .*the --tls-cert of node ${odd.id}`,
      "fault domains: bucket wide needs 6 nodes",
      "warning room: .* bucket wide no spare node",
      `warning file limits: node ${odd.id}, the agent of ${odd.id} may open as few as 2048`,
      `warning kernel: .* on node ${odd.id}`,
    ])
      expect(problems).toContainEqual(expect.stringMatching(finding));
  });

  it("gives a remedy where no coordinator answers", async () => {
    const { code, stdout } = await sh(`regrow doctor --endpoint ${gateway.url}`);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/^FAULT +coordinators .* is an S3 port.*\n +remedy: check --endpoint/),
    ]);
  });
});
