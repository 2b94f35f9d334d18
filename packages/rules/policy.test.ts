import { expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { Access, NO_RULES, parsePolicy } from "./index.js";
import { matches, matchesAllAfter, parsePattern } from "./wildcards.js";

const OPEN = {
  Effect: "Allow",
  Principal: "*",
  Action: "s3:GetObject",
  Resource: "arn:aws:s3:::b/*",
};
const policyOf = (changes) =>
  JSON.stringify({ Version: "2012-10-17", Statement: { ...OPEN, ...changes } });
const accessOf = (Condition) => new Access("b", { ...NO_RULES, policy: policyOf({ Condition }) });

it("matches wildcards as a regular expression does, and knows when a prefix settles it", () => {
  const random = seededRandom("wildcards");
  const text = (letters, most) =>
    Array.from({ length: random.below(most) }, () => random.pick([...letters])).join("");
  for (let round = 0; round < 5000; round++) {
    const [source, start, rest] = [text("ab😀**?", 6), text("ab", 3), `a${text("ab😀\n", 3)}`];
    const expected = new RegExp(
      `^${source.replaceAll("?", ".").replaceAll("*", ".*")}$`,
      "su",
    ).test(start + rest);
    expect(matches(parsePattern(source), start + rest), source).toBe(expected);
    expect(matchesAllAfter(parsePattern(source), start) ?? expected, source).toBe(expected);
  }
});

it.each([
  ["StringEquals", "a*", { "a*": true, ab: false, absent: false }],
  ["StringNotEquals", ["a", "b"], { b: false, c: true, absent: true }],
  ["StringEqualsIgnoreCase", "Ab", { aB: true, a: false }],
  ["StringLike", "a?c*", { abcd: true, ac: false }],
  ["StringLikeIfExists", "a*", { b: false, absent: true }],
  ["ForAllValues:StringEquals", "a", { a: true, b: false, absent: true }],
  ["ForAnyValue:StringNotEquals", "a", { a: false, b: true, absent: false }],
  ["NumericLessThanEquals", 10, { 10: true, 11: false, ten: false }],
  ["DateGreaterThan", "2020-01-01T00:00:00Z", { "2020-01-02": true, 1577836800: false }],
  ["Bool", true, { true: true, false: false, absent: false }],
  [
    "IpAddress",
    ["10.0.0.0/8", "fd00::/16"],
    { "10.1.2.3": true, "fd00::1": true, "11.0.0.1": false },
  ],
  ["NotIpAddress", "10.0.0.0/8", { "10.1.2.3": false, "::1": true, absent: true }],
  ["Null", "true", { a: false, absent: true }],
])("applies %s %j", (operator, wanted, outcomes) => {
  const access = accessOf({ [operator]: { "aws:Referer": wanted } });
  for (const [value, allowed] of Object.entries(outcomes)) {
    const caller = { fact: () => (value === "absent" ? undefined : value) };
    expect(access.allows(caller, { action: "GetObject", key: "k", existing: null }), value).toBe(
      allowed,
    );
  }
});

it.each([
  [{ IpAddress: { "aws:SourceIp": "10.0.0.0/8" } }, false],
  [{ IpAddress: { "aws:SourceIp": ["10.0.0.0/8", "0.0.0.0/1"] } }, true],
  [{ IpAddress: { "aws:SourceIp": "::/32" } }, true],
  [{ NotIpAddress: { "aws:SourceIp": "10.0.0.1" } }, true],
  [{ StringEquals: { "aws:Referer": "secret" } }, true],
])("judges whether %j leaves a policy public", (condition, isPublic) => {
  expect(accessOf(condition).hasPublicPolicy).toBe(isPublic);
});

it.each([
  [policyOf({ Effect: "allow" }), "Allow or Deny"],
  [policyOf({ Extra: 1 }), "not implemented"],
  [policyOf({ Action: ["s3:GetObject", "s3:Fly"] }), "not implemented"],
  [policyOf({ Action: "s3:ListBucket" }), "no action of a statement applies"],
  [policyOf({ Resource: "arn:aws:s3:::other/*" }), "nor in it"],
  [policyOf({ Resource: "arn:aws:s3:::b/$\u007baws:SourceIp}" }), "variable"],
  [policyOf({ Principal: { AWS: "arn:aws:iam::123456789012:root" } }), "a principal is"],
  [policyOf({ Principal: { Service: "s3" } }), "not implemented"],
  [policyOf({ Principal: undefined, NotPrincipal: "*" }), "only with Deny"],
  [policyOf({ Condition: { ArnLike: { "aws:Referer": "a" } } }), "not implemented"],
  [policyOf({ Condition: { IpAddress: { "aws:SourceIp": "10.0.0.0/33" } } }), "not an IP address"],
  [policyOf({ Condition: { StringEquals: { "aws:Referer": [] } } }), "at least one"],
  [policyOf({ Sid: "x".repeat(20 << 10) }), "at most"],
  [policyOf({}).replace('"Effect"', '"Effect":"Deny","Effect"'), "twice"],
])("refuses the whole of bad policy %#", (text, why) => {
  expect(() => parsePolicy(text, "b")).toThrow(why);
});
