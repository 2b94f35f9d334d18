// The commands that the manual prints, for tests that run them.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./product.mjs";

/** Every block of shell commands of a page in docs/, in order, with the heading above it. */
export function shellBlocks(page) {
  const text = readFileSync(join(ROOT, "docs", page), "utf8");
  const blocks = [];
  let heading;
  // One pattern for both, so that a comment in a block is not taken for a heading.
  const parts = /^#+ ([^\n]*)|^```(\w*)\n(.*?)^```/gms;
  for (const [, title, language, commands] of text.matchAll(parts)) {
    heading = title ?? heading;
    if (language === "sh") blocks.push({ heading, commands });
  }
  return blocks;
}
