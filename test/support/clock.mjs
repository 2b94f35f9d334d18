// Gives a service a time of day that a test can step while it runs.
import { renameSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const PRELOAD = fileURLToPath(new URL("shifted-clock.cjs", import.meta.url));

/** A service that is started with `env` keeps this clock. The shift is kept in the file at `path`. */
export function newClock(path) {
  const shift = (ms) => {
    writeFileSync(`${path}.new`, String(ms));
    renameSync(`${path}.new`, path);
  };
  shift(0);
  return { env: { NODE_OPTIONS: `--require "${PRELOAD}"`, CLOCK_SHIFT_FILE: path }, shift };
}
