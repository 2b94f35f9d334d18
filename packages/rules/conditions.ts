/** The conditions of a policy's statements. Names of keys are in lower case. */
import { BlockList, isIP } from "node:net";
import { requireArgument } from "../errors/index.js";
import { quote } from "../protocol/index.js";
import { isFixed, matches, parsePattern } from "./wildcards.js";

const KEYS = new Set([
  ...["currenttime", "epochtime", "referer", "securetransport", "sourceip", "useragent"]
    .concat("userid", "username", "principaltype")
    .map((name) => `aws:${name}`),
  ...[
    "prefix",
    "delimiter",
    "max-keys",
    "versionid",
    "authtype",
    "signatureversion",
    "signatureage",
  ]
    .concat("requestobjecttagkeys", "object-lock-mode", "object-lock-legal-hold")
    .concat("object-lock-retain-until-date", "object-lock-remaining-retention-days")
    .concat("x-amz-acl", "x-amz-content-sha256", "x-amz-copy-source", "x-amz-metadata-directive")
    .concat("x-amz-storage-class", "x-amz-server-side-encryption")
    .concat("x-amz-server-side-encryption-customer-algorithm")
    .map((name) => `s3:${name}`),
]);
export const TAG_KEY = /^s3:(existing|request)objecttag\/(.+)$/s;

/** No request needs a longer value, and matching one would take long. */
const MAX_VALUE_LENGTH = 4096;

/** A request's values for a key: none if it lacks the key, and undefined if they are not known. */
export type FactsOf = (key: string) => readonly string[] | undefined;

export interface Condition {
  readonly key: string;
  /** Only a few callers can meet it, so its statement is not public. */
  readonly narrow: boolean;
  /** Undefined if that depends on what is not known. */
  holds(factsOf: FactsOf, user: string | undefined): boolean | undefined;
}

type Test = (value: string, user: string | undefined) => boolean;

const ORDERS: Readonly<Record<string, (a: number, b: number) => boolean>> = {
  Equals: (a, b) => a === b,
  LessThan: (a, b) => a < b,
  LessThanEquals: (a, b) => a <= b,
  GreaterThan: (a, b) => a > b,
  GreaterThanEquals: (a, b) => a >= b,
};

export function parseCondition(operator: string, name: string, wanted: string[]): Condition {
  const key = name.toLowerCase();
  requireArgument(
    KEYS.has(key) || TAG_KEY.test(key),
    `the condition key ${quote(name)} is not implemented`,
  );
  if (operator === "Null") {
    const absent = wanted.map(parseBoolean);
    const holds = (factsOf: FactsOf): boolean | undefined => {
      const values = factsOf(key);
      return values && absent.includes(values.length === 0);
    };
    return { key, narrow: false, holds };
  }
  const [, set, given, ifExists] =
    /^(?:(ForAllValues|ForAnyValue):)?(.*?)(IfExists)?$/s.exec(operator) ?? [];
  const negated = /^(String|Numeric|Date)Not(Equals|Like|EqualsIgnoreCase)$|^NotIp/.test(given);
  const base = negated ? given.replace("Not", "") : given;
  const tests = wanted.map((text) => parseTest(base, text, operator));
  const ofAll = set ? set === "ForAllValues" : negated;
  const holds = (factsOf: FactsOf, user: string | undefined): boolean | undefined => {
    const values = factsOf(key);
    if (!values) return undefined;
    requireArgument(
      values.every(({ length }) => length <= MAX_VALUE_LENGTH),
      `the bucket's policy asks for ${key}, which may have at most ${MAX_VALUE_LENGTH} characters`,
    );
    if (values.length === 0 && ifExists) return true;
    const passes = (value: string): boolean => tests.some((test) => test(value, user)) !== negated;
    return ofAll ? values.every(passes) : values.some(passes);
  };
  const narrow = !ofAll && !negated && !ifExists && wanted.every((it) => isNarrow(key, base, it));
  return { key, narrow, holds };
}

function parseTest(base: string, text: string, operator: string): Test {
  if (base === "StringEquals" || base === "StringLike") {
    const pattern = parsePattern(text, base === "StringLike");
    return (value, user) => matches(pattern, value, user);
  }
  if (base === "StringEqualsIgnoreCase") {
    const pattern = parsePattern(text.toLowerCase(), false);
    return (value, user) => matches(pattern, value.toLowerCase(), user?.toLowerCase());
  }
  if (base === "Bool") {
    const truth = String(parseBoolean(text));
    return (value) => value === truth;
  }
  if (base === "IpAddress") {
    const networks = parseNetworks([text]);
    return (value) => isIn(networks, value);
  }
  const [, kind, order = ""] = /^(Numeric|Date)(.*)$/.exec(base) ?? [];
  requireArgument(
    Object.hasOwn(ORDERS, order),
    `the operator ${quote(operator)} is not implemented`,
  );
  const read = kind === "Date" ? readDate : readNumber;
  const bound = read(text);
  requireArgument(!Number.isNaN(bound), `${quote(text)} is no value for ${operator}`);
  return (value) => ORDERS[order](read(value), bound);
}

function parseBoolean(text: string): boolean {
  requireArgument(/^(true|false)$/i.test(text), `${quote(text)} is neither true nor false`);
  return text.toLowerCase() === "true";
}

function readNumber(text: string): number {
  return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : Number.NaN;
}

/** Seconds since 1970, or ISO 8601. A time must name its zone. */
function readDate(text: string): number {
  const isIso = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.test(text);
  return isIso ? Date.parse(text) : 1000 * readNumber(text);
}

/** Addresses, each of which may have a prefix length. */
export function parseNetworks(texts: readonly string[]): BlockList {
  const networks = new BlockList();
  for (const text of texts) {
    const [, address = "", length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
    const bits = isIP(address) === 4 ? 32 : 128;
    requireArgument(
      isIP(address) && Number(length ?? 0) <= bits,
      `${quote(text)} is not an IP address or a network`,
    );
    networks.addSubnet(address, Number(length ?? bits), bits === 32 ? "ipv4" : "ipv6");
  }
  return networks;
}

export function isIn(networks: BlockList, address: string): boolean {
  return isIP(address) > 0 && networks.check(address, isIP(address) === 4 ? "ipv4" : "ipv6");
}

/** As S3 judges: a fixed caller, or a network no wider than a /8, or a /32 of IPv6. */
function isNarrow(key: string, base: string, text: string): boolean {
  if (/^aws:user(id|name)$/.test(key)) return /^String/.test(base) && isFixed(parsePattern(text));
  if (key !== "aws:sourceip" || base !== "IpAddress") return false;
  const [address, length = "128"] = text.split("/");
  // An IPv6 network that starts with zeros may hold every IPv4 address.
  const least = isIP(address) === 4 ? 8 : /^0*:/.test(address) ? 104 : 32;
  return Number(length) >= least;
}
