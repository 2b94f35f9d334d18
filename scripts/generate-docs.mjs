// Writes the parts of the docs that are computed from the codes. With --check it only compares.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { drawTradeoff } from "./tradeoff-plot.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const require = createRequire(import.meta.url);
const codes = require(join(root, "dist/packages/codes/index.js"));
const { describeProfile, describeRanking } = require(
  join(root, "dist/packages/cli/code-report.js"),
);

const COMPARED = [
  "rs:k=4,r=2",
  "zigzag:k=4,r=2",
  "clay:k=4,r=2",
  "zdr:k=4,r=2,variant=2",
  "p-code:n=6",
  "rs:k=10,r=4",
  "less:k=10,r=4",
  "lrc:k=10,l=2,g=2",
  "clay:k=10,r=4",
  "rs:k=3,r=3",
  "pm-msr:n=6,k=3,d=5",
  "basic-msr:n=6,k=3,d=5",
  "pm-mbr:n=6,k=3,d=5",
];
const PLOTTED_SHAPES = [
  { n: 6, k: 3 },
  { n: 12, k: 9 },
];
const EXAMPLE_NEEDS = { nodes: 12, tolerate: 3, maxOverhead: 1.5 };

const read = (path) => (existsSync(join(root, path)) ? readFileSync(join(root, path), "utf8") : "");
const profileOf = (spec) => codes.profileCode(codes.resolveCode(spec));
const figure = (value) => String(Number(value.toFixed(2)));
const fenced = (command, text) => `\`\`\`\n$ ${command}\n${text}\n\`\`\``;

function table(heading, rows) {
  const line = (cells) => `| ${cells.join(" | ")} |`;
  return [heading, heading.map(() => "---"), ...rows].map(line).join("\n");
}

/** The page that gives the form of the family's spec, as in `clay:k=,r=`. */
function pageOf({ name }) {
  const form = new RegExp(`[\`\\s]${name}:[a-z]=[,\`]`);
  const page = readdirSync(join(root, "docs/codes"))
    .sort()
    .find((file) => form.test(read(`docs/codes/${file}`)));
  if (!page) throw new Error(`no page under docs/codes gives the form of a ${name} spec`);
  return `codes/${page}`;
}

function familyTable() {
  const rows = codes.families.map((family) => {
    const { overhead, tolerance, repair, k } = profileOf(family.presets[0]);
    return [
      `[\`${family.presets[0]}\`](${pageOf(family)})`,
      ...[overhead, tolerance, repair.download.mean, k].map(figure),
      family.summary,
      family.paper,
    ];
  });
  return table(["Typical spec", "Overhead", "Survives", "Download", "k", "About", "Paper"], rows);
}

function comparison() {
  const rows = COMPARED.map((spec) => {
    const { overhead, tolerance, repair, encodeOperations, alpha, update } = profileOf(spec);
    const { download, disk, reads } = repair;
    const figures = [overhead, tolerance, download.mean, disk.mean, disk.worst, reads.mean];
    return [`\`${spec}\``, ...[...figures, encodeOperations, alpha, update.mean].map(figure)];
  });
  const heading = "Code,Overhead,Survives,Download,Disk,Worst disk,Reads,Encode,Symbols,Update";
  return table(heading.split(","), rows);
}

function limits() {
  return table(
    ["At most", "Of"],
    [
      [codes.MAX_CHUNKS, "chunks"],
      [codes.MAX_ALPHA, "symbols of one chunk in a stripe"],
      [codes.MAX_STRIPE_SYMBOLS, "symbols of all chunks in a stripe"],
      [codes.MAX_PROGRAM_TERMS, "terms in one plan, by the family's estimate"],
    ].map(([value, what]) => [value.toLocaleString("en-US"), what]),
  );
}

function panelOf({ n, k }) {
  const points = codes.families.flatMap((family) => {
    const spec = codes.specOfShape(family, n, k);
    const code = spec && codes.resolveCode(spec);
    if (!code || code.n !== n || code.tolerance !== n - k) return [];
    const { overhead, repair } = codes.profileCode(code);
    return [{ name: family.name, overhead, download: repair.download.mean }];
  });
  return { n, k, points, bound: (overhead) => codes.cutSetDownload(k, n - 1, overhead / n) };
}

/** Replaces what lies between `<!-- generated: NAME -->` and `<!-- end -->`. */
function fill(path, sections) {
  let text = read(path);
  for (const [name, body] of Object.entries(sections)) {
    const place = new RegExp(`(<!-- generated: ${name} -->).*?(<!-- end -->)`, "s");
    if (!place.test(text)) throw new Error(`${path} has no place for "${name}"`);
    text = text.replace(place, (_, start, end) => `${start}\n\n${body}\n\n${end}`);
  }
  return [path, text];
}

const { nodes, tolerate, maxOverhead } = EXAMPLE_NEEDS;
const stale = [
  fill("docs/codes.md", { families: familyTable(), limits: limits() }),
  fill("docs/choosing-a-code.md", {
    comparison: comparison(),
    profile: fenced(
      `regrow codes ${codes.DEFAULT_SPEC}`,
      describeProfile(profileOf(codes.DEFAULT_SPEC)),
    ),
    ranking: fenced(
      `regrow codes --nodes ${nodes} --tolerate ${tolerate} --max-overhead ${maxOverhead}`,
      describeRanking(EXAMPLE_NEEDS, codes.rankCodes(EXAMPLE_NEEDS)),
    ),
  }),
  ["docs/images/tradeoff.svg", drawTradeoff(PLOTTED_SHAPES.map(panelOf))],
].filter(([path, text]) => read(path) !== text);

for (const [path, text] of stale) {
  if (process.argv.includes("--check")) {
    console.error(`${path} is stale: run npm run build && node scripts/generate-docs.mjs`);
    process.exitCode = 1;
  } else writeFileSync(join(root, path), text);
}
