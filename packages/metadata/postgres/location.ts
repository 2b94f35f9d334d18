/** Reads a `postgres://` URL as libpq does, with the `PG*` variables for whatever it leaves out. */
import { userInfo } from "node:os";
import { type Address, decode, formatAddress, invalid } from "../url-parts.js";

const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
const DEFAULT_PORT = "5432";
const MAX_HOSTS = 16;

/** To pass these over would make a connection less safe than its user believes. */
const UNMET_DEMANDS = [
  "PGSSLCRL",
  "PGSSLCRLDIR",
  "PGCHANNELBINDING",
  "PGREQUIREAUTH",
  "PGGSSENCMODE",
];

/** Each parameter that a URL may have, and its variable. */
const VARIABLES = {
  host: "PGHOST",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  connect_timeout: "PGCONNECT_TIMEOUT",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
} as const;

type Parameter = keyof typeof VARIABLES;

export interface PostgresLocation {
  readonly kind: "postgres";
  /** A host that begins with "/" is the folder of a Unix socket. */
  readonly addresses: readonly Address[];
  readonly database: string;
  readonly username: string;
  readonly password: string;
  readonly options: string;
  readonly applicationName: string;
  /** 0 if none is given. */
  readonly connectTimeoutMs: number;
  readonly sslMode: (typeof SSL_MODES)[number];
  /** Each is empty if none is given. */
  readonly files: { readonly ca: string; readonly cert: string; readonly key: string };
}

/** `text` is what follows "://". */
export function parsePostgres(text: string, env: NodeJS.ProcessEnv): PostgresLocation {
  const given = parametersOf(text);
  const get = (name: Parameter): string => given.get(name) || env[VARIABLES[name]] || "";
  const systemTrust = get("sslrootcert") === "system";
  const sslMode = SSL_MODES.find(
    (mode) => mode === (get("sslmode") || (systemTrust ? "verify-full" : "prefer")),
  );
  if (!sslMode) throw invalid(`sslmode must be one of ${SSL_MODES.join(", ")}`);
  if (systemTrust && sslMode !== "verify-full")
    throw invalid("sslrootcert=system needs sslmode=verify-full");
  const unmet = UNMET_DEMANDS.find((name) => !["", "disable", "prefer"].includes(env[name] ?? ""));
  if (unmet) throw invalid(`${unmet} asks for a check that regrow cannot make`);
  if (!["", "any", "read-write", "primary"].includes(get("target_session_attrs"))) {
    throw invalid("regrow needs the primary, so target_session_attrs cannot ask for a standby");
  }
  if (!/^\d{0,3}$/.test(get("connect_timeout"))) {
    throw invalid("connect_timeout must be a number of seconds, under 1000");
  }
  const username = get("user") || systemUser();
  return {
    kind: "postgres",
    addresses: addressesOf(get("host"), get("port")),
    database: get("dbname") || username,
    username,
    password: get("password"),
    options: get("options"),
    applicationName: get("application_name") || "regrow",
    connectTimeoutMs: 1000 * Number(get("connect_timeout")),
    sslMode,
    files: { ca: get("sslrootcert"), cert: get("sslcert"), key: get("sslkey") },
  };
}

export function describePostgres({ addresses, database }: PostgresLocation): string {
  return `postgres://${addresses.map(formatAddress).join(",")}/${database}`;
}

function parametersOf(text: string): Map<string, string> {
  const [, before, query = ""] = /^([^?]*)(?:\?(.*))?$/s.exec(text) as RegExpExecArray;
  const at = before.lastIndexOf("@");
  const [user, ...password] = before.slice(0, Math.max(at, 0)).split(":");
  const [authority, ...path] = before.slice(at + 1).split("/");
  const hosts = authority.split(",").map((one) => {
    const match = /^(?:\[([0-9a-f:.]+)\]|([^:[\]]*))(?::(\d*))?$/i.exec(one);
    if (match === null) throw invalid("an address is not host:port");
    return { host: decode(match[1] ?? match[2]), port: match[3] ?? "" };
  });
  const given = new Map([
    ["user", decode(user)],
    ["password", decode(password.join(":"))],
    ["host", hosts.map(({ host }) => host).join()],
    ["port", hosts.some(({ port }) => port) ? hosts.map(({ port }) => port).join() : ""],
    ["dbname", decode(path.join("/"))],
  ]);
  for (const pair of query.split("&").filter(Boolean)) {
    const [name, ...value] = pair.split("=");
    if (!Object.hasOwn(VARIABLES, name) || value.length === 0) {
      throw invalid(`its parameters may be ${Object.keys(VARIABLES).join(", ")}`);
    }
    given.set(name, decode(value.join("=")));
  }
  return given;
}

/** One port serves for all hosts. */
function addressesOf(hostList: string, portList: string): Address[] {
  const [hosts, ports] = [hostList.split(","), portList.split(",")];
  if (hosts.length > MAX_HOSTS) throw invalid(`it lists over ${MAX_HOSTS} hosts`);
  if (ports.length > 1 && ports.length !== hosts.length) {
    throw invalid("give one port, or one for each host");
  }
  return hosts.map((host, i) => {
    const port = ports[ports.length > 1 ? i : 0] || DEFAULT_PORT;
    if (!/^\d{1,5}$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
      throw invalid("a port is not between 1 and 65535");
    }
    if (!/^(\/.*|[\w.:-]*)$/.test(host)) throw invalid("an address is not host:port");
    return { host: host || "localhost", port: Number(port) };
  });
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    throw invalid("it names no user, and this process's user has no name");
  }
}
