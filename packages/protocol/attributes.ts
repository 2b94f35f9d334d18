/** The rules for what is stored beside an object's bytes. Both ends of a call check them. */
import { requireArgument } from "../errors/index.js";
import type { Attributes } from "./generated/index.js";
import { messageCodec } from "./schema.js";

const MAX_TEXT_BYTES = 8192;
/** An entry adds about six bytes to its text. A page of a thousand parts must fit in a message. */
const MAX_ENCODED_BYTES = { object: 2 * MAX_TEXT_BYTES, part: MAX_TEXT_BYTES };

const codec = messageCodec<Attributes>("Attributes");

export function checkAttributes(
  attributes: Attributes,
  owner: keyof typeof MAX_ENCODED_BYTES = "object",
): Attributes {
  const { contentType, etag, metadata, headers } = attributes;
  const entries = [...metadata, ...headers];
  const texts = [contentType, etag, ...entries.flatMap(({ name, value }) => [name, value])];
  requireArgument(
    texts.every((text) => typeof text === "string" && text.isWellFormed()),
    "the content type and metadata must be strings of valid Unicode",
  );
  requireArgument(
    entries.every(({ name }) => name !== ""),
    "a metadata name cannot be empty",
  );
  const bytes = Buffer.byteLength(texts.join(""));
  requireArgument(
    bytes <= MAX_TEXT_BYTES,
    `the content type and metadata have at most ${MAX_TEXT_BYTES} bytes, and these have ${bytes}`,
  );
  const encodedBytes = codec.encode(attributes).length;
  requireArgument(
    encodedBytes <= MAX_ENCODED_BYTES[owner],
    `metadata is stored in at most ${MAX_ENCODED_BYTES[owner]} bytes, and these ${entries.length} entries take ${encodedBytes}`,
  );
  return attributes;
}
