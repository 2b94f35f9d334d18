import { X509Certificate } from "node:crypto";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { runChaos } from "../../deploy/chaos.mjs";
import { describeUnless } from "../support/needs.js";
import { ROOT, run } from "../support/product.mjs";
import { MAKE_SECRETS } from "./render.mjs";
import { needs } from "./tools.js";

describeUnless(needs.openssl(), "make-secrets", () => {
  const parent = mkdtempSync(join(tmpdir(), "regrow-secrets-"));
  afterAll(() => rmSync(parent, { recursive: true }));
  const make = (name, ...args) => run([...MAKE_SECRETS, "--dir", join(parent, name), ...args]);
  const contents = (name) =>
    Object.fromEntries(
      readdirSync(join(parent, name)).map((f) => [f, readFileSync(join(parent, name, f), "utf8")]),
    );

  it("makes new secrets each time, that only their owner can read", async () => {
    await Promise.all([make("a"), make("b")]);
    const [a, b] = [contents("a"), contents("b")];
    expect(Object.keys(a)).toHaveLength(6);
    for (const file of Object.keys(a)) {
      expect(a[file]).not.toBe(b[file]);
      expect(statSync(join(parent, "a", file)).mode & 0o077).toBe(0);
    }
  });

  it("refuses to overwrite them", async () => {
    await make("kept");
    const before = contents("kept");
    expect(await make("kept")).toMatchObject({ code: 1, stderr: expect.stringMatching(/exists/) });
    expect(contents("kept")).toEqual(before);
  });

  it("adds a master key to secrets that have none, and never replaces one", async () => {
    await make("older", "--namespace", "other");
    const { "master-key.json": first, ...others } = contents("older");
    expect((await make("older", "--add-master-key")).stderr).toMatch(/exists/);
    expect(contents("older")["master-key.json"]).toBe(first);
    rmSync(join(parent, "older/master-key.json"));
    expect((await make("older", "--add-master-key")).code).toBe(0);
    const { "master-key.json": added, ...after } = contents("older");
    expect(after).toEqual(others);
    expect(JSON.parse(added)).toMatchObject({
      metadata: { name: "regrow-master-key", namespace: "other" },
      stringData: { keys: expect.stringMatching(/^[0-9a-f]{64}\n$/) },
    });
  });

  it("renews the certificate alone, under the same authority and names", async () => {
    await make("renewed", "--namespace", "other", "--name", "*.s3.example.com", "--name", "::1");
    const { "tls.json": old, ...before } = contents("renewed");
    expect((await make("renewed", "--renew")).code).toBe(0);
    const { "tls.json": renewed, ...after } = contents("renewed");
    const [first, second] = [old, renewed].map(
      (text) => new X509Certificate(JSON.parse(text).stringData["tls.crt"]),
    );
    expect(after).toEqual(before);
    expect(second.serialNumber).not.toBe(first.serialNumber);
    expect(second.verify(new X509Certificate(after["ca.crt"]).publicKey)).toBe(true);
    expect(second.subjectAltName).toBe(first.subjectAltName);
    expect(second.checkHost("storage-12.storage.other.svc")).toBeDefined();
    expect(second.checkHost("photos.s3.example.com")).toBeDefined();
  });

  it.each([
    ["--name", "a,DNS:b", /neither a DNS name/],
    ["--namespace", "A b", /not a namespace/],
    ["--redis-url", "/a/folder", /must start with redis/],
    ["--redis-ca", join(parent, "absent"), /ENOENT/],
  ])("writes nothing after a bad %s", async (flag, value, message) => {
    expect((await make("bad", flag, value)).stderr).toMatch(message);
    expect(existsSync(join(parent, "bad"))).toBe(false);
  });
});

describe("the chaos script", () => {
  it("does not guess which cluster is meant", async () => {
    const result = await run([process.execPath, join(ROOT, "deploy/chaos.mjs")], {
      env: { PATH: "" },
    });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/--context/) });
  });

  it.each([
    [{ health: "degraded", margins: [] }, /is degraded/],
    [{ health: "healthy", margins: [{ margin: 1, segments: 3 }] }, /second chunk/],
  ])("leaves alone a cluster that has nothing to spare", async (status, message) => {
    const calls = [];
    const kubectl = async (...args) => calls.push(args.at(-1)) && JSON.stringify(status);
    await expect(runChaos(kubectl, { rounds: 1, destroyDisks: true })).rejects.toThrow(message);
    expect(calls).toEqual(["status"]);
  });
});
