import type { wire } from "../../../packages/protocol/index.js";
import { Payload } from "../body/payload.js";
import type { Call } from "../call.js";
import { refuseUnless } from "../errors.js";
import { parseAlgorithm } from "../hashing/checksums.js";
import { attributesFrom, checksumHeaders, checksumOf, etagOf } from "./attributes.js";
import { writeCondition } from "./conditions.js";
import { partDestination } from "./multipart.js";
import { type Destination, MAX_PUT_BYTES, store } from "./transfers.js";

function openPayload(call: Call): Payload {
  refuseUnless(
    call.headers.has("content-length") || call.headers.has("transfer-encoding"),
    "MissingContentLength",
    "give Content-Length, or send the body in chunks",
  );
  return new Payload(call, { maxBytes: MAX_PUT_BYTES, tooLarge: "EntityTooLarge" });
}

function receive(call: Call, payload: Payload, to: Destination): Promise<wire.ObjectInfo> {
  return store(call, payload.read(), payload.digests, to);
}

export async function putObject(call: Call): Promise<void> {
  const payload = openPayload(call);
  const attributes = attributesFrom(call.headers);
  const algorithm =
    payload.algorithm ?? parseAlgorithm(call.headers.get("x-amz-checksum-algorithm"));
  const condition = await writeCondition(call);
  if (!condition && call.exchange.awaitsContinue) await call.findBucket();
  const object = await receive(call, payload, { attributes, algorithm, condition });
  call.exchange.reply(200, {
    ETag: etagOf(object),
    ...checksumHeaders(checksumOf(object)),
    "x-amz-object-size": object.size,
  });
}

export async function uploadPart(call: Call): Promise<void> {
  const payload = openPayload(call);
  const part = await receive(call, payload, await partDestination(call, payload.algorithm));
  const headers = { ...checksumHeaders(checksumOf(part)), "x-amz-checksum-type": undefined };
  call.exchange.reply(200, { ETag: etagOf(part), ...headers });
}
