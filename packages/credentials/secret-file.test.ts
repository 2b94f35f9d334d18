import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, it } from "vitest";
import { SecretFile, Secrets } from "./index.js";

const folder = mkdtempSync(join(tmpdir(), "regrow-secrets-"));
const path = join(folder, "secret");
const [A, B] = ["a".repeat(32), "b".repeat(40)];
afterAll(() => rmSync(folder, { recursive: true }));

function read(content) {
  writeFileSync(path, content);
  return new SecretFile({ what: "secrets", path }).current();
}

it.each([
  [`${A}\n#${B}\n`, [A]],
  [`# rotated in May\n${A} # the new one ${B}\n  # ${B}`, [A]],
  [`\ufeff${A}\r\n\r\n${B}\r\n`, [A, B]],
  [`# old\r${A}\r`, [A]],
  [`${A} ${B}`, [A, B]],
  [`${A}#${B}`, [`${A}#${B}`]],
  [`literal #${B} # kept\n${A}`, [`#${B}`, A]],
])("reads %j", (content, secrets) => {
  expect(read(content)).toEqual(secrets);
});

it.each([
  [`${A}\n\nhunter2\n`, `line 3 of ${path} is no such secret`],
  [Buffer.from(`\ufeff${A}`, "utf16le"), `line 1 of ${path} is no such secret`],
  ["# nothing here\n", `${path} has none`],
  [`\n#${B}\n`, `on line 2 of ${path} is a comment; if it is meant as a secret, write it`],
])("refuses %j, with the file and the line", (content, text) => {
  expect(() => read(content)).toThrow(text);
  expect(() => read(content)).toThrow(/^(?!.*(hunter2|aaaa|bbbb))/);
});

it("takes no token of a secret that is commented out, and says how to bring the secret back", () => {
  const token = new Secrets({ secret: `#${B}` }).adminToken();
  writeFileSync(path, `#${B}\n${A}\n`);
  const secrets = new Secrets({ secretFile: path });
  expect(() => secrets.verify(token)).toThrow(/line 1 of .* is a comment.*`literal #\.\.\.`/);
  expect(() => secrets.verify(new Secrets({ secret: B }).adminToken())).toThrow(/this cluster$/);
  writeFileSync(path, `literal #${B}\n${A}\n`);
  expect(new Secrets({ secretFile: path }).verify(token)).toEqual({ kind: "admin" });
});
