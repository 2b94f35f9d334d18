import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { expect, it, onTestFinished } from "vitest";
import { Authority, tlsFlags } from "../support/certificates.mjs";
import { Gateway } from "./support/gateway.mjs";

it("serves HTTPS, from several processes, in front of a cluster that uses TLS", async () => {
  const authority = new Authority();
  onTestFinished(() => authority.remove());
  const gateway = await Gateway.withCluster(
    {
      nodes: 2,
      flags: { "dead-after": "10m" },
      sharedFlags: tlsFlags(authority.issue()),
      clientOptions: { tlsCa: authority.caFile },
    },
    { processes: 2 },
  );
  onTestFinished(() => gateway.cluster.stop());
  expect(gateway.url).toMatch(/^https:/);
  await gateway.cluster.client.createBucket("safe", { code: "rs:k=1,r=1" });
  const s3 = gateway.client({
    requestHandler: { httpsAgent: { ca: readFileSync(authority.caFile) } },
  });
  const name = { Bucket: "safe", Key: "key" };
  await s3.putObject({ ...name, Body: Readable.from(["secret"]), ContentLength: 6 });
  expect(await (await s3.getObject(name)).Body.transformToString()).toBe("secret");
});
