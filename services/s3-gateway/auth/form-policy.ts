/** A form is signed by way of its policy, which says what each of its other fields may be. */
import { hmac, sameSecret, signingKey } from "../../../packages/credentials/index.js";
import { quote } from "../../../packages/protocol/index.js";
import { refuseUnless, S3Error } from "../errors.js";
import { ALGORITHM, parseTime, readFields, UNSIGNED_PAYLOAD } from "./claim.js";
import { type Authority, type Identity, requireV2 } from "./identity.js";
import { signsV2 } from "./signature-v2.js";

/** The fields that a policy need not name. A checksum can only refuse a file. */
const UNCONDITIONAL =
  /^(policy|signature|awsaccesskeyid|x-amz-signature|x-ignore-.*|x-amz-checksum-.*)$/s;
const SIGNING_FIELDS = [
  "policy",
  "signature",
  "awsaccesskeyid",
  "x-amz-signature",
  "x-amz-credential",
];

type Fields = ReadonlyMap<string, string>;

export interface Sizes {
  readonly least: number;
  readonly most: number;
}

export async function identifyForm(authority: Authority, fields: Fields): Promise<Identity> {
  const base = { payload: UNSIGNED_PAYLOAD };
  if (!SIGNING_FIELDS.some((name) => fields.has(name))) return base;
  const policy = fields.get("policy");
  refuseUnless(policy, "InvalidArgument", "a signed form needs a policy");
  const refuseUnlessSigned = (holds: boolean): void =>
    refuseUnless(holds, "SignatureDoesNotMatch", "the signature of the form's policy is wrong");
  if (fields.has("x-amz-signature") || fields.has("x-amz-credential")) {
    const time = fields.get("x-amz-date") ?? "";
    refuseUnless(
      fields.get("x-amz-algorithm") === ALGORITHM && parseTime(time) >= 0,
      "InvalidArgument",
      `the form needs x-amz-date, and the x-amz-algorithm ${ALGORITHM}`,
    );
    const field = (name: string): string | undefined =>
      name === "SignedHeaders" ? "none" : fields.get(`x-amz-${name.toLowerCase()}`);
    const { keyId, scope, signature } = readFields(field, time, "InvalidArgument");
    const key = await authority.keys.find(keyId);
    refuseUnlessSigned(
      sameSecret(signature, hmac(signingKey(scope, key.secret), policy).toString("hex")),
    );
    return { ...base, key, authType: "POST", version: ALGORITHM, signedAtMs: parseTime(time) };
  }
  const [keyId, signature] = [fields.get("awsaccesskeyid"), fields.get("signature")];
  refuseUnless(
    keyId && signature,
    "InvalidArgument",
    "a form with a policy needs a key and a signature",
  );
  requireV2(authority);
  const key = await authority.keys.find(keyId);
  refuseUnlessSigned(signsV2(signature, key.secret, Buffer.from(policy)));
  return { ...base, key, authType: "POST", version: "AWS" };
}

function invalid(why: string): S3Error {
  return new S3Error("InvalidPolicyDocument", `the form's policy is not valid: ${why}`);
}

function readPolicy(text: string): unknown[] {
  let policy: { expiration?: unknown; conditions?: unknown } | null;
  try {
    if (!/^[A-Za-z0-9+/=\s]+$/.test(text)) throw new Error();
    // S3 lets a policy escape a dollar sign, which JSON does not.
    policy = JSON.parse(
      Buffer.from(text, "base64")
        .toString()
        .replace(/\\(.)/gs, (all, it) => (it === "$" ? it : all)),
    );
  } catch {
    throw invalid("it must be JSON in base64");
  }
  const { expiration, conditions } = policy ?? {};
  const isDate = typeof expiration === "string" && /^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(expiration);
  if (!isDate || Number.isNaN(Date.parse(expiration)))
    throw invalid("it needs an expiration, in ISO 8601 and UTC");
  if (!Array.isArray(conditions) || conditions.length === 0) throw invalid("it needs conditions");
  refuseUnless(
    Date.now() < Date.parse(expiration),
    "AccessDenied",
    "Invalid according to Policy: Policy expired.",
  );
  return conditions;
}

/** `fields` has the bucket, and the key with its file name filled in. Returns the sizes that the file may have. */
export function checkFormPolicy(fields: Fields): Sizes {
  const sizes = { least: 0, most: Number.POSITIVE_INFINITY };
  const policy = fields.get("policy");
  if (policy === undefined) return sizes;
  const conditions = readPolicy(policy).flatMap((condition): unknown[][] => {
    if (Array.isArray(condition)) return [condition];
    const pairs = typeof condition === "object" && condition ? Object.entries(condition) : [];
    if (pairs.length === 0) throw invalid("a condition is a list, or a field with its value");
    return pairs.map(([name, value]) => ["eq", `$${name}`, value]);
  });
  const named = new Set<string>();
  for (const [operator, subject, wanted, ...rest] of conditions) {
    const kind = typeof operator === "string" && rest.length === 0 ? operator.toLowerCase() : "";
    if (kind === "content-length-range") {
      if (
        ![subject, wanted].every(
          (it) => /^(number|string)$/.test(typeof it) && /^\d{1,16}$/.test(String(it)),
        )
      )
        throw invalid("a content-length-range has two sizes");
      sizes.least = Math.max(sizes.least, Number(subject));
      sizes.most = Math.min(sizes.most, Number(wanted));
      continue;
    }
    const isField = typeof subject === "string" && subject.startsWith("$");
    if (!/^(eq|starts-with)$/.test(kind) || !isField || !/^(number|string)$/.test(typeof wanted))
      throw invalid("a condition is eq or starts-with, a $field and a value");
    const name = subject.slice(1).toLowerCase();
    const value = fields.get(name) ?? "";
    // A browser goes by the last of several content types.
    const values = name === "content-type" ? value.split(",").map((it) => it.trim()) : [value];
    refuseUnless(
      kind === "eq"
        ? value === String(wanted)
        : values.every((it) => it.startsWith(String(wanted))),
      "AccessDenied",
      `Invalid according to Policy: the condition on ${quote(name)} failed`,
    );
    named.add(name);
  }
  const extra = [...fields.keys()].find((name) => !named.has(name) && !UNCONDITIONAL.test(name));
  refuseUnless(
    extra === undefined,
    "AccessDenied",
    `Invalid according to Policy: Extra input fields: ${quote(extra ?? "")}`,
  );
  return sizes;
}
