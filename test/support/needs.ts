/** For tests that need a program which a contributor may lack. */
import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, it } from "vitest";

export function onPath(name) {
  return (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** Like `describe`. With a reason not to run, the tests are skipped, except in CI, where that fails. */
export function describeUnless(reason, name, fn) {
  if (!reason) return describe(name, fn);
  if (process.env.CI) return it(name, () => Promise.reject(new Error(`${name} ${reason}`)));
  // The default reporter counts skipped tests without naming them.
  process.stderr.write(`skipped: ${name} ${reason}\n`);
  return describe.skip(`${name} (${reason})`, fn);
}
