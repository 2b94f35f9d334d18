/** Each content has a key of its own, which is stored only wrapped by another. */
import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { RegrowError, requireArgument } from "../errors/index.js";
import type { wire } from "../protocol/index.js";

export const KEY_BYTES = 32;
const FORMAT = 1;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
export const WRAPPING_BYTES = NONCE_BYTES + TAG_BYTES;
const ALGORITHM = "aes-256-gcm";

/** A random nonce, the ciphertext and the tag. `purpose` is authenticated, and not stored. */
export function wrapInParts(key: Buffer, purpose: string, plain: readonly Buffer[]): Buffer[] {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(ALGORITHM, key, nonce).setAAD(Buffer.from(purpose));
  return [nonce, ...plain.map((part) => cipher.update(part)), cipher.final(), cipher.getAuthTag()];
}

export function wrap(key: Buffer, purpose: string, plain: Buffer): Buffer {
  return Buffer.concat(wrapInParts(key, purpose, [plain]));
}

/** Undefined unless these bytes were wrapped by this key, for this purpose. */
export function unwrap(key: Buffer, purpose: string, wrapped: Buffer): Buffer | undefined {
  if (wrapped.length < WRAPPING_BYTES) return undefined;
  const decipher = createDecipheriv(ALGORITHM, key, wrapped.subarray(0, NONCE_BYTES));
  decipher.setAAD(Buffer.from(purpose)).setAuthTag(wrapped.subarray(-TAG_BYTES));
  const plain = decipher.update(wrapped.subarray(NONCE_BYTES, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** For a new content. Without a customer's key, the coordinator wraps the content's. */
export function newEncryption(customerKey?: Uint8Array): wire.Encryption {
  const key = randomBytes(KEY_BYTES);
  const customer = customerKey !== undefined;
  const wrappedKey = customer ? wrap(checkKey(customerKey), "object", key) : Buffer.alloc(0);
  return { format: FORMAT, customer, wrappedKey, key, plainSize: 0 };
}

/** As it may be sent to a coordinator. */
export function withoutSecret(encryption: wire.Encryption): wire.Encryption {
  return encryption.customer ? { ...encryption, key: Buffer.alloc(0) } : encryption;
}

/** What a coordinator gave, with the content's key unwrapped if a customer's key wraps it. */
export function withCustomerKey(
  encryption: wire.Encryption | null,
  customerKey: Uint8Array | undefined,
): wire.Encryption | null {
  if (encryption && encryption.format !== FORMAT) {
    const text = `the object's encryption has format ${encryption.format}, which needs a later release of regrow`;
    throw new RegrowError("UNSUPPORTED_FORMAT", text);
  }
  if (!encryption?.customer) {
    requireArgument(!customerKey, "the object was not stored under a customer's key");
    return encryption;
  }
  requireArgument(customerKey, "the object was stored under a customer's key, which must be given");
  const key = unwrap(checkKey(customerKey), "object", encryption.wrappedKey);
  if (key) return { ...encryption, key };
  throw new RegrowError("PERMISSION_DENIED", "the object was stored under another customer's key");
}

/** For a coordinator, of what a caller sent. */
export function checkEncryption({ format, customer, key, wrappedKey }: wire.Encryption): void {
  const lengths = customer ? [0, KEY_BYTES + WRAPPING_BYTES] : [KEY_BYTES, 0];
  requireArgument(
    format === FORMAT && key.length === lengths[0] && wrappedKey.length === lengths[1],
    `an encryption has format ${FORMAT}, and either a key or a customer's wrapping of one`,
  );
}

function checkKey(key: Uint8Array): Buffer {
  requireArgument(
    key instanceof Uint8Array && key.length === KEY_BYTES,
    `a customer's key has ${KEY_BYTES} bytes`,
  );
  return Buffer.from(key);
}
