export { Access, type Caller, NO_RULES, type Request } from "./access.js";
export { type Action, onVersion, RIGHT_OF } from "./actions.js";
export { RULES_LEASE_MS, RulesCache } from "./cache.js";
export { isIn, parseNetworks } from "./conditions.js";
export {
  checkLifecycle,
  currentExpiry,
  DAY_MS,
  type Expiry,
  MAX_KEPT_VERSIONS,
  markerExpiry,
  oldVersionExpiry,
  sweptPrefixes,
  uploadExpiry,
} from "./lifecycle.js";
export { checkLock, defaultRetention, requireMayRetain, whyLocked } from "./lock.js";
export {
  BUCKET_PARTS,
  type BucketPart,
  bucketAction,
  changedRules,
  checkObjectRules,
  checkParts,
  NO_OBJECT_RULES,
  NOT_UPGRADED,
  OBJECT_PARTS,
  type ObjectPart,
  objectAction,
  pickParts,
  putRequests,
  settingRequest,
  unlessEmpty,
} from "./parts.js";
export { MAX_POLICY_BYTES, parsePolicy } from "./policy.js";
export { checkTags } from "./tags.js";
