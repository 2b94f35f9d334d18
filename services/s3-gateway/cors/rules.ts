import { refuseUnless } from "../errors.js";
import { splitOnce } from "../http/target.js";
import { type Element, malformed } from "../xml/reader.js";

const MAX_RULES = 100;
const MAX_ID_LENGTH = 255;
const METHODS = ["GET", "PUT", "HEAD", "POST", "DELETE"];

/** A bucket's rules are stored as a JSON array of these, whose names are those of the XML. */
export type CorsRule = {
  readonly ID?: string;
  readonly AllowedOrigin: readonly string[];
  readonly AllowedMethod: readonly string[];
  readonly AllowedHeader: readonly string[];
  readonly ExposeHeader: readonly string[];
  readonly MaxAgeSeconds?: number;
};

export function decodeRules(stored: Buffer): CorsRule[] {
  return stored.length > 0 ? JSON.parse(stored.toString()) : [];
}

export function readRules(configuration: Element): CorsRule[] {
  const rules = configuration.only("CORSRule").all("CORSRule");
  if (rules.length < 1 || rules.length > MAX_RULES) throw malformed(`give 1 to ${MAX_RULES} rules`);
  return rules.map(readRule);
}

function readRule(rule: Element): CorsRule {
  const lists = ["AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader"];
  rule.only("ID", "MaxAgeSeconds", ...lists);
  const [origins, methods, allowed, exposed] = lists.map((name) =>
    rule.all(name).map(({ text }) => text.trim()),
  );
  const [id, maxAge] = [rule.textOf("ID"), rule.textOf("MaxAgeSeconds")?.trim()];
  if (origins.length === 0 || methods.length === 0)
    throw malformed("each rule needs an AllowedOrigin and an AllowedMethod");
  if (!/^\d{1,10}$/.test(maxAge ?? "0")) throw malformed("MaxAgeSeconds must be a whole number");
  if ((id ?? "").length > MAX_ID_LENGTH) throw malformed("a rule's ID is too long");
  refuseUnless(
    methods.every((method) => METHODS.includes(method)),
    "InvalidRequest",
    `an AllowedMethod is one of ${METHODS.join(", ")}`,
  );
  refuseUnless(
    [...origins, ...allowed].every((pattern) => pattern.split("*").length <= 2),
    "InvalidRequest",
    "an AllowedOrigin or AllowedHeader has at most one wildcard",
  );
  refuseUnless(
    exposed.every((name) => /^[\w.-]+$/.test(name)),
    "InvalidRequest",
    "an ExposeHeader is the name of one header, without a wildcard",
  );
  return {
    ID: id,
    AllowedOrigin: origins,
    AllowedMethod: methods,
    AllowedHeader: allowed,
    ExposeHeader: exposed,
    MaxAgeSeconds: maxAge === undefined ? undefined : Number(maxAge),
  };
}

function matches(pattern: string, text: string): boolean {
  const [head, tail] = splitOnce(pattern, "*");
  if (tail === undefined) return head === text;
  return text.length >= head.length + tail.length && text.startsWith(head) && text.endsWith(tail);
}

/** The first rule that allows all of it. Header names are in lower case. */
export function findRule(
  rules: readonly CorsRule[],
  origin: string,
  method: string,
  headers: readonly string[],
): CorsRule | undefined {
  return rules.find(
    ({ AllowedOrigin, AllowedMethod, AllowedHeader }) =>
      AllowedMethod.includes(method) &&
      AllowedOrigin.some((pattern) => matches(pattern, origin)) &&
      headers.every((name) =>
        AllowedHeader.some((pattern) => matches(pattern.toLowerCase(), name)),
      ),
  );
}
