import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { Secrets, TICKET_LIFE_MS, TICKET_REUSE_MS } from "./index.js";

const [OLD, NEW] = ["o".repeat(32), "n".repeat(32)];
const chunk = { segmentId: "a".repeat(32), index: 1, placementId: "b".repeat(16) };

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date", "performance"] }));
afterEach(() => void vi.useRealTimers());

it("derives the administrator's token as every release must", () => {
  // printf admin_never | openssl dgst -sha256 -hmac OLD
  expect(new Secrets({ secret: OLD }).adminToken()).toBe(
    "admin_never_d9f67825b0a10736392fb4996d9496ab",
  );
});

it.each([
  [63, "admin_never_9b305d9cd3c7a420b953586e71d453f5"],
  [64, "admin_never_67244dd2a49128759f957cfa6ba26283"],
  [65, "admin_never_548b0097d322c2d0f87fee84027824b2"],
  [200, "admin_never_8f8bcd24444b03b437b13f444fc73ba2"],
])("does so under a secret of %i characters, around the size of a hash block", (length, token) => {
  expect(new Secrets({ secret: "k".repeat(length) }).adminToken()).toBe(token);
});

it("refuses a token with any character changed, dropped or added", () => {
  const secrets = new Secrets({ secret: OLD });
  for (const token of [
    secrets.adminToken(),
    secrets.serviceToken(),
    secrets.ticket("read", "c".repeat(12), chunk),
  ]) {
    expect(secrets.verify(token).kind).toMatch(/admin|service|ticket/);
    for (let at = 0; at < token.length; at++) {
      for (const middle of ["", token[at] === "9" ? "8" : "9", `${token[at]}_`]) {
        const changed = token.slice(0, at) + middle + token.slice(at + 1);
        expect(() => secrets.verify(changed)).toThrow("not valid for this cluster");
      }
    }
  }
});

it("lets tickets and service tokens expire, and renews the latter", () => {
  const secrets = new Secrets({ secret: OLD });
  const tokens = [secrets.serviceToken(), secrets.ticket("read", "c".repeat(12), chunk)];
  vi.advanceTimersByTime(TICKET_LIFE_MS);
  for (const token of tokens) secrets.verify(token);
  vi.advanceTimersByTime(1);
  for (const token of tokens) expect(() => secrets.verify(token)).toThrow("has expired");
  expect(secrets.verify(secrets.serviceToken())).toEqual({ kind: "service" });
});

it("gives the same ticket again only while nearly all its life is left", () => {
  const secrets = new Secrets({ secret: OLD });
  const [first, again, later] = [0, TICKET_REUSE_MS - 1, 1].map((ms) => {
    vi.advanceTimersByTime(ms);
    return secrets.ticket("read", "c".repeat(12), chunk);
  });
  expect([again === first, later === first]).toEqual([true, false]);
});

it("follows its file, keeps the last good secrets, and says each thing once", () => {
  const directory = mkdtempSync(join(tmpdir(), "regrow-secret-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const secretFile = join(directory, "secret");
  writeFileSync(secretFile, `${OLD}\r\n`);
  const news = [];
  const secrets = new Secrets({ secretFile }, (failure) => news.push(failure?.message ?? "read"));
  const old = secrets.serviceToken();
  const after = (change) => {
    change();
    vi.advanceTimersByTime(1001);
    return secrets.serviceToken();
  };
  for (const text of ["", NEW.slice(1), "é".repeat(40)])
    expect(after(() => writeFileSync(secretFile, text))).toBe(old);
  expect(after(() => rmSync(secretFile))).toBe(old);
  const renewed = after(() => writeFileSync(secretFile, `${NEW}\n${OLD}\n`));
  expect(new Secrets({ secret: NEW }).verify(renewed)).toEqual(secrets.verify(old));
  after(() => writeFileSync(secretFile, NEW));
  expect(() => secrets.verify(old)).toThrow("not valid");
  expect(news.join("|")).toMatch(/^[^|]*has none\|[^|]*line 1 [^|]*\|ENOENT[^|]*\|read\|read$/);
});

it("refuses an empty or short secret, and does not fall back to none", () => {
  for (const secret of ["", "\n", "hunter2", `${OLD}\nhunter2`, `${OLD}\n`.repeat(9)])
    expect(() => new Secrets({ secret })).toThrow(/^give 1 to 8 cluster secrets(?!.*hunter2)/);
});
