export { combinations, groupBy, range } from "./algebra/sets.js";
export { cutSetBound, cutSetDownload } from "./bound.js";
export type { Code, DataCopy } from "./code.js";
export type { CodeStates, Family } from "./construction.js";
export { CODE_GENERATION, generationOf } from "./generation.js";
export { tailsOf, type Window } from "./lower.js";
export type { Plan, RepairPlan, Source } from "./plan.js";
export { countOperations, diskBytes, downloadBytes, messageBytes } from "./plan.js";
export {
  type Costs,
  overheadOf,
  type Profile,
  profileCode,
  type Spread,
  sampleChunks,
} from "./profile.js";
export { completeNeeds, leastNodes, type Needs, rankCodes } from "./rank.js";
export { families } from "./registry.js";
export { DEFAULT_SPEC, resolveCode } from "./resolve.js";
export {
  MAX_ALPHA,
  MAX_CHUNKS,
  MAX_PROGRAM_TERMS,
  MAX_STRIPE_SYMBOLS,
  SpecError,
} from "./rules.js";
export { specOfShape } from "./shaped-spec.js";
export { bestOfShape, parseSpec } from "./spec.js";
