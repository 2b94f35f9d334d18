/** Reads `family:name=value,...`, in any letter case, order and spacing, and the shorthand `K+R`. */
import { chooseForShape } from "./best-of-shape.js";
import type { Family, Parameter, Settings } from "./construction.js";
import { nearestName, nearestSettings } from "./nearest.js";
import { families } from "./registry.js";
import { reedSolomon } from "./rs/index.js";
import { rule, SpecError } from "./rules.js";

const MAX_SPEC_LENGTH = 200;
/** Far above any valid value, and low enough that a family's checks on it are quick. */
const MAX_NUMBER = 100_000;
const SHORTHAND = /^\s*(\d+)\s*\+\s*(\d+)\s*$/;
const FAULTY_SHORTHAND = /^[\s\d.-]*\+/;

export interface ParsedSpec {
  readonly family: Family;
  readonly settings: Settings;
  readonly canonical: string;
}

export function parseSpec(text: string): ParsedSpec {
  rule(text.length <= MAX_SPEC_LENGTH, `a code spec has at most ${MAX_SPEC_LENGTH} characters`);
  const invalid = `invalid code ${JSON.stringify(text)}`;
  const shorthand = SHORTHAND.exec(text);
  if (shorthand) return parseShape(Number(shorthand[1]), Number(shorthand[2]), invalid);
  if (FAULTY_SHORTHAND.test(text)) {
    const [k, r] = text.split("+").map((part) => Math.abs(Number.parseInt(part, 10)));
    throw new SpecError(`${invalid}: K+R takes two whole numbers; ${suggestShape(k, r)}`);
  }
  const [name, ...fields] = text
    .toLowerCase()
    .replace(/\s*=\s*/g, "=")
    .split(/[\s:,]+/)
    .filter((field) => field !== "");
  const family = families.find((candidate) => candidate.name === name);
  if (!family) {
    const names = families.map((candidate) => candidate.name);
    const near = families[names.indexOf(nearestName(name ?? "", names))];
    const nearest = suggest(near, fields);
    throw new SpecError(`${invalid}: the family must be one of ${names.join(", ")}; ${nearest}`);
  }
  const { given, faults } = readFields(family, fields);
  try {
    rule(faults.length === 0, faults[0]);
    const settings = family.settle(given);
    return { family, settings, canonical: formatSpec(family, settings) };
  } catch (error) {
    if (!(error instanceof SpecError)) throw error;
    throw new SpecError(`${invalid}: ${error.message}; ${suggest(family, fields)}`);
  }
}

/** The canonical spec of the best general-purpose code with k data chunks and r parities. */
export function bestOfShape(k: number, r: number): string {
  return parseSpec(`${k}+${r}`).canonical;
}

function parseShape(k: number, r: number, invalid: string): ParsedSpec {
  try {
    const { family, settings } = chooseForShape(k, r);
    return { family, settings, canonical: formatSpec(family, settings) };
  } catch (error) {
    if (!(error instanceof SpecError)) throw error;
    throw new SpecError(`${invalid}: ${error.message}; ${suggestShape(k, r)}`);
  }
}

/** Reed-Solomon has every shape that any code has. */
function suggestShape(k: number, r: number): string {
  const nearest = nearestTo(reedSolomon, [`k=${k}`, `r=${r}`]);
  return `the nearest valid spec is ${nearest.k}+${nearest.r}`;
}

/** Ceph calls r "m", so that name serves too where the family has no other use for it. */
function parameterNamed({ parameters }: Family, name: string): Parameter | undefined {
  const find = (wanted: string) => parameters.find((parameter) => parameter.name === wanted);
  return find(name) ?? (name === "m" ? find("r") : undefined);
}

/** Keeps what it can read, so that a suggestion stays close to what was meant. */
function readFields(
  family: Family,
  fields: readonly string[],
): { given: Settings; faults: string[] } {
  const given: Record<string, number | string> = {};
  const faults: string[] = [];
  for (const field of fields) {
    const [name, ...rest] = field.split("=");
    const parameter = parameterNamed(family, name);
    if (rest.length !== 1) faults.push(`${JSON.stringify(field)} is not name=value`);
    else if (!parameter) {
      const names = family.parameters.map((known) => known.name).join(", ");
      faults.push(`${family.name} takes ${names}, and not ${JSON.stringify(name)}`);
    } else if (parameter.name in given) {
      faults.push(`${parameter.name} is given twice`);
    } else {
      const { value, fault } = readValue(parameter, rest[0]);
      if (value !== undefined) given[parameter.name] = value;
      if (fault) faults.push(fault);
    }
  }
  for (const { name, about, optional } of family.parameters) {
    if (!optional && !(name in given)) faults.push(`${name} (${about}) is missing`);
  }
  return { given, faults };
}

function readValue(
  { name, choices }: Parameter,
  text: string,
): { value?: number | string; fault?: string } {
  if (choices) {
    if (choices.includes(text)) return { value: text };
    return {
      value: nearestName(text, choices),
      fault: `${name} must be one of ${choices.join(", ")}`,
    };
  }
  if (/^\d+$/.test(text) && Number(text) <= MAX_NUMBER) return { value: Number(text) };
  return { fault: `${name} must be a whole number from 0 to ${MAX_NUMBER}` };
}

/** The n and r that the fields imply, in whichever terms they come. Ceph calls r "m". */
function impliedFields(fields: readonly string[]): string[] {
  const { n, k, r, m } = Object.fromEntries(fields.map((field) => field.split("=")));
  return [`n=${Number(k) + Number(r ?? m)}`, `r=${r ?? m ?? Number(n) - Number(k)}`];
}

function suggest(family: Family, fields: readonly string[]): string {
  return `the nearest valid spec is ${formatSpec(family, nearestTo(family, fields))}`;
}

function nearestTo(family: Family, fields: readonly string[]): Settings {
  // The first of two values for a parameter is the one that is kept.
  const { given } = readFields(family, [...fields, ...impliedFields(fields)]);
  const preset = readFields(family, family.presets[0].split(/[:,]/).slice(1)).given;
  return nearestSettings(family, given, preset);
}

export function formatSpec(family: Family, settings: Settings): string {
  const fields = family.parameters
    .filter(({ name }) => settings[name] !== undefined)
    .map(({ name }) => `${name}=${settings[name]}`);
  return `${family.name}:${fields.join(",")}`;
}
