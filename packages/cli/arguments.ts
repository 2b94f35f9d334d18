/** The arguments that several commands take. */
import { readFileSync } from "node:fs";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { sdk } from "../client/index.js";
import type { Place } from "./place.js";
import { parseDuration } from "./units.js";

export function withKey(command: Command, place: Place): Place {
  const recurses = command.options.some(({ long }) => long === "--recursive");
  if (place.key === "") {
    const whole = recurses ? "; for all that is in the bucket, use --recursive" : "";
    command.error(`name an object as BUCKET/KEY, and not just ${place.bucket}${whole}`);
  }
  return place;
}

export function parsePair(
  text: string,
  earlier: Record<string, string> = {},
): Record<string, string> {
  const equals = text.indexOf("=");
  if (equals < 1) throw new InvalidArgumentError("Write NAME=VALUE.");
  return { ...earlier, [text.slice(0, equals)]: text.slice(equals + 1) };
}

export function parseSwitch(text: string): boolean {
  if (text === "on" || text === "off") return text === "on";
  throw new InvalidArgumentError("Write on or off.");
}

export function parseRetention(text: string): { mode: sdk.RetentionMode; until: Date } {
  const [, mode, when = ""] = /^(governance|compliance):(.+)$/.exec(text) ?? [];
  if (!mode)
    throw new InvalidArgumentError("Write governance: or compliance:, and then 30d or 2030-01-31.");
  const isDate = /^\d{4}-\d\d-\d\d(T[\d:.]+Z)?$/.test(when);
  const until = new Date(isDate ? when : Date.now() + parseDuration(when));
  if (!(until.getTime() > Date.now()))
    throw new InvalidArgumentError("The date must be in the future.");
  return { mode: mode as sdk.RetentionMode, until };
}

export function readArgumentFile(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new InvalidArgumentError(`${(error as Error).message}.`);
  }
}

export function versionOption(): Option {
  return new Option("--version-id <id>", "one that `regrow ls --versions` shows").conflicts(
    "recursive",
  );
}

export function customerKeyOption(): Option {
  const about =
    "the object's own key, which the cluster never sees: 32 bytes, or 64 hexadecimal digits";
  return new Option("--customer-key-file <path>", about).argParser((path) => {
    const bytes = readArgumentFile(path);
    const text = bytes.toString().trim();
    if (/^[0-9a-f]{64}$/i.test(text)) return Buffer.from(text, "hex");
    if (bytes.length === 32) return bytes;
    throw new InvalidArgumentError("The file must hold 32 bytes, or 64 hexadecimal digits.");
  });
}

export function dryRunOption(): Option {
  return new Option("-n, --dry-run", "say what would be done, and change nothing");
}
