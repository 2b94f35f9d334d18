/** Encodes a message without copying its large payload, which protobufjs would do twice. */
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

/**
 * An encoded message in parts, of which the last is a payload that was handed over. It has all that
 * grpc-js uses of a message, and can be copied only once.
 */
export class Gathered {
  readonly parts: readonly Buffer[];
  readonly length: number;
  readonly byteLength: number;

  constructor(parts: readonly Buffer[]) {
    this.parts = parts;
    this.length = this.byteLength = parts.reduce((sum, { length }) => sum + length, 0);
  }

  copy(target: Buffer, start: number): void {
    let at = start;
    for (const part of this.parts) at += part.copy(target, at);
    // Otherwise whatever was in that memory before would be sent.
    if (at !== start + this.length) throw new Error("a payload was released before it was sent");
    release(this.parts[this.parts.length - 1]);
  }
}

export type Encoded = Buffer | Gathered;

/** A large result is handed over, since a relay sends it on as a payload. */
export function joined(message: Encoded): Buffer {
  if (!(message instanceof Gathered)) return message;
  const bytes = Buffer.allocUnsafe(message.length);
  message.copy(bytes, 0);
  return handOver(bytes);
}

function isLarge(value: unknown): value is Encoded {
  return value instanceof Gathered || (Buffer.isBuffer(value) && value.length >= LARGE_BYTES);
}

/** Wraps `encode`. A field of bytes may hold another encoded message. */
export function payloadEncoder<T extends object>(
  type: Type,
  encode: (message: T) => Buffer,
): (message: T) => Encoded {
  const fields = type.fieldsArray.filter((field) => field.type === "bytes" && !field.repeated);
  return (message) => {
    const values = message as Record<string, unknown>;
    const large = fields.find(({ name }) => isLarge(values[name]));
    if (!large) return encode(message);
    const payload = values[large.name] as Encoded;
    // A field may come anywhere in a message, and so the payload comes last.
    const key = Writer.create()
      .uint32((large.id << 3) | LENGTH_DELIMITED)
      .uint32(payload.length)
      .finish() as Buffer;
    const head = [encode({ ...message, [large.name]: undefined }), key];
    if (payload instanceof Gathered) return new Gathered([...head, ...payload.parts]);
    // Its owner may change any other payload before grpc-js gets to it.
    const parts = [...head, payload];
    return handedOver.has(payload) ? new Gathered(parts) : handOver(Buffer.concat(parts));
  };
}
