/** Encodes a message without copying its large payload, which protobufjs would copy twice. */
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

/** An encoded message in two pieces. It may itself be the payload of another message. */
export class SplitMessage {
  readonly length: number;
  readonly byteLength: number;
  readonly #head: Buffer;
  readonly #payload: Buffer;

  constructor(head: Buffer, payload: Buffer) {
    this.#head = head;
    this.#payload = payload;
    this.length = this.byteLength = head.length + payload.length;
  }

  copy(target: Buffer, start: number): number {
    const [head, payload] = [this.#head, this.#payload];
    // Without this check, whatever the target's memory last held would be sent.
    if (head.length + payload.length !== this.length) throw new Error("the payload is gone");
    head.copy(target, start);
    payload.copy(target, start + head.length);
    if (handedOver.has(payload)) release(payload);
    return this.length;
  }
}

function isLarge(value: unknown): value is Buffer {
  return value instanceof SplitMessage || (Buffer.isBuffer(value) && value.length >= LARGE_BYTES);
}

/** Wraps `encode`. A large payload must not change until the message has been sent. */
export function splitEncoder<T extends object>(
  type: Type,
  encode: (message: T) => Buffer,
): (message: T) => Buffer | SplitMessage {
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
    const head = Buffer.concat([encode({ ...message, [large.name]: undefined }), key]);
    return new SplitMessage(head, payload);
  };
}

/** The message in one buffer. */
export function flatten(message: Buffer | SplitMessage): Buffer {
  if (Buffer.isBuffer(message)) return message;
  const bytes = Buffer.allocUnsafe(message.length);
  message.copy(bytes, 0);
  return bytes;
}
