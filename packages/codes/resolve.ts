import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { Code } from "./code.js";
import type { CodeStates } from "./construction.js";
import { MAX_PROGRAM_TERMS } from "./rules.js";
import { parseSpec } from "./spec.js";

export const DEFAULT_SPEC = "zigzag:k=4,r=2";

const codes = new LRUCache<string, Code>({
  max: 256,
  maxSize: MAX_PROGRAM_TERMS,
  sizeCalculation: (code) => 1 + code.encodeTermsBound,
});

/** Throws SpecError for a spec that is invalid, unsafe or too large. */
export function resolveCode(spec: string, states: CodeStates = new Map()): Code {
  const suffix = states.size === 0 ? "" : ` ${digestStates(states)}`;
  let code = codes.get(spec + suffix);
  if (!code) {
    const { family, settings, canonical } = parseSpec(spec);
    code = codes.get(canonical + suffix) ?? new Code(canonical, family.build(settings, states));
    codes.set(canonical + suffix, code);
    codes.set(spec + suffix, code);
  }
  return code;
}

function digestStates(states: CodeStates): string {
  const hash = createHash("sha256");
  for (const [chunk, state] of [...states].sort(([a], [b]) => a - b)) {
    hash.update(`${chunk} ${state.length} `).update(state);
  }
  return hash.digest("base64");
}
