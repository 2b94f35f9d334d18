import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { describeLocation, openMetadata } from "./index.js";
import { parseLocation } from "./location.js";

it("reads every part of a Sentinel location", () => {
  expect(parseLocation("redis+sentinel://me:p%2F:@ss@a:1,[::1]:2,c/main/3")).toEqual({
    kind: "redis+sentinel",
    addresses: [
      { host: "a", port: 1 },
      { host: "::1", port: 2 },
      { host: "c", port: 26379 },
    ],
    group: "main",
    database: 3,
    username: "me",
    password: "p/:@ss",
  });
});

it.each([
  ["some/folder", resolve("some/folder")],
  ["redis://:secret@localhost", "redis://localhost:6379"],
  ["rediss://me:se/c#ret@[::1]:7/2", "rediss://[::1]:7/2"],
  ["redis+sentinel://:secret@a:1,b:2/main/", "redis+sentinel://a:1,b:2/main"],
  [" redis://:secret@localhost:7/2 \r", "redis://localhost:7/2"],
  ["./localhost:6379", resolve("localhost:6379")],
  ["redis://me:secret", "an invalid location"],
])("describes %s without credentials", (location, description) => {
  expect(describeLocation(location)).toBe(description);
});

it.each([
  ["", /empty/],
  ["mysql://me:secret@localhost/db", /scheme mysql:\/\/ is not supported/],
  ["redis:/:secret@localhost", /malformed URL/],
  ["127.0.0.1:6379", /put redis:\/\/ or postgres:\/\/ before it/],
  ["me:secret@db.example:5432/regrow", /looks like a server's address/],
  ["[::1]:6379\r", /looks like a server's address/],
  ["some/folder\r", /ends with a space or a line ending/],
  ["redis://secret@localhost", /user:password@/],
  ["redis://:secret%@localhost", /%25/],
  ["redis://localhost?password=secret", /no query/],
  ["redis://:secret@localhost:70000", /port/],
  ["redis://:secret@localhost/x", /database must be a number/],
  ["redis://localhost:1,localhost:2", /only Sentinel/],
  ["redis+sentinel://:secret@localhost:1", /name of the Sentinel group/],
  ["redis+sentinel://localhost:1,localhost:1/main", /twice/],
])("refuses %j, names the cause and hides the password", async (location, cause) => {
  const error = await openMetadata(location).catch((e) => e);
  expect(error.message).toMatch(cause);
  expect(error.message).not.toContain("secret");
});

it("opens a store that an earlier release made under the name of an address", async () => {
  const [folder, before] = [mkdtempSync(join(tmpdir(), "regrow-location-")), process.cwd()];
  process.chdir(folder);
  onTestFinished(() => {
    process.chdir(before);
    rmSync(folder, { recursive: true });
  });
  await (await openMetadata("./127.0.0.1:6379")).close();
  expect(parseLocation("127.0.0.1:6379")).toEqual({
    kind: "folder",
    path: resolve("127.0.0.1:6379"),
  });
});
