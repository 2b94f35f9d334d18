/** What a client must know of a bucket before it puts: whether to encrypt, and whether it may. */
import { hasErrorCode } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { type CoordinatorLink, type LinkOptions, ObjectsService } from "../rpc/index.js";
import { Access, type BucketPart, RulesCache } from "../rules/index.js";

export interface BucketState extends Omit<wire.GetBucketRulesResponse, "rules"> {
  /** Of the parts that were asked for. */
  readonly access: Access;
}

export function bucketStates(
  link: CoordinatorLink,
  parts: BucketPart[],
  options: LinkOptions,
): RulesCache<BucketState> {
  return new RulesCache(async (name, last) => {
    const request = { name, parts, knownRevision: last?.revision };
    try {
      const { rules, ...rest } = await link.call(ObjectsService.GetBucketRules, request, options);
      return {
        ...rest,
        access: last?.revision === rest.revision ? last.access : new Access(name, rules),
      };
    } catch (error) {
      // A coordinator of the first release has no such call, and runs only where there are no rules.
      if (!hasErrorCode(error, "UNSUPPORTED_FORMAT") || last?.upgraded) throw error;
      return { revision: "", upgraded: false, keyringObstacle: "", access: new Access(name, null) };
    }
  });
}
