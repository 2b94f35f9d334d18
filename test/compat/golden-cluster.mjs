// What every golden cluster holds, in its bucket "golden".
import { seededBytes } from "../support/random.mjs";

export const GOLDEN_OBJECTS = new Map(
  [0, 100, 70_000].map((size) => [`é/${size}`, seededBytes(size, size)]),
);
/** From version 2 on, the bucket "packed" holds these in one pack. The copy's source is deleted. */
export const GOLDEN_PACKED = new Map(["a", "b", "copy"].map((key) => [key, seededBytes(key, 500)]));
/** And the bucket "long" has these empty objects, whose records are enough to split the journal. */
export const GOLDEN_LONG = {
  keys: Array.from({ length: 45 }, (_, i) => `k${10 + i}`),
  options: { metadata: { note: "x".repeat(8000) } },
};
/** And the bucket "rules" has these rules, and these versions of "k" below a delete marker. */
export const GOLDEN_RULES = {
  bucket: {
    ...{ versioning: "enabled", lock: { mode: "compliance", years: 100 }, encrypt: true },
    ...{ tags: { é: "ü" }, lifecycle: [{ id: "a", prefix: "other", expireDays: 1 }] },
    policy: JSON.stringify({
      Statement: { Effect: "Allow", Principal: "*", Action: "s3:ListBucket", Resource: "*" },
    }),
  },
  versions: [
    { bytes: seededBytes("old", 70_000), rules: { tags: { a: "b" }, legalHold: true } },
    { bytes: seededBytes("new", 100), customerKey: Buffer.alloc(32, 1) },
  ],
  masterKey: "golden".repeat(6),
};
export const GOLDEN_KEY = {
  id: "GOLDEN0000000000",
  secret: "0".repeat(40),
  grants: [{ bucket: "golden", right: "READ" }],
};
