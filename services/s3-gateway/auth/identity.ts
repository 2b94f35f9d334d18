/** Who a request is from, by whichever kind of signature it has. */
import type { wire } from "../../../packages/protocol/index.js";
import { refuseUnless } from "../errors.js";
import { ALGORITHM, isPresigned, parseTime, readClaim, UNSIGNED_PAYLOAD } from "./claim.js";
import type { KeyCache } from "./keys.js";
import { SignatureChain, type SignedRequest } from "./signature.js";
import { checkSignatureV2, readClaimV2 } from "./signature-v2.js";

export interface Identity {
  /** Absent for an anonymous request, as are the next three. */
  readonly key?: wire.KeyRecord;
  readonly authType?: "REST-HEADER" | "REST-QUERY-STRING" | "POST";
  readonly version?: "AWS" | typeof ALGORITHM;
  readonly signedAtMs?: number;
  /** The body's SHA-256, or a word for how else the body is sent. */
  readonly payload: string;
  readonly signatures?: SignatureChain;
}

export interface Authority {
  readonly keys: KeyCache;
  readonly takesV2: boolean;
}

export function requireV2({ takesV2 }: Authority): void {
  refuseUnless(
    takesV2,
    "InvalidRequest",
    // Some clients look for these words, and then switch.
    `The authorization mechanism you have provided is not supported. Please use ${ALGORITHM}.`,
  );
}

/** `merged` has the x-amz- headers that a presigner moved into the query. */
export async function identify(
  authority: Authority,
  request: SignedRequest,
  merged: ReadonlyMap<string, string>,
): Promise<Identity> {
  const query = new Map(request.target.parameters);
  const authorization = merged.get("authorization") || undefined;
  const [linkV4, linkV2] = [
    isPresigned(query),
    query.has("AWSAccessKeyId") || query.has("Signature"),
  ];
  const ways = [authorization, linkV4, linkV2].filter(Boolean).length;
  refuseUnless(
    ways <= 1,
    "InvalidArgument",
    "give one signature: in the Authorization header, or in the query",
  );
  const payload = merged.get("x-amz-content-sha256") ?? UNSIGNED_PAYLOAD;
  if (ways === 0) return { payload };
  const authType = authorization ? "REST-HEADER" : "REST-QUERY-STRING";
  if (linkV2 || authorization?.startsWith("AWS ")) {
    requireV2(authority);
    const claim = readClaimV2(merged, query, Date.now());
    const key = await authority.keys.find(claim.keyId);
    checkSignatureV2(claim, key.secret, request, merged);
    return { key, authType, version: "AWS", signedAtMs: claim.signedAtMs, payload };
  }
  const claim = readClaim(request.headers, query, Date.now());
  const key = await authority.keys.find(claim.keyId);
  const signatures = new SignatureChain(claim, key.secret);
  signatures.checkRequest(request);
  return {
    key,
    authType,
    version: ALGORITHM,
    signedAtMs: parseTime(claim.time),
    payload: claim.payload,
    signatures,
  };
}
