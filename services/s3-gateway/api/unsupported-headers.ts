import type { Call } from "../call.js";
import { notImplemented, refuseUnless } from "../errors.js";
import { checkCannedAcl, OWNER } from "./acl.js";
import { isUnderstood } from "./understood.js";

const OTHER_STORAGE_CLASSES =
  /^(REDUCED_REDUNDANCY|\w+_IA|INTELLIGENT_TIERING|GLACIER(_IR)?|DEEP_ARCHIVE|OUTPOSTS|SNOW|EXPRESS_ONEZONE|FSX_\w+)$/;

/** Headers that ask for a feature, and the values that ask only for what already holds. */
const FEATURES: readonly (readonly [header: RegExp, holds?: RegExp])[] = [
  [/^x-amz-grant-full-control$/, new RegExp(`^id="?${OWNER.ID}"?$`)],
  [/^x-amz-(copy-source-)?server-side-encryption-bucket-key-enabled$/, /^false$/i],
  [/^x-amz-(copy-source-)?server-side-encryption/],
  [/^x-amz-tagging$/, /^$/],
  [/^x-amz-object-lock-legal-hold$/, /^OFF$/],
  [/^x-amz-bucket-object-lock-enabled$/, /^false$/i],
  [/^x-amz-object-ownership$/, /^BucketOwnerEnforced$/],
  [/^x-amz-bucket-namespace$/, /^global$/],
  [/^x-amz-storage-class$/, /^STANDARD$/],
];

/** No header that asks for something is silently ignored. */
export function refuseUnsupportedHeaders({ headers, exchange }: Call, operation: string): void {
  for (const [name, value] of headers) {
    if (name === "x-amz-acl") checkCannedAcl(value);
    if (/^x-amz-(source-)?expected-bucket-owner$/.test(name))
      refuseUnless(value === OWNER.ID, "AccessDenied", `every bucket's owner is ${OWNER.ID}`);
    if (name === "x-amz-storage-class" && value !== "STANDARD")
      refuseUnless(OTHER_STORAGE_CLASSES.test(value), "InvalidStorageClass", "use STANDARD");
    const feature = FEATURES.find(([header]) => header.test(name));
    const isMet = feature
      ? feature[1]?.test(value)
      : isUnderstood(exchange.request, operation, name);
    if (!isMet) throw notImplemented(`what ${name} asks for here`);
  }
}
