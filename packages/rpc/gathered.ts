/**
 * Encodes a message without copying its payload. protobufjs would copy it twice, and then grpc-js
 * once more; this leaves only the last. It relies on grpc-js doing nothing with a serialised
 * message but taking its length and copying it, which gathered.test.ts guards.
 */
import type { Http2Stream } from "node:http2";
import { type Type, Writer } from "protobufjs";
import { release } from "../memory/index.js";

/** Below this, copies cost less than care. */
const LARGE_BYTES = 128 << 10;
const LENGTH_DELIMITED = 2;

const handedOver = new WeakSet<Buffer>();
/** The buffers that grpc-js has had a large message copied into. */
const filled = new WeakSet<Buffer>();

/**
 * Marks a payload whose memory is to be released once it has been copied into a message. Nothing else
 * in that memory may be needed after the call that sends it.
 */
export function handOver(payload: Buffer): Buffer {
  if (payload.length >= LARGE_BYTES) handedOver.add(payload);
  return payload;
}

/** What grpc-js is given in place of a buffer. It may itself be the payload of another message. */
class Gathered {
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
    // Otherwise whatever the target's memory last held would be sent.
    if (head.length + payload.length !== this.length) throw new Error("the payload is gone");
    head.copy(target, start);
    payload.copy(target, start + head.length);
    if (handedOver.has(payload)) release(payload);
    filled.add(target);
    return this.length;
  }
}

function isLarge(value: unknown): value is Buffer {
  return value instanceof Gathered || (Buffer.isBuffer(value) && value.length >= LARGE_BYTES);
}

/** Wraps `encode`. A large payload must not change until the message has been sent. */
export function gathering<T extends object>(
  type: Type,
  encode: (message: T) => Buffer,
): (message: T) => Buffer {
  const fields = type.fieldsArray.filter((field) => field.type === "bytes" && !field.repeated);
  return (message) => {
    const values = message as Record<string, unknown>;
    const large = fields.find(({ name }) => isLarge(values[name]));
    if (!large) return encode(message);
    const payload = values[large.name] as Buffer;
    // A field may come anywhere in a message, and so this one comes last.
    const key = Writer.create()
      .uint32((large.id << 3) | LENGTH_DELIMITED)
      .uint32(payload.length)
      .finish();
    const head = Buffer.concat([encode({ ...message, [large.name]: undefined }), key]);
    return new Gathered(head, payload) as unknown as Buffer;
  };
}

type Write = (bytes: Buffer, done: (error?: Error | null) => void) => boolean;

/** Releases grpc-js's copy of each large message. That of a failed write may still be in use. */
export function releaseWhenSent(stream: Http2Stream): void {
  const write: Write = stream.write.bind(stream);
  (stream as { write: Write }).write = (bytes, done) => {
    if (!filled.has(bytes)) return write(bytes, done);
    return write(bytes, (error) => {
      if (!error && !stream.destroyed && !stream.closed) release(bytes);
      done(error);
    });
  };
}

/** A real buffer, for any use but grpc-js's. */
export function flatten(message: Buffer): Buffer {
  if (Buffer.isBuffer(message)) return message;
  const bytes = Buffer.allocUnsafe((message as Gathered).length);
  (message as Gathered).copy(bytes, 0);
  return bytes;
}
