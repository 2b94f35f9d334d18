/** Logs each administrative call, with who made it and how it ended. */
import { isKeyId, type Principal } from "../../../packages/credentials/index.js";
import { asRegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import { type Logger, logAct } from "../../../packages/telemetry/index.js";

/** What to log of a request, which must leave out its secrets. False if the call is no such act. */
type Describe = (request: never) => object | false;

const bucketNamed = ({ name }: { name: string }): object => ({ bucket: name });
const versionNamed = ({ bucket, key, contentId, bypassGovernance }: VersionRequest): object => ({
  bucket,
  key,
  version: contentId,
  bypassGovernance,
});
type VersionRequest = wire.SetObjectRulesRequest | wire.DeleteObjectRequest;

const ACTS: Readonly<Record<string, Describe>> = {
  CreateBucket: ({ name, code }: wire.CreateBucketRequest) => ({ bucket: name, code }),
  DeleteBucket: bucketNamed,
  RecodeBucket: ({ name, code }: wire.RecodeBucketRequest) => ({ bucket: name, code }),
  SetBucketCors: bucketNamed,
  SetBucketRules: ({ name, parts, rules }: wire.SetBucketRulesRequest) => ({
    bucket: name,
    ...valuesOf(rules, parts),
  }),
  SetBucketQuota: ({ name, quotaBytes }: wire.SetBucketQuotaRequest) => ({
    bucket: name,
    quotaBytes,
  }),
  Compact: ({ bucket, mark }: wire.CompactRequest) => mark && { bucket },
  SetObjectRules: (request: wire.SetObjectRulesRequest) =>
    request.parts.some((part) => part !== "tags") && {
      ...versionNamed(request),
      ...valuesOf(request.rules, request.parts),
    },
  DeleteObject: (request: wire.DeleteObjectRequest) =>
    request.bypassGovernance && versionNamed(request),
  UpdateSettings: (request: wire.UpdateSettingsRequest) => {
    const given = Object.entries({ ...request, requestScrub: request.requestScrub || undefined });
    const changes = given.filter(([, value]) => value !== undefined);
    return changes.length > 0 && Object.fromEntries(changes);
  },
  SetNodeDuty: ({ nodeId, duty }: wire.SetNodeDutyRequest) => ({ nodeId, duty }),
  ApproveRepair: () => ({}),
  Recover: ({ force, from }: wire.RecoverRequest) => ({ force, from }),
  CreateKey: ({ id, name, grants }: wire.KeyRecord) => ({ keyId: withoutSecret(id), name, grants }),
  RevokeKey: ({ id }: wire.KeyRequest) => ({ keyId: withoutSecret(id) }),
  RotateMasterKey: ({ force }: wire.RotateMasterKeyRequest) => ({ force }),
};

function valuesOf(rules: object | null, parts: readonly string[]): object {
  return Object.fromEntries(Object.entries(rules ?? {}).filter(([part]) => parts.includes(part)));
}

/** A caller may give a whole token, or its secret, where an id belongs. */
function withoutSecret(id: string): string {
  return isKeyId(id) ? id : "(not a key's id)";
}

function nameOf(principal: Principal): string {
  return principal.kind === "key" ? `key ${principal.id}` : principal.kind;
}

type Handler = (request: never, call: CallContext) => Promise<unknown>;

export function audited<Service extends object>(log: Logger, handlers: Service): Service {
  const wrap = (act: string, handler: Handler): Handler => {
    return async (request, call) => {
      const target = ACTS[act](request);
      if (!target) return handler(request, call);
      // Taken first, because a caller that has hung up has no address.
      const caller = { who: nameOf(call.principal), from: call.origin?.().address };
      const record = (outcome: string): void =>
        logAct(log, { act, ...caller, requestId: call.requestId, target, outcome });
      try {
        const response = await handler(request, call);
        // A call that only learnt the rules' revision changed nothing, and will be made again.
        if (!(response as Partial<wire.SetRulesResponse>).otherRevision) record("OK");
        return response;
      } catch (error) {
        record(asRegrowError(error).code);
        throw error;
      }
    };
  };
  const entries = Object.entries(handlers).map(([act, handler]) => [
    act,
    act in ACTS ? wrap(act, handler) : handler,
  ]);
  return Object.fromEntries(entries);
}
