/** JSON whose last field is a CRC32C of the rest. The first release ignores that field, and wrote none. */
import { crc32c } from "@node-rs/crc32";

export interface Parsed {
  // biome-ignore lint/suspicious/noExplicitAny: the caller checks each field that it uses
  readonly fields: any;
  /** It had a checksum. */
  readonly checked: boolean;
}

export function checkedJson(fields: object): Buffer {
  const checksum = crc32c(JSON.stringify(fields));
  return Buffer.from(`${JSON.stringify({ ...fields, checksum })}\n`);
}

/** Undefined if the text is damaged. */
export function parseCheckedJson(text: string): Parsed | undefined {
  try {
    const { checksum, ...fields } = JSON.parse(text);
    if (checksum === undefined) return { fields, checked: false };
    return checksum === crc32c(JSON.stringify(fields)) ? { fields, checked: true } : undefined;
  } catch {
    return undefined;
  }
}
