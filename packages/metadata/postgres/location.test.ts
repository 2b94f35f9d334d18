import { expect, it } from "vitest";
import { describeLocation, openMetadata } from "../index.js";
import { parseLocation } from "../location.js";

it("reads every part of a URL, which overrides the variables", () => {
  const url =
    "postgresql://me:p%2F:@ss@a:1,[::1]:2,c/my%20db?sslmode=verify-ca&sslrootcert=/ca.pem&connect_timeout=7";
  const env = { PGHOST: "x", PGPORT: "9", PGUSER: "y", PGSSLMODE: "disable", PGSSLKEY: "/key" };
  expect(parseLocation(url, env)).toEqual({
    kind: "postgres",
    addresses: [
      { host: "a", port: 1 },
      { host: "::1", port: 2 },
      { host: "c", port: 5432 },
    ],
    database: "my db",
    username: "me",
    password: "p/:@ss",
    options: "",
    applicationName: "regrow",
    connectTimeoutMs: 7000,
    sslMode: "verify-ca",
    files: { ca: "/ca.pem", cert: "", key: "/key" },
  });
});

it("takes whatever the URL leaves out from the variables", () => {
  const env = { PGHOST: "a,/run/postgresql", PGPORT: "9", PGUSER: "me", PGPASSWORD: "secret" };
  expect(parseLocation("postgres://", env)).toMatchObject({
    addresses: [
      { host: "a", port: 9 },
      { host: "/run/postgresql", port: 9 },
    ],
    database: "me",
    username: "me",
    password: "secret",
    sslMode: "prefer",
  });
});

it("describes a location without its credentials", () => {
  expect(describeLocation("postgres://me:secret@a,b:2/db?password=secret")).toBe(
    "postgres://a:5432,b:2/db",
  );
});

it.each([
  ["postgres:/me:secret@localhost", /malformed URL/],
  ["host=db user=me password=secret", /written as a URL/],
  ["postgres://me:secret@localhost/db?sslmode=verify-ca", /needs sslrootcert/],
  [
    "postgres://me:secret@localhost/db?sslrootcert=system&sslmode=prefer",
    /needs sslmode=verify-full/,
  ],
  ["postgres://me:secret/db", /not host:port/],
  ["postgres://me:sec?ret@localhost/db", /not host:port/],
  ["postgres://me:secret@localhost:70000/db", /port is not between/],
  ["postgres://me:secret@localhost/db?sslmod=require", /its parameters may be host, /],
  ["postgres://me:secret@localhost/db?sslmode=yes", /sslmode must be one of/],
  ["postgres://me:secret@localhost/db?target_session_attrs=standby", /needs the primary/],
  ["postgres://me:secret@localhost/db?host=a,b,c&port=1,2", /one for each host/],
  ["postgres://me:secret@localhost/db?sslrootcert=/no/such.pem", /cannot read.*\/no\/such.pem/],
])("refuses %j, names the cause and hides the password", async (location, cause) => {
  const error = await openMetadata(location).catch((e) => e);
  expect(error.message).toMatch(cause);
  expect(error.message).not.toContain("secret");
});
