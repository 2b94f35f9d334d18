/**
 * Huang et al., "Erasure Coding in Windows Azure Storage" (USENIX ATC 2012). The paper gives
 * coefficients for two groups and two global parities. Other shapes split one parity of a
 * Reed-Solomon code among the groups.
 */
import { inverse, matrix, product } from "../algebra/matrix.js";
import { countCombinations, range } from "../algebra/sets.js";
import {
  type Construction,
  defineFamily,
  type Family,
  type RepairScheme,
} from "../construction.js";
import { requireSize, rule } from "../rules.js";
import { Parities, type Shape } from "./parities.js";

/**
 * For a segment that has lost a chunk, `Code.margin` may try every set of g+1 further losses, and
 * looks at n chunks for each. Lowering the bound would refuse the specs of stored data.
 */
const MAX_MARGIN_WORK = 1_000_000;

export const lrc: Family = defineFamily<Shape>({
  name: "lrc",
  summary: "Locally repairable: a data chunk is the XOR of its small group; not MDS",
  paper: 'Huang et al., "Erasure Coding in Windows Azure Storage"',
  parameters: [
    { name: "k", about: "data chunks" },
    {
      name: "l",
      about: "local groups, each with a parity",
      preferred: (n, k, tolerance) => [n - k - fewestGlobals(n - k, tolerance)],
    },
    {
      name: "g",
      about: "global parities",
      preferred: (n, k, tolerance) => [fewestGlobals(n - k, tolerance)],
    },
  ],
  presets: ["lrc:k=12,l=2,g=2", "lrc:k=10,l=2,g=2"],
  settle({ k, l, g }) {
    rule(l >= 2, "l must be at least 2, or no repair is local");
    rule(k >= l, "k must be at least l, for each group to have a data chunk");
    rule(g >= 1, "g must be at least 1");
    const n = k + l + g;
    requireSize({ n, alpha: 1, terms: k * (l + 2 * g + 1) });
    rule(
      n * countCombinations(n - 1, g + 1) <= MAX_MARGIN_WORK,
      `the shape has too many losses to try for a segment's margin: n·C(n-1,g+1) must be at most ${MAX_MARGIN_WORK}`,
    );
    return { k, l, g };
  },
  build,
});

/** Every parity that the tolerance does not need is better spent on smaller groups. */
function fewestGlobals(parities: number, tolerance: number): number {
  return Math.max(1, Math.min(tolerance - 1, parities - 2));
}

function build(shape: Shape): Construction {
  const { k, l, g } = shape;
  const n = k + l + g;
  const parities = new Parities(shape);
  const { rows } = parities;
  const localSets = parities.groups.map((chunks, group) => [...chunks, k + group]);
  return {
    n,
    k,
    // The cut-set bound for fewer helpers assumes that any will do, and a local repair picks its own.
    d: n - 1,
    dataSymbols: k,
    encode: (builder, data) => [...data, ...builder.apply(rows, data)].map((value) => [value]),
    decode(builder, chunks) {
      const given = [...chunks.keys()];
      const lost = range(k).filter((chunk) => !chunks.has(chunk));
      const used = given.filter((chunk) => chunk >= k);
      const solve = inverse(matrix(lost.length, lost.length, (i, j) => rows[used[i] - k][lost[j]]));
      // Row i is parity used[i] less the surviving data, over the chunks given.
      const syndromes = matrix(lost.length, k, (i, j) =>
        given[j] < k ? rows[used[i] - k][given[j]] : Number(given[j] === used[i]),
      );
      const solved = builder.apply(product(solve, syndromes), [...chunks.values()].flat());
      return range(k).map((chunk) => chunks.get(chunk)?.[0] ?? solved[lost.indexOf(chunk)]);
    },
    decodeSet: (available) => [
      ...available.filter((chunk) => chunk < k),
      ...(parities.needed(available) as number[]),
    ],
    partial: {
      tolerance: g + 1,
      canRecover: (available) => parities.needed(available) !== undefined,
    },
    repair: (lost, available) => localRepair(localSets, lost, available),
  };
}

/** The chunks of a local set add up to zero, so each is the XOR of the others. */
function localRepair(
  localSets: readonly (readonly number[])[],
  lost: readonly number[],
  available: readonly number[],
): RepairScheme | undefined {
  const others: number[][] = [];
  for (const chunk of lost) {
    const rest = localSets.find((set) => set.includes(chunk))?.filter((other) => other !== chunk);
    if (!rest?.every((other) => available.includes(other))) return undefined;
    others.push(rest);
  }
  const helpers = others.flat().sort((a, b) => a - b);
  return {
    helpers,
    rebuild: (builder, messages) =>
      others.map((rest) => [builder.xor(rest.map((chunk) => messages[helpers.indexOf(chunk)][0]))]),
  };
}
