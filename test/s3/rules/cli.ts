import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";

export function cliTests(gateway) {
  const { cluster } = gateway;
  async function cli(words, options) {
    const { code, stdout, stderr } = await cluster.cli(words.split(" "), options);
    expect(code, `${words}: ${stderr}`).toBe(0);
    return stdout;
  }
  const json = async (words) => JSON.parse(await cli(`${words} --json`));

  it("lists and gets a version, undoes a delete, and respects a lock", async () => {
    const bucket = await gateway.newBucket();
    expect(await cli(`bucket rules ${bucket} --lock governance:1d`)).toMatch(
      /versioning +enabled\nlock +on, by default governance:1d/,
    );
    for (const input of ["one", "two"]) await cli(`put - ${bucket}/a --tag n=${input}`, { input });
    await cli(`rm ${bucket}/a`);
    expect(await cli(`ls ${bucket} --versions`)).toMatch(
      /^\S+ +deleted +\w{32} latest +a\n(\S+ +3 +\w{32} +a\n){2}$/,
    );
    const version = `${bucket}/a --version-id ${(await json(`ls ${bucket} --versions`))[2].versionId}`;
    expect(await cli(`get ${version} -`)).toBe("one");
    expect(await json(`undelete ${bucket}/a`)).toMatchObject({ tags: { n: "two" } });
    expect(await cluster.cli(`rm ${version}`.split(" "))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("governance retention until"),
    });
    expect(await cli(`set ${version} --retain none --bypass-governance --no-tags`)).toMatch(
      /^key +a\nversion +\w+\n$/,
    );
    await cli(`rm ${version}`);
  });

  it("sets a bucket's policy, expiry and encryption, and makes a link", async () => {
    const bucket = await gateway.newBucket();
    const [policy, keyFile] = ["policy.json", "key"].map((name) =>
      join(cluster.directory, `${bucket}-${name}`),
    );
    const Statement = {
      Effect: "Allow",
      Principal: "*",
      Action: "s3:ListBucket",
      Resource: `arn:aws:s3:::${bucket}`,
    };
    writeFileSync(policy, `\ufeff${JSON.stringify({ Statement })}\r\n`);
    writeFileSync(keyFile, `${"ab".repeat(32)}\n`);
    await cli(`bucket rules ${bucket} --encrypt on --policy ${policy}`);
    writeFileSync(policy, "");
    const empty = await cluster.cli(["bucket", "rules", bucket, "--policy", policy]);
    expect(empty).toMatchObject({ code: 2, stderr: expect.stringContaining("is empty") });
    expect(await cli("status")).toContain(`public: bucket ${bucket}, by its policy`);
    expect(await cli(`bucket expire ${bucket}/logs/ --after 30d`)).toMatch(
      /expire +under logs\/: objects after 30d/,
    );
    expect(await json(`bucket expire ${bucket}/logs/ --never`)).toMatchObject({
      encrypt: true,
      lifecycle: [],
    });
    await cli(`put - ${bucket}/own --customer-key-file ${keyFile}`, { input: "own" });
    expect(await cli(`get ${bucket}/own - --customer-key-file ${keyFile}`)).toBe("own");
    const env = {
      REGROW_TOKEN: `${gateway.key.id}:${gateway.key.secret}`,
      REGROW_S3_URL: gateway.url,
    };
    const link = async (more) => (await cli(`presign ${bucket}/a/../é+b${more}`, { env })).trim();
    expect((await fetch(await link(" --put"), { method: "PUT", body: "linked" })).status).toBe(200);
    expect(await (await fetch(await link(" --expires-in 5m"))).text()).toBe("linked");
    expect(await cli(`stat ${bucket}/a/../é+b`)).toMatch(/encrypted +under the cluster's key/);
  });
}
