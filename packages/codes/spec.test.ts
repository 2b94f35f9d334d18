import { describe, expect, it } from "vitest";
import { seededRandom } from "../../test/support/random.mjs";
import { bestOfShape, families, parseSpec, range, resolveCode, SpecError } from "./index.js";
import { measureCosts } from "./profile.js";

function refusalOf(text) {
  try {
    parseSpec(text);
    return undefined;
  } catch (error) {
    expect(error, text).toBeInstanceOf(SpecError);
    const [, rule, nearest] = /^invalid code ".*?": (.+); the nearest valid spec is (\S+)$/s.exec(
      error.message,
    );
    return { rule, nearest };
  }
}

describe("a spec", () => {
  it.each([
    "pm-msr:n=6,k=3,d=4",
    "PM-MSR:N=6,K=3,D=4,Layout=SPARSE",
    "pm-msr:d=4,n=6,k=3",
    "  pm-msr : n = 6 , k=3,\td=04, ",
    "pm-msr n=6 k=3 d=4",
  ])("may be written %j", (text) => {
    expect(parseSpec(text).canonical).toBe("pm-msr:n=6,k=3,d=4,form=shuffled,layout=sparse");
  });

  it.each([
    ["rs:k=4", "r (parity chunks) is missing"],
    ["rs:k=4,r=2,k=5", "k is given twice"],
    ["rs:k=4,r=2,m=2", "r is given twice"],
    ["lrc:k=12,l=2,m=2", 'lrc takes k, l, g, and not "m"'],
    ["rs:k=4,r=2,d=3", 'rs takes k, r, and not "d"'],
    ["rs:k=4,r=2,constructor=1", 'and not "constructor"'],
    ["rs:4,2", '"4" is not name=value'],
    ["rs:k=4.5,r=2", "k must be a whole number"],
    ["rs:k=-4,r=2", "k must be a whole number"],
    ["rs:k=1e1,r=2", "k must be a whole number"],
    ["rs:k=255,r=2", "at most 256 chunks"],
    ["pm-mbr:n=6,k=3,d=4,form=x", "form must be one of"],
    ["", "the family must be one of rs, "],
  ])("%j is refused with its rule", (text, rule) => {
    expect(refusalOf(text).rule).toContain(rule);
  });

  it.each([
    ["rs:k=8,m=3", "rs:k=8,r=3"],
    ["Clay: K=8, M=3, D=10", "clay:k=8,r=3,d=10"],
    ["zigzag:k=4,r=2,vectors=weight3,m=6", "zigzag:k=4,r=2,s=1,vectors=weight3,m=6"],
  ])("%j has m for r, unless the family has an m of its own", (text, canonical) => {
    expect(parseSpec(text).canonical).toBe(canonical);
  });

  it("is refused unread past 200 characters", () => {
    expect(() => parseSpec(`rs:k=4,r=2${" ".repeat(200)}`)).toThrow("at most 200 characters");
  });

  it.each([
    ["zigzg:k=6,r=2", "zigzag:k=6,r=2"],
    ["reed-solomon:k=8,r=3", "rs:k=8,r=3"],
    ["msr:n=6,k=3,d=5", "pm-msr:n=6,k=3,d=5"],
    ["rs:n=14,k=10", "rs:k=10,r=4"],
    ["zigzag:k=6,m=2", "zigzag:k=6,r=2"],
    ["pm-msr:k=5,r=5", "pm-msr:n=10,k=5,d=8"],
    ["pm-msr:n=6,k=3,d=3", "pm-msr:n=6,k=3,d=4"],
    ["pm-mbr:n=6,k=3,d=4,form=cauchi", "pm-mbr:n=6,k=3,d=4,form=cauchy"],
    ["skew-code:n=25", "skew-code:n=23"],
    // These keep the losses survived, although a smaller r would be valid too.
    ["zigzag:k=10,r=4", "zigzag:k=10,r=4,s=2"],
    ["zdr:k=10,r=4", "zdr:k=10,r=4,variant=2"],
    ["five-parity:k=7,r=4,p=7", "five-parity:k=7,r=4"],
    ["clay:k=20,r=4", "clay:k=16,r=4"],
  ])("%s is taken to mean %s", (text, nearest) => {
    expect(refusalOf(text).nearest).toBe(nearest);
  });

  it("of any garbage is valid, or refused with one that is", () => {
    const random = seededRandom("garbage");
    const pieces = [..."=,: -.\n\0é😀$", "k=", "r=", "n=", "d=", "3", "99999", "__proto__", "rs"];
    for (const _ of range(200)) {
      let text = random.pick(random.pick(families).presets);
      for (const _ of range(1 + random.below(4))) {
        const at = random.below(text.length + 1);
        text = text.slice(0, at) + random.pick(pieces) + text.slice(at + random.below(3));
      }
      expect(refusalOf(refusalOf(text)?.nearest ?? text), text).toBeUndefined();
    }
  });
});

