import type { wire } from "../../../packages/protocol/index.js";
import { Payload } from "../body/payload.js";
import type { Call } from "../call.js";
import { refuseUnless } from "../errors.js";
import { parseAlgorithm } from "../hashing/checksums.js";
import { attributesFrom, checksumHeaders, checksumOf, etagOf } from "./attributes.js";
import { writeCondition } from "./conditions.js";
import { chooseEncryption, encryptionHeaders } from "./encryption.js";
import { partDestination } from "./multipart.js";
import { admitPut, describeNewVersion } from "./new-version.js";
import { MAX_PUT_BYTES, store } from "./transfers.js";

function openPayload(call: Call): Payload {
  refuseUnless(
    call.headers.has("content-length") || call.headers.has("transfer-encoding"),
    "MissingContentLength",
    "give Content-Length, or send the body in chunks",
  );
  return new Payload(call, { maxBytes: MAX_PUT_BYTES, tooLarge: "EntityTooLarge" });
}

export async function putObject(call: Call): Promise<void> {
  const rules = admitPut(call);
  const payload = openPayload(call);
  refuseUnless(
    payload.hasChecksum || !rules?.retention,
    "InvalidRequest",
    "a put with a retention needs Content-MD5 or an x-amz-checksum- header",
  );
  const object = await receive(call, payload, rules);
  call.exchange.reply(200, { "x-amz-object-size": object.size });
}

/** Stores a whole object, and sets the answer's headers. */
export async function receive(
  call: Call,
  payload: Payload,
  rules: wire.ObjectRules | null,
): Promise<wire.ObjectInfo> {
  const to = {
    rules,
    attributes: attributesFrom(call.headers),
    algorithm: payload.algorithm ?? parseAlgorithm(call.headers.get("x-amz-checksum-algorithm")),
    encryption: chooseEncryption(call),
    condition: await writeCondition(call),
  };
  const object = await store(call, payload.read(), payload.digests, to);
  describeNewVersion(call, object, {
    ETag: etagOf(object),
    ...checksumHeaders(checksumOf(object)),
  });
  return object;
}

export async function uploadPart(call: Call): Promise<void> {
  const payload = openPayload(call);
  const to = await partDestination(call, payload.algorithm);
  const part = await store(call, payload.read(), payload.digests, to);
  const headers = { ...checksumHeaders(checksumOf(part)), "x-amz-checksum-type": undefined };
  call.exchange.reply(200, {
    ETag: etagOf(part),
    ...headers,
    ...encryptionHeaders(call, to.encryption),
  });
}
