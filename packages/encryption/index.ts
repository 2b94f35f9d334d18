export {
  BLOCK_BYTES,
  decryptSpan,
  encryptStream,
  plainSizeOf,
  storedSizeOf,
  storedSpanOf,
} from "./blocks.js";
export {
  checkEncryption,
  KEY_BYTES,
  newEncryption,
  unwrap,
  withCustomerKey,
  withoutSecret,
  wrap,
} from "./keys.js";
