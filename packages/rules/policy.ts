/** Reads a bucket policy. One with anything that is not implemented is refused as a whole. */
import { isKeyId } from "../credentials/index.js";
import { RegrowError, requireArgument } from "../errors/index.js";
import { quote } from "../protocol/index.js";
import { ACTIONS, type Action, IDLE_ACTIONS, isOnObject } from "./actions.js";
import { type Condition, parseCondition } from "./conditions.js";
import { matches, matchesAllAfter, type Pattern, parsePattern } from "./wildcards.js";

export const MAX_POLICY_BYTES = 20 << 10;
const ARN = "arn:aws:s3:::";
const USER_ARN = /^arn:aws:iam::[\w-]*:user\//;

/** With `not`, a statement concerns all but what is listed. */
interface Listed<T> {
  readonly not: boolean;
  readonly items: readonly T[];
}

export interface Statement {
  readonly allows: boolean;
  /** Key ids, and "*" for anyone. */
  readonly principals: Listed<string>;
  readonly actions: ReadonlySet<Action>;
  /** Of a bucket's name, or of that, "/" and a key. */
  readonly resources: Listed<Pattern>;
  readonly conditions: readonly Condition[];
}

type Json = Record<string, unknown>;

export function parsePolicy(text: string, bucket: string): Statement[] {
  requireArgument(
    Buffer.byteLength(text) <= MAX_POLICY_BYTES,
    `a policy has at most ${MAX_POLICY_BYTES} bytes`,
  );
  const policy = fieldsOf(readJson(text), "a policy", ["Version", "Id", "Statement"]);
  const { Version = "2008-10-17", Statement = [] } = policy;
  requireArgument(
    Version === "2012-10-17" || Version === "2008-10-17",
    "a policy's Version is 2012-10-17 or 2008-10-17",
  );
  requireArgument(
    Version === "2012-10-17" || !JSON.stringify(policy).includes("${"),
    "a policy with variables needs the Version 2012-10-17",
  );
  const statements = [Statement].flat();
  requireArgument(statements.length > 0, "a policy needs a Statement");
  return statements.map((statement) => parseStatement(statement, bucket));
}

/** JSON.parse keeps only the last of two fields of one name, and the first may be a Deny. */
function readJson(text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new RegrowError("INVALID_ARGUMENT", "a policy must be JSON");
  }
  const open: Set<string>[] = [];
  for (const [token, name, colon] of text.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}[\]]/g)) {
    if (token === "{" || token === "[") open.push(new Set());
    else if (!name) open.pop();
    requireArgument(open.length <= 8, "the policy is nested too deeply");
    if (!colon) continue;
    const [names, field] = [open[open.length - 1], JSON.parse(name)];
    requireArgument(!names.has(field), `the policy has ${quote(field)} twice in one place`);
    names.add(field);
  }
  return value;
}

function fieldsOf(value: unknown, what: string, known?: readonly string[]): Json {
  requireArgument(
    typeof value === "object" && value !== null && !Array.isArray(value),
    `${what} must be a JSON object`,
  );
  const other = Object.keys(value).find((name) => known && !known.includes(name));
  requireArgument(other === undefined, `${quote(other ?? "")} in ${what} is not implemented`);
  return value as Json;
}

function textsOf(value: unknown, what: string): string[] {
  const items = [value].flat();
  requireArgument(
    items.length > 0 && items.every((item) => /^(string|number|boolean)$/.test(typeof item)),
    `${what} must be a value, or a list of at least one`,
  );
  return items.map(String);
}

function either(statement: Json, name: string): { not: boolean; value: unknown } {
  const not = `Not${name}` in statement;
  requireArgument(not !== name in statement, `a statement needs either ${name} or Not${name}`);
  return { not, value: statement[not ? `Not${name}` : name] };
}

function parseStatement(value: unknown, bucket: string): Statement {
  const paired = ["Principal", "Action", "Resource"].flatMap((name) => [name, `Not${name}`]);
  const statement = fieldsOf(value, "a statement", ["Sid", "Effect", "Condition", ...paired]);
  const { Effect, Condition = {} } = statement;
  requireArgument(Effect === "Allow" || Effect === "Deny", "an Effect is Allow or Deny");
  const principals = parsePrincipals(statement);
  requireArgument(Effect === "Deny" || !principals.not, "NotPrincipal goes only with Deny");
  const { not, value: named } = either(statement, "Resource");
  const items = textsOf(named, "Resource").map((text) => parseResource(text, bucket));
  const actions = parseActions(statement);
  const isConcerned = (action: Action): boolean =>
    items.some((item) => (isOnObject(action) ? mayNameKeys(item, bucket) : matches(item, bucket)));
  requireArgument(
    not || actions.size === 0 || [...actions].some(isConcerned),
    "no action of a statement applies to any of its resources",
  );
  const conditions = Object.entries(fieldsOf(Condition, "Condition")).flatMap(
    ([operator, keys]) => {
      const entries = Object.entries(fieldsOf(keys, quote(operator)));
      requireArgument(entries.length > 0, `${quote(operator)} needs a condition key`);
      return entries.map(([key, wanted]) =>
        parseCondition(operator, key, textsOf(wanted, quote(key))),
      );
    },
  );
  requireArgument(
    !conditions.some(({ key }) => key.startsWith("s3:existingobjecttag/")) ||
      [...actions].some((action) => isOnObject(action) && action !== "PutObject"),
    "s3:ExistingObjectTag applies to no action of its statement",
  );
  return { allows: Effect === "Allow", principals, actions, resources: { not, items }, conditions };
}

function parsePrincipals(statement: Json): Listed<string> {
  const { not, value } = either(statement, "Principal");
  const named = value === "*" ? value : fieldsOf(value, "Principal", ["AWS"]).AWS;
  const items = textsOf(named, "Principal").map((text) => text.replace(USER_ARN, ""));
  requireArgument(
    textsOf(named, "Principal").every((text, i) => text === "*" || isKeyId(items[i])),
    'a principal is "*", an access key\'s id, or arn:aws:iam:::user/ and that id',
  );
  return { not, items };
}

function parseActions(statement: Json): Set<Action> {
  const { not, value } = either(statement, "Action");
  const named = textsOf(value, "Action").flatMap((text) => {
    const pattern = parsePattern(text.toLowerCase());
    const isNamed = (action: string): boolean => matches(pattern, `s3:${action.toLowerCase()}`);
    const found = ACTIONS.filter(isNamed);
    requireArgument(
      found.length > 0 || IDLE_ACTIONS.some(isNamed),
      `the action ${quote(text)} is not implemented`,
    );
    return found;
  });
  return new Set(ACTIONS.filter((action) => named.includes(action) !== not));
}

function mayNameKeys(pattern: Pattern, bucket: string): boolean {
  return matchesAllAfter(pattern, `${bucket}/`, "KEY") !== false;
}

function parseResource(text: string, bucket: string): Pattern {
  const pattern = parsePattern(text === "*" ? text : text.slice(ARN.length));
  requireArgument(
    (text === "*" || text.startsWith(ARN)) &&
      (matches(pattern, bucket) || mayNameKeys(pattern, bucket)),
    `the resource ${quote(text)} is not ${ARN}${bucket}, nor in it`,
  );
  return pattern;
}
