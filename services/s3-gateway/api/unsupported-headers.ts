import type { Call } from "../call.js";
import { notImplemented, refuseUnless } from "../errors.js";
import { checkCannedAcl, OWNER } from "./acl.js";
import { isUnderstood } from "./understood.js";

const OTHER_STORAGE_CLASSES =
  /^(REDUCED_REDUNDANCY|\w+_IA|INTELLIGENT_TIERING|GLACIER(_IR)?|DEEP_ARCHIVE|OUTPOSTS|SNOW|EXPRESS_ONEZONE|FSX_\w+)$/;

/** Headers, and the values with which they ask only for what already holds. */
const HARMLESS: readonly (readonly [header: RegExp, holds: RegExp])[] = [
  [/^x-amz-grant-full-control$/, new RegExp(`^id="?${OWNER.ID}"?$`)],
  [/^x-amz-(copy-source-)?server-side-encryption-bucket-key-enabled$/, /^(true|false)$/i],
  [/^x-amz-tagging$/, /^$/],
  [/^x-amz-object-lock-legal-hold$/, /^OFF$/],
  [/^x-amz-bucket-object-lock-enabled$/, /^false$/i],
  [/^x-amz-object-ownership$/, /^(BucketOwnerEnforced|BucketOwnerPreferred|ObjectWriter)$/],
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
    if (name === "x-amz-bucket-object-lock-enabled")
      refuseUnless(/^(true|false)$/i.test(value), "InvalidArgument", `${name} is true or false`);
    const isHarmless = HARMLESS.some(([header, holds]) => header.test(name) && holds.test(value));
    const isMet = isHarmless || isUnderstood(exchange.request, operation, name);
    if (!isMet) throw notImplemented(`what ${name} asks for here`);
  }
}
