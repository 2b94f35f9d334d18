import { X509Certificate } from "node:crypto";
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { afterAll, afterEach, expect, it, onTestFinished, vi } from "vitest";
import { Authority } from "../../test/support/certificates.mjs";
import { Secrets } from "../credentials/index.js";
import { CoordinatorLink, StorageService } from "../rpc/index.js";
import { caller, doing, KINDS, POLL, SECRET, serve } from "../rpc/testing/peers.mjs";
import { Tls } from "./index.js";

const [ours, theirs] = [new Authority("ours"), new Authority("theirs")];
const secrets = new Secrets({ secret: SECRET });
const [admin, service] = [secrets.adminToken(), secrets.serviceToken()];
const warnings = [];
process.on("warning", ({ message }) => warnings.push(message));

afterEach(() => {
  vi.useRealTimers();
  expect(warnings).toEqual([]);
});
afterAll(() => {
  for (const authority of [ours, theirs]) authority.remove();
});

function open(files, onReload) {
  const tls = files && new Tls(files, onReload);
  onTestFinished(() => tls?.close());
  return tls;
}

async function serveWith(files, onReload) {
  return (
    await serve(
      doing(() => {}),
      { secrets, tls: open(files, onReload) },
    )
  ).address;
}

const trusting = ({ caFile }) => open({ caFile });

it("gives the soonest expiry in a bundle, wherever that certificate stands", () => {
  const soon = readFileSync(ours.issue({ days: 0.5 }).certFile);
  const caFile = `${ours.caFile}.mixed`;
  writeFileSync(caFile, [readFileSync(ours.caFile), soon, readFileSync(theirs.caFile)].join(""));
  const tls = open({ caFile });
  expect(tls.expiresAtMs("ca")).toBe(Date.parse(new X509Certificate(soon).validTo));
  expect(tls.expiresAtMs("cert")).toBeUndefined();
});

it("serves users without a certificate and services with one, by address or name", async () => {
  const address = await serveWith(ours.issue());
  for (const target of [address, address.replace("127.0.0.1", "localhost")]) {
    for (const call of Object.values(KINDS)) {
      await expect(call(caller(admin, trusting(ours)), target)).resolves.toBeDefined();
      await expect(call(caller(service, open(ours.issue())), target)).resolves.toBeDefined();
    }
  }
});

it.each([
  ["is of another authority", () => theirs.issue(), "is not from the authority in --tls-ca"],
  ["is for another address", () => ours.issue({ names: ["IP:127.0.0.2"] }), "for another name"],
  ["is for a name", () => ours.issue({ names: ["DNS:address.invalid"] }), "for another name"],
  ["has expired", () => ours.issue({ days: -1 }), "has expired"],
  ["is missing", () => undefined, "it does not use TLS"],
])("gives up at once on a server whose certificate %s", async (_, issue, cause) => {
  const link = new CoordinatorLink(caller(admin, trusting(ours)), await serveWith(issue()));
  await expect(link.call(StorageService.ReadChunk, {}, { retryMs: Infinity })).rejects.toThrow(
    cause,
  );
});

it("checks the name that was dialled, and not the address that it leads to", async () => {
  const address = await serveWith(ours.issue({ names: ["IP:127.0.0.1"] }));
  const call = KINDS.unary(
    caller(admin, trusting(ours)),
    address.replace("127.0.0.1", "localhost"),
  );
  await expect(call).rejects.toThrow("for another name");
});

it("tells a plaintext client to use TLS", async () => {
  await expect(KINDS.unary(caller(admin), await serveWith(ours.issue()))).rejects.toThrow(
    "if it uses TLS, give --tls-ca",
  );
});

it.each([
  ["is missing", () => ({})],
  ["is of another authority", () => theirs.issue()],
  ["has expired", () => ours.issue({ days: -1 })],
  ["is for servers alone", () => ours.issue({ usage: "serverAuth" })],
])("refuses a service whose certificate %s", async (_, issue) => {
  const connections = caller(service, open({ ...issue(), caFile: ours.caFile }));
  await expect(KINDS.unary(connections, await serveWith(ours.issue()))).rejects.toMatchObject({
    code: "UNAUTHENTICATED",
    message: expect.stringContaining("must show a certificate"),
  });
});

it("serves through each state of a renewal, and then shows the new certificate", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const files = { ...ours.issue(), caFile: `${ours.caFile}.copy` };
  copyFileSync(ours.caFile, files.caFile);
  const next = theirs.issue();
  const news = [];
  const address = await serveWith(files, (failure) => news.push(failure?.message ?? "read"));
  const connected = caller(service, open(ours.issue()));
  const half = (path) => readFileSync(path, "utf8").slice(0, 200);
  for (const change of [
    () => writeFileSync(files.caFile, readFileSync(ours.caFile, "utf8") + half(next.caFile)),
    () => {
      copyFileSync(next.caFile, files.caFile);
      writeFileSync(files.certFile, "");
    },
    () => writeFileSync(files.certFile, half(next.certFile)),
    () => copyFileSync(next.certFile, files.certFile),
    () => rmSync(files.keyFile),
    () => writeFileSync(files.keyFile, ""),
    () => writeFileSync(files.keyFile, half(next.keyFile)),
  ]) {
    change();
    vi.advanceTimersByTime(3000);
    expect(news.splice(0)).toEqual([expect.stringContaining("TLS file")]);
    await KINDS.unary(connected, address);
    await KINDS.unary(caller(admin, trusting(ours)), address);
  }
  copyFileSync(next.keyFile, files.keyFile);
  vi.advanceTimersByTime(3000);
  expect(news).toEqual(["read"]);
  await KINDS.unary(connected, address);
  await KINDS.unary(caller(service, open(theirs.issue())), address);
  await expect(KINDS.unary(caller(admin, trusting(ours)), address)).rejects.toThrow("authority");
});

it("dials with renewed files", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const [files, next] = [{ ...ours.issue(), caFile: `${ours.caFile}.mine` }, theirs.issue()];
  copyFileSync(ours.caFile, files.caFile);
  const [connections, address] = [caller(service, open(files)), await serveWith(theirs.issue())];
  await expect(KINDS.unary(connections, address)).rejects.toThrow("authority");
  for (const name of Object.keys(files)) copyFileSync(next[name], files[name]);
  vi.advanceTimersByTime(1000);
  await expect.poll(() => KINDS.unary(connections, address), POLL).toBeDefined();
});

it("refuses to start with files that do not go together", () => {
  const [files, other] = [ours.issue(), ours.issue()];
  expect(() => new Tls({ ...files, keyFile: other.keyFile })).toThrow(
    `the TLS file ${other.keyFile} is not that of`,
  );
  expect(() => new Tls({ ...files, keyFile: undefined })).toThrow("go together");
  expect(() => new Tls({ caFile: files.keyFile })).toThrow(
    `${files.keyFile} holds no PEM certificate`,
  );
  expect(() => new Tls({ caFile: `${files.caFile}.gone` })).toThrow("ca.crt.gone (ENOENT)");
});
