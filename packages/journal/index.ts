/**
 * The rules of the journal, without I/O; docs/architecture.md gives the design. They speak of one
 * log and its keepers, and know nothing of keys, so each range of keys could have a log of its own.
 */
export {
  type Copy,
  type Decision,
  decideRecovery,
  type Member,
  possibleSuccessors,
} from "./choice.js";
export { continues, extendLineage, headOf, type Mark, surelyContinues } from "./lineage.js";
export { DEFAULT_TOLERANCE, heldThrough, keepersFor, majority, mayBeMissing } from "./quorum.js";
