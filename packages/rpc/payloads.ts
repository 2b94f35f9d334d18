/** Encodes a message with one copy of its large payload, where protobufjs would make two. */
import { type Type, Writer } from "protobufjs";
import { release } from "../memory/index.js";

/** A smaller payload is cheaper to copy than to keep track of. */
export const LARGE_BYTES = 128 << 10;
const LENGTH_DELIMITED = 2;

const handedOver = new WeakSet<object>();

/**
 * Marks a payload whose memory is to be released once it has been copied into a message. Nothing else
 * in that memory may be needed after the call that sends it.
 */
export function handOver(payload: Buffer): Buffer {
  if (payload.length >= LARGE_BYTES) handedOver.add(payload);
  return payload;
}

function isLarge(value: unknown): value is Buffer {
  return Buffer.isBuffer(value) && value.length >= LARGE_BYTES;
}

/** Wraps `encode`. A large result is handed over, since a relay sends it on as a payload. */
export function payloadEncoder<T extends object>(
  type: Type,
  encode: (message: T) => Buffer,
): (message: T) => Buffer {
  const fields = type.fieldsArray.filter((field) => field.type === "bytes" && !field.repeated);
  return (message) => {
    const values = message as Record<string, unknown>;
    const large = fields.find(({ name }) => isLarge(values[name]));
    if (!large) return encode(message);
    const payload = values[large.name] as Buffer;
    // A field may come anywhere in a message, and so the payload comes last.
    const key = Writer.create()
      .uint32((large.id << 3) | LENGTH_DELIMITED)
      .uint32(payload.length)
      .finish();
    const bytes = Buffer.concat([encode({ ...message, [large.name]: undefined }), key, payload]);
    if (handedOver.has(payload)) release(payload);
    return handOver(bytes);
  };
}
