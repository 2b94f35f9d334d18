// Imports run one way. Type-only imports, dynamic imports and C includes count too.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { ROOT } from "./support/product.mjs";

const TOPS = ["packages", "services"];
const IMPORT = /(?:\bfrom |\bimport\(|^import )"(\.[^"]*)"|^#include "([^"]*)"/gm;
/** What other packages may import. */
const ENTRY = /^\w+\/[\w-]+\/(index\.ts|serving\.ts|transfer\.ts|native\/\w+\.h)$/;

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const packageOf = (path) => path.split("/").slice(0, 2).join("/");

const imports = TOPS.flatMap((top) =>
  readdirSync(join(ROOT, top), { recursive: true }).map((path) => join(top, path)),
)
  .filter((path) => /\.(ts|c|h)$/.test(path) && !/\.test\.ts$|\/(generated|testing)\//.test(path))
  .flatMap((from) =>
    [...read(from).matchAll(IMPORT)].map(([, module, header]) => [
      from,
      join(dirname(from), module?.replace(/\.js$/, ".ts") ?? header),
    ]),
  );
const crossing = imports.filter(([from, to]) => packageOf(from) !== packageOf(to));
const listed = [
  ...read("docs/architecture.md").matchAll(/^\| `((?:packages|services)\/[\w-]+)`/gm),
];
const order = listed.map(([, folder]) => folder);

/** The two files or folders, side by side in one folder, that an import joins. */
function siblings([from, to]) {
  const [a, b] = [from.split("/"), to.split("/")];
  const depth = 1 + a.findIndex((name, i) => name !== b[i]);
  return [a, b].map((names) => names.slice(0, depth).join("/"));
}

function findCycle(edges) {
  const cleared = new Set();
  const visit = (node, trail) => {
    if (trail.includes(node)) return [...trail.slice(trail.indexOf(node)), node];
    if (cleared.has(node)) return undefined;
    for (const [from, to] of edges) {
      const cycle = from === node && visit(to, [...trail, node]);
      if (cycle) return cycle;
    }
    cleared.add(node);
  };
  return edges.map(([from]) => visit(from, [])).find(Boolean);
}

it("finds a cycle that only the folders make", () => {
  const edges = [
    ["s/api/a.ts", "s/page/b.ts"],
    ["s/page/c.ts", "s/api/d.ts"],
  ];
  expect(findCycle(edges)).toBeUndefined();
  expect(findCycle(edges.map(siblings))).toEqual(["s/api", "s/page", "s/api"]);
});

it("has no cycle among the files and folders of any package", () => {
  const within = imports.filter(([from, to]) => packageOf(from) === packageOf(to));
  expect(within.length).toBeGreaterThan(500);
  expect(findCycle(within.map(siblings))).toBeUndefined();
});

it("lists every package in docs/architecture.md", () => {
  const folders = TOPS.flatMap((top) =>
    readdirSync(join(ROOT, top)).map((name) => join(top, name)),
  );
  expect(order.toSorted()).toEqual(folders.sort());
});

it("has each package import only from those above it in that list, and no service from another", () => {
  const place = (path) => order.indexOf(packageOf(path));
  const isWrong = (pair) =>
    place(pair[0]) < place(pair[1]) || pair.every((path) => path.startsWith("services/"));
  expect(crossing.length).toBeGreaterThan(100);
  expect(crossing.filter(isWrong)).toEqual([]);
});

it("reaches another package only through its entry files", () => {
  expect(crossing.filter(([, to]) => !ENTRY.test(to))).toEqual([]);
});
