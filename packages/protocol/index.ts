export { checkAttributes } from "./attributes.js";
export { boundContentId, isBoundId } from "./bound-ids.js";
export type * as wire from "./generated/index.js";
export { GROUPS_PER_NODE } from "./groups.js";
export {
  checkBucketName,
  checkChunkRef,
  checkId,
  checkKey,
  checkKeyText,
  chunkName,
  conditionFailed,
  isAddress,
  isId,
  LAST_SEGMENT_ID,
  MAX_SEGMENT_BYTES,
  newId,
  objectName,
  parseChunkName,
  quote,
} from "./names.js";
export {
  isPackable,
  MAX_SHARED_PUTS,
  MAX_SHARED_TEXT_BYTES,
  STAND_IN_PLACEMENT,
  textBytes,
} from "./packs.js";
export { partChecksum, requestChecksum } from "./read-checksums.js";
export { MAX_REPORTS, planChecksum, planOf, statesOf } from "./repair-plans.js";
export { codecOf, type MessageCodec, messageCodec, serviceSchema } from "./schema.js";
export { looseWindows } from "./windows.js";
