import { dirname, extname } from "node:path";

/** The folder that holds regrow's package.json, whether this runs from source or from dist/. */
export function packageRoot(): string {
  const abovePackages = dirname(dirname(__dirname));
  return extname(__filename) === ".ts" ? abovePackages : dirname(abovePackages);
}
