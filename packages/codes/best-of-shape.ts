/** Chooses the code that the shorthand K+R stands for. */
import { LRUCache } from "lru-cache";
import { range } from "./algebra/sets.js";
import { clay } from "./clay/index.js";
import { Code } from "./code.js";
import type { Construction, Family, Settings } from "./construction.js";
import { less } from "./less/index.js";
import { countOperations, downloadBytes } from "./plan.js";
import { reedSolomon } from "./rs/index.js";
import { SpecError } from "./rules.js";
import { zigzagFamilies } from "./zigzag/index.js";

/** It leaves a symbol of a full stripe 16 KiB, so that a helper's reads are not scattered. */
const MAX_DATA_SYMBOLS = 256;

export interface Choice {
  readonly family: Family;
  readonly settings: Settings;
}

interface Candidate extends Choice {
  readonly construction: Construction;
}

/** Cached, because a choice plans the repair of every chunk of each candidate. */
const choices = new LRUCache<string, Choice>({ max: 1024 });

/** Throws SpecError for a shape that even Reed-Solomon does not have. */
export function chooseForShape(k: number, r: number): Choice {
  const key = `${k}+${r}`;
  let choice = choices.get(key);
  if (!choice) {
    reedSolomon.settle({ k, r });
    const { family, settings } = cheapest(candidatesFor(k, r));
    choice = { family, settings };
    choices.set(key, choice);
  }
  return choice;
}

function candidatesFor(k: number, r: number): Candidate[] {
  const [zigzag] = zigzagFamilies;
  // Zigzag repairs for less the fewer chunks share a vector, but then has more symbols.
  const sharings = range(1, k + 1).map((s) => ({ k, r, s }));
  return [
    firstThatFits(reedSolomon, [{ k, r }]),
    firstThatFits(zigzag, sharings),
    firstThatFits(clay, [{ k, r }]),
    firstThatFits(less, [{ k, r }]),
  ].filter((candidate) => candidate !== undefined);
}

function firstThatFits(family: Family, options: readonly Settings[]): Candidate | undefined {
  for (const given of options) {
    try {
      const settings = family.settle(given);
      const construction = family.build(settings, new Map());
      if (construction.dataSymbols <= MAX_DATA_SYMBOLS) return { family, settings, construction };
    } catch (error) {
      if (!(error instanceof SpecError)) throw error;
    }
  }
  return undefined;
}

function cheapest(candidates: readonly Candidate[]): Candidate {
  if (candidates.length === 1) return candidates[0];
  const measured = candidates.map((candidate) => ({ candidate, ...measure(candidate) }));
  measured.sort((a, b) => a.download - b.download || a.encodeOperations - b.encodeOperations);
  return measured[0].candidate;
}

/** Each figure is one division of whole numbers, so equal costs compare as equal. */
function measure({ family, construction }: Candidate) {
  const code = new Code(family.name, construction);
  const chunks = range(code.n);
  let symbols = 0;
  for (const lost of chunks) {
    // A decode is slow to plan, and in an MDS code always downloads as much as the data.
    const regenerates = construction.repair?.([lost], chunks.toSpliced(lost, 1));
    symbols += regenerates ? downloadBytes(code.planSoleRepair(lost), 1) : code.dataSymbols;
  }
  return {
    download: symbols / code.storedSymbols,
    encodeOperations: countOperations(code.encodeProgram).terms / code.dataSymbols,
  };
}
