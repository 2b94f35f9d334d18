/** Numbers as users write and read them. */
import { InvalidArgumentError } from "commander";

const DURATIONS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};
const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
const SIZES: Readonly<Record<string, number>> = Object.fromEntries([
  ["", 1],
  ...SIZE_UNITS.map((unit, i) => [unit.toLowerCase(), 1024 ** i]),
  ...["kb", "mb", "gb", "tb"].map((unit, i) => [unit, 1000 ** (i + 1)]),
]);
const BIT_RATES: Readonly<Record<string, number>> = { mbit: 1e6, gbit: 1e9 };

function parseQuantity(
  text: string,
  units: Readonly<Record<string, number>>,
  advice: string,
): number {
  const [, amount, unit = ""] = /^\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*$/.exec(text.toLowerCase()) ?? [];
  const value = Number(amount) === 0 && unit === "" ? 0 : Math.round(Number(amount) * units[unit]);
  if (!Number.isSafeInteger(value)) throw new InvalidArgumentError(advice);
  return value;
}

export function parseDuration(text: string): number {
  return parseQuantity(text, DURATIONS, "Write a duration such as 500ms, 10s, 5m, 2h or 7d.");
}

export function durationOfAtLeast(leastMs: number): (text: string) => number {
  return (text) => {
    const ms = parseDuration(text);
    if (ms < leastMs)
      throw new InvalidArgumentError(`It must be at least ${formatDuration(leastMs)}.`);
    return ms;
  };
}

export function parseSize(text: string): number {
  return parseQuantity(text, SIZES, "Write a size such as 64KiB, 200MiB or 1GiB.");
}

export function sizeIn(least: string, most: string): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes >= parseSize(least) && bytes <= parseSize(most)) return bytes;
    throw new InvalidArgumentError(`It must be from ${least} to ${most}.`);
  };
}

export function parseBitRate(text: string): number {
  const advice = "Write a rate such as 200Mbit or 10Gbit.";
  const bits = parseQuantity(text.replace(/(bit\/s|bps|be)\s*$/i, "bit"), BIT_RATES, advice);
  if (bits === 0) throw new InvalidArgumentError(advice);
  return bits;
}

/** Above 0 and below 1, as 0.02, 2% or 2e-2. */
export function parseFraction(text: string): number {
  const [, digits, percent] = /^\s*(\d*\.?\d+(?:e-?\d+)?)\s*(%?)\s*$/i.exec(text) ?? [];
  const value = Number(digits) / (percent ? 100 : 1);
  if (value > 0 && value < 1) return value;
  throw new InvalidArgumentError("Write a share above 0 and below 1, such as 2%, 0.02 or 1e-6.");
}

export function integerIn(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\s*\d+\s*$/.test(text) && Number(text) >= least && Number(text) <= most)
      return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export function formatSize(bytes: number): string {
  const step = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** step).toFixed(step === 0 ? 0 : 1)} ${SIZE_UNITS[step]}`;
}

export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(DURATIONS).findLast(([, size]) => size <= ms) ?? ["ms", 1];
  return `${Number((ms / size).toFixed(1))}${unit}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