describe("the shorthand K+R", () => {
  it.each([
    // Clay repairs 4+2 for as little, but takes more operations to encode.
    ["4+2", "zigzag:k=4,r=2,s=1"],
    [" 10 + 4 ", "less:k=10,r=4,alpha=4,e=14"],
    ["4+1", "rs:k=4,r=1"],
    ["6+3", "clay:k=6,r=3,d=8"],
    // Clay has exactly 256 data symbols at 8+2, and 576 at 9+2.
    ["8+2", "clay:k=8,r=2,d=9"],
    ["9+2", "zigzag:k=9,r=2,s=2"],
    ["200+4", "rs:k=200,r=4"],
  ])("%j stands for %s", (text, canonical) => {
    expect(parseSpec(text)).toEqual(parseSpec(canonical));
    expect(resolveCode(text)).toBe(resolveCode(canonical));
    expect(bestOfShape(...text.split("+").map(Number))).toBe(canonical);
  });

  it.each(["5+3", "7+3", "7+4", "11+2"])("%s repairs for the least of all that fit", (text) => {
    const [k, r] = text.split("+").map(Number);
    const specs = [
      ...["rs", "clay"].map((name) => `${name}:k=${k},r=${r}`),
      ...range(2, r + 1).map((alpha) => `less:k=${k},r=${r},alpha=${alpha}`),
      ...range(1, k + 1).map((s) => `zigzag:k=${k},r=${r},s=${s}`),
    ];
    const fits = (spec) => {
      const { family, settings } = parseSpec(spec);
      return family.build(settings, new Map()).dataSymbols <= 256;
    };
    const download = (spec) => measureCosts(resolveCode(spec), Infinity).repair.download.mean;
    const least = Math.min(...specs.filter((spec) => !refusalOf(spec) && fits(spec)).map(download));
    expect([fits(text), download(text)]).toEqual([true, least]);
  });

  it.each([
    ["0+2", "k must be at least 1", "1+2"],
    ["4+0", "r must be at least 1", "4+1"],
    ["300+4", "at most 256 chunks, and this has 304", "252+4"],
    ["6.5+3", "two whole numbers", "6+3"],
    ["6+3+1", "two whole numbers", "6+3"],
    ["6+", "two whole numbers", "6+2"],
  ])("%j is refused: %s", (text, rule, nearest) => {
    expect(refusalOf(text)).toEqual({ rule: expect.stringContaining(rule), nearest });
  });
});

describe.each(families)("$name", ({ name, parameters, presets }) => {
  it("answers each bad value with a rule and a valid spec of its own", () => {
    const { settings } = parseSpec(presets[0]);
    let refusals = 0;
    for (const parameter of parameters) {
      for (const value of [0, 99_991]) {
        const fields = Object.entries({ ...settings, [parameter.name]: value });
        const refusal = refusalOf(`${name}:${fields.map((field) => field.join("="))}`);
        if (!refusal) continue;
        refusals++;
        expect(refusal.rule).not.toMatch(/undefined|NaN/);
        expect(parseSpec(refusal.nearest).family.name).toBe(name);
        if (value === 0) expect(resolveCode(refusal.nearest).tolerance).toBeGreaterThan(0);
      }
    }
    expect(refusals).toBeGreaterThanOrEqual(parameters.length);
  });
});
