import { readFileSync } from "node:fs";
import { dirname, extname, join } from "node:path";

/** The folder that holds regrow's package.json, whether this runs from source or from dist/. */
export function packageRoot(): string {
  const abovePackages = dirname(dirname(__dirname));
  return extname(__filename) === ".ts" ? abovePackages : dirname(abovePackages);
}

let version: string | undefined;

/** Read once, so that a process goes on naming its own release after the files are replaced. */
export function packageVersion(): string {
  version ??= JSON.parse(readFileSync(join(packageRoot(), "package.json"), "utf8")).version;
  return version as string;
}
