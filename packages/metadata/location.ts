import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { describePostgres, type PostgresLocation, parsePostgres } from "./postgres/location.js";
import { type Address, decode, formatAddress, invalid } from "./url-parts.js";

export interface RedisLocation {
  readonly kind: "redis" | "rediss" | "redis+sentinel";
  /** The one server, or the Sentinels. */
  readonly addresses: readonly Address[];
  /** The name under which the Sentinels know the primary; empty without Sentinel. */
  readonly group: string;
  readonly database: number;
  readonly username: string;
  readonly password: string;
}

export type Location =
  { readonly kind: "folder"; readonly path: string } | RedisLocation | PostgresLocation;

const REDIS_PORT = 6379;
const SENTINEL_PORT = 26379;
const MAX_SENTINELS = 16;

export function parseLocation(location: string, env = process.env): Location {
  if (location === "") throw invalid("it is empty");
  const url = /^([a-z][a-z0-9+._-]*):\/\/(.*)$/is.exec(location.trim());
  if (url === null) {
    // A mistyped URL must not become a new, empty store in a folder named after the password.
    if (/^\s*(redis[a-z+]*|postgres(ql)?):|:\/\//i.test(location))
      throw invalid("it is a malformed URL");
    if (/^\s*\w+=\S*\s+(host|port|dbname|user|password)=/.test(location)) {
      throw invalid("PostgreSQL's settings must be written as a URL");
    }
    return { kind: "folder", path: folderNamed(location) };
  }
  const kind = url[1].toLowerCase();
  if (kind === "postgres" || kind === "postgresql") return parsePostgres(url[2], env);
  if (kind !== "redis" && kind !== "rediss" && kind !== "redis+sentinel") {
    throw invalid(`the scheme ${kind}:// is not supported`);
  }
  const at = url[2].lastIndexOf("@");
  const [username, ...password] = url[2].slice(0, Math.max(at, 0)).split(":");
  if (username !== "" && password.length === 0) {
    throw invalid("credentials are written user:password@ or :password@");
  }
  const rest = url[2].slice(at + 1);
  if (/[?#]/.test(rest)) throw invalid("it takes no query or fragment");
  const [hosts, ...path] = rest.replace(/\/$/, "").split("/");
  const sentinel = kind === "redis+sentinel";
  const group = sentinel ? decode(path.shift() ?? "") : "";
  if (sentinel && group === "") throw invalid("the name of the Sentinel group is missing");
  const database = path.join("/") || "0";
  if (!/^\d{1,9}$/.test(database)) throw invalid("the database must be a number");
  return {
    kind,
    addresses: parseAddresses(hosts, sentinel),
    group,
    database: Number(database),
    username: decode(username),
    password: decode(password.join(":")),
  };
}

/** A name that was hardly meant as a folder's is taken for one only if a store is there already. */
function folderNamed(location: string): string {
  const path = resolve(location);
  if (existsSync(join(path, "data.mdb"))) return path;
  if (/^(?![./])(.*@)?[^/]*:\d{1,5}(\/[^/]*)*$/.test(location.trim()))
    throw invalid("it looks like a server's address; put redis:// or postgres:// before it");
  if (/^\s|\s$/.test(location))
    throw invalid("the folder's name begins or ends with a space or a line ending");
  return path;
}

/** The location without its credentials, for logs. Never throws. */
export function describeLocation(location: string): string {
  try {
    const parsed = parseLocation(location);
    if (parsed.kind === "folder") return parsed.path;
    return parsed.kind === "postgres" ? describePostgres(parsed) : describeRedis(parsed);
  } catch {
    return "an invalid location";
  }
}

export function describeRedis({ kind, addresses, group, database }: RedisLocation): string {
  const path = (group === "" ? "" : `/${group}`) + (database === 0 ? "" : `/${database}`);
  return `${kind}://${addresses.map(formatAddress).join(",")}${path}`;
}

function parseAddresses(hosts: string, sentinel: boolean): Address[] {
  const addresses = hosts.split(",").map((text) => {
    const match = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(text);
    if (match === null) throw invalid("an address is not host:port");
    const port = Number(match[3] ?? (sentinel ? SENTINEL_PORT : REDIS_PORT));
    if (port < 1 || port > 65535) throw invalid("a port is not between 1 and 65535");
    return { host: match[1] ?? match[2], port };
  });
  if (!sentinel && addresses.length > 1) throw invalid("only Sentinel takes several addresses");
  if (addresses.length > MAX_SENTINELS) throw invalid(`it lists over ${MAX_SENTINELS} Sentinels`);
  if (new Set(addresses.map(formatAddress)).size < addresses.length) {
    throw invalid("it lists a Sentinel twice");
  }
  return addresses;
}
