/**
 * Vajha et al., "Clay Codes: Moulding MDS Codes to Yield an MSR Code" (FAST 2018): its pairwise
 * coupling, layered decoding, shortening, and repair of one chunk or several. The paper leaves the
 * layers' code and the coupling constant open; layers.ts fixes them.
 */
import { range, split } from "../algebra/sets.js";
import {
  type Construction,
  defineFamily,
  type Family,
  type RepairScheme,
} from "../construction.js";
import { MAX_ALPHA, requireSize, rule } from "../rules.js";
import { Grid, type Shape } from "./grid.js";
import { completeStripe, regenerateChunks } from "./layers.js";

export const clay: Family = defineFamily<{ k: number; r: number; d?: number }, Shape>({
  name: "clay",
  summary: "Clay: the storage of Reed-Solomon, and every repair at the bound on network and disk",
  paper: 'Vajha et al., "Clay Codes: Moulding MDS Codes to Yield an MSR Code"',
  parameters: [
    { name: "k", about: "data chunks" },
    { name: "r", about: "parity chunks" },
    { name: "d", about: "helpers in a repair; default k+r-1", optional: true },
  ],
  presets: ["clay:k=4,r=2", "clay:k=6,r=3", "clay:k=10,r=4", "clay:k=10,r=4,d=12"],
  settle({ k, r, d = k + r - 1 }) {
    rule(k >= 1, "k must be at least 1");
    rule(r >= 2, "r must be at least 2, since a repair needs more than k helpers");
    rule(d > k, "d must be at least k+1, or a repair saves nothing");
    rule(d < k + r, "d must be at most k+r-1, the chunks that survive a loss");
    const grid = new Grid({ k, r, d });
    const { q, groups, alpha } = grid;
    rule(
      alpha <= MAX_ALPHA,
      `a chunk may have at most ${MAX_ALPHA} symbols a stripe, and this has (d-k+1)^⌈n/(d-k+1)⌉ = ${q}^${groups}`,
    );
    // The largest plan decodes and then encodes.
    requireSize({ n: k + r, alpha, terms: 2 * termsToComplete(grid) });
    return { k, r, d };
  },
  build,
});

/** Two terms a place, and one product, in each layer. */
function termsToComplete({ alpha, places, r }: Grid): number {
  return alpha * (2 * places + r * (places - r));
}

function build(shape: Shape): Construction {
  const { k, r, d } = shape;
  const grid = new Grid(shape);
  return {
    n: k + r,
    k,
    d,
    dataSymbols: k * grid.alpha,
    size: { alpha: grid.alpha, encodeTerms: termsToComplete(grid) },
    encode: (builder, data) =>
      completeStripe(builder, grid, new Map(split(data, grid.alpha).entries())),
    decode: (builder, chunks) => completeStripe(builder, grid, chunks).slice(0, k).flat(),
    repair: (lost, available) => repairScheme(grid, d, lost, available),
  };
}

/** A chunk that is absent from a lost chunk's group is repaired with it, and then thrown away. */
function repairScheme(
  grid: Grid,
  d: number,
  lost: readonly number[],
  available: readonly number[],
): RepairScheme | undefined {
  const groupOf = (chunk: number): number => grid.groupOf(grid.placeOf(chunk));
  const groups = [...new Set(lost.map(groupOf))];
  const members = range(grid.k + grid.r).filter((chunk) => groups.includes(groupOf(chunk)));
  const required = members.filter((chunk) => available.includes(chunk));
  const targets = members.filter((chunk) => !available.includes(chunk));
  // A layer has r checks. A target's group takes q of them, and each other chunk that does not help
  // takes one, so the group with the fewest targets decides how many must help.
  const fewest = Math.min(
    ...groups.map((group) => targets.filter((chunk) => groupOf(chunk) === group).length),
  );
  const count = Math.max(d + 1 - fewest, required.length);
  const places = targets.map((chunk) => grid.placeOf(chunk));
  let symbols = 0;
  for (const layer of grid.layersMarking(places)) {
    const [first, ...more] = targets.filter((_, i) => grid.marks(layer, places[i]));
    // Where a layer marks one target alone, its group's symbols serve only to rebuild that target.
    const unwanted = more.length === 0 && !lost.includes(first);
    const idle = unwanted ? required.filter((chunk) => groupOf(chunk) === groupOf(first)) : [];
    symbols += count - idle.length;
  }
  // With k = 1 the repair of one chunk ties with a decode, and released helpers regenerate it.
  const worthwhile = targets.length === 1 || symbols < grid.k * grid.alpha;
  if (available.length < count || !worthwhile) return undefined;
  const helpers = [...new Set([...required, ...available])].slice(0, count).sort((a, b) => a - b);
  return {
    helpers,
    rebuild(builder, messages) {
      const given = new Map(helpers.map((helper, i) => [helper, messages[i]]));
      const found = regenerateChunks(builder, grid, places, given);
      return lost.map((chunk) => found[grid.placeOf(chunk)]);
    },
  };
}
