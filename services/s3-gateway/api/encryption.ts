/** SSE-S3 and SSE-C: their headers, and a bucket's default. The SDK does the encrypting. */
import { createHash } from "node:crypto";
import { KEY_BYTES, newEncryption, withCustomerKey } from "../../../packages/encryption/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { notImplemented, refusedAs, refuseUnless } from "../errors.js";
import type { Headers } from "../http/exchange.js";
import { malformed } from "../xml/reader.js";
import { result } from "../xml/writer.js";
import { requireSet, requireUpgraded, setRules } from "./settings.js";

export const SSE = "x-amz-server-side-encryption";
const SOURCE_SSE = "x-amz-copy-source-server-side-encryption";
const ALGORITHM = "AES256";
const LOOPBACK = /^(127\.[\d.]+|::1)$/;

function checkAlgorithm(name: string): void {
  if (name.startsWith("aws:kms")) throw notImplemented("KMS");
  refuseUnless(name === ALGORITHM, "InvalidArgument", `the only encryption is ${ALGORITHM}`);
}

function requireKeyring(call: Call): void {
  requireUpgraded(call);
  const { keyringObstacle } = call.gate.stateOf(call.bucket);
  refuseUnless(!keyringObstacle, "NotImplemented", `cannot encrypt: ${keyringObstacle}`);
}

export function customerKeyIn({ headers, gate }: Call, ofSource = false): Buffer | undefined {
  const prefix = `${ofSource ? SOURCE_SSE : SSE}-customer-`;
  const given = ["algorithm", "key", "key-md5"].map((name) => headers.get(prefix + name));
  if (given.every((value) => value === undefined)) return undefined;
  const [algorithm, text, md5] = given;
  refuseUnless(
    algorithm && text && md5,
    "InvalidArgument",
    `give ${prefix}algorithm, -key and -key-MD5 together`,
  );
  refuseUnless(
    algorithm === ALGORITHM,
    "InvalidEncryptionAlgorithmError",
    `the only encryption is ${ALGORITHM}`,
  );
  const { secure, address } = gate.origin;
  refuseUnless(
    secure || LOOPBACK.test(address),
    "InvalidArgument",
    "a customer's key must be sent over HTTPS",
  );
  const key = Buffer.from(text, "base64");
  refuseUnless(
    key.length === KEY_BYTES,
    "InvalidArgument",
    `a customer's key is ${KEY_BYTES} bytes in base64`,
  );
  refuseUnless(
    createHash("md5").update(key).digest("base64") === md5,
    "InvalidArgument",
    "the customer's key does not match its MD5",
  );
  return key;
}

/** For a new object: what the request asks for, or else the bucket's default, or else `otherwise`. */
export function chooseEncryption(call: Call, otherwise = false): wire.Encryption | null {
  const [asked, customerKey] = [call.headers.get(SSE), customerKeyIn(call)];
  refuseUnless(
    asked === undefined || !customerKey,
    "InvalidArgument",
    `${SSE} does not go with a customer's key`,
  );
  if (asked !== undefined) checkAlgorithm(asked);
  if (customerKey) requireUpgraded(call);
  else if (asked) requireKeyring(call);
  const encrypts = customerKey || asked || call.rules.encryption || otherwise;
  return encrypts ? newEncryption(customerKey) : null;
}

/** A stored encryption, with the key that the request's headers unwrap. */
export function unlocked(
  call: Call,
  stored: wire.Encryption | null,
  ofSource = false,
): wire.Encryption | null {
  const key = customerKeyIn(call, ofSource);
  return refusedAs("InvalidRequest", () => withCustomerKey(stored, key));
}

export function encryptionHeaders({ headers }: Call, encryption: wire.Encryption | null): Headers {
  if (!encryption) return {};
  if (!encryption.customer) return { [SSE]: ALGORITHM };
  const md5 = `${SSE}-customer-key-md5`;
  return {
    [`${SSE}-customer-algorithm`]: ALGORITHM,
    [md5]: headers.get(md5)?.match(/^[\w+/]{22}==$/)?.[0],
  };
}

export function getBucketEncryption(call: Call): Promise<void> {
  requireSet(
    call,
    call.rules.encryption,
    "ServerSideEncryptionConfigurationNotFoundError",
    "default encryption",
  );
  const Rule = {
    ApplyServerSideEncryptionByDefault: { SSEAlgorithm: ALGORITHM },
    BucketKeyEnabled: false,
  };
  return call.exchange.replyXml(result("ServerSideEncryptionConfiguration", { Rule }));
}

export async function putBucketEncryption(call: Call): Promise<void> {
  const rule = (await readXml(call, "ServerSideEncryptionConfiguration")).only("Rule").one("Rule");
  if (rule?.one("BlockedEncryptionTypes")?.children.some(({ text }) => text.trim() !== "NONE"))
    throw notImplemented("BlockedEncryptionTypes");
  rule?.only("ApplyServerSideEncryptionByDefault", "BucketKeyEnabled", "BlockedEncryptionTypes");
  const given = rule
    ?.one("ApplyServerSideEncryptionByDefault")
    ?.only("SSEAlgorithm", "KMSMasterKeyID");
  const algorithm = given?.matching("SSEAlgorithm", /^(AES256|aws:kms.*)$/);
  if (!algorithm) throw malformed("give one Rule, with an SSEAlgorithm");
  checkAlgorithm(algorithm);
  refuseUnless(
    !given?.textOf("KMSMasterKeyID"),
    "InvalidArgument",
    "KMSMasterKeyID goes only with aws:kms",
  );
  requireKeyring(call);
  await setRules(call, { encryption: true });
}

export function deleteBucketEncryption(call: Call): Promise<void> {
  return setRules(call, { encryption: false }, 204);
}
