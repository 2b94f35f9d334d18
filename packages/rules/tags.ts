import { requireArgument } from "../errors/index.js";
import type { wire } from "../protocol/index.js";

const MAX_TAGS = { object: 10, bucket: 50 };
const MAX_NAME_LENGTH = 128;
const MAX_VALUE_LENGTH = 256;

/** The limits are S3's. */
export function checkTags(tags: readonly wire.Pair[], owner: keyof typeof MAX_TAGS): void {
  requireArgument(
    tags.length <= MAX_TAGS[owner],
    `each ${owner} has at most ${MAX_TAGS[owner]} tags`,
  );
  for (const { name, value } of tags) {
    requireArgument(
      [name, value].every(
        (it) => typeof it === "string" && it.isWellFormed() && !/\p{Cc}/u.test(it),
      ),
      "a tag is text without control characters",
    );
    requireArgument(
      name.length >= 1 && name.length <= MAX_NAME_LENGTH && !/^aws:/i.test(name),
      `a tag's name has 1 to ${MAX_NAME_LENGTH} characters, and does not start with aws:`,
    );
    requireArgument(
      value.length <= MAX_VALUE_LENGTH,
      `a tag's value has at most ${MAX_VALUE_LENGTH} characters`,
    );
  }
  const names = new Set(tags.map(({ name }) => name));
  requireArgument(names.size === tags.length, "two tags have the same name");
}
