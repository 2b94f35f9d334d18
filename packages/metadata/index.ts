export { MAX_CALL_BYTES, MAX_PENDING_BYTES, MAX_PENDING_CALLS } from "./limits.js";
export { describeLocation } from "./location.js";
export { openMetadata } from "./open.js";
export type { MetadataOptions, MetadataTls } from "./options.js";
export type { Batch, Change, Condition, Entry, MetadataStore, ServerFigures } from "./store.js";
export {
  appendedKey,
  MAX_ITEMS,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  MetadataError,
  mayContinue,
  RANGE_BYTES,
} from "./store.js";
