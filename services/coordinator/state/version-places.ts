/** How the index of versions sorts: by key, and then newest first. */
import { sortable } from "./table.js";

const SEPARATOR = "\0\0";
/** Above every version's. */
export const TOP_SEQUENCE = Number.MAX_SAFE_INTEGER;

/** Keys sort as before, and none has the separator. */
export function escapeKey(key: string): string {
  return key.replaceAll("\0", "\0\x01");
}

export function unescapeKey(escaped: string): string {
  return escaped.replaceAll("\0\x01", "\0");
}

/** What the places of one key's versions start with. */
export function placesOf(key: string): string {
  return escapeKey(key) + SEPARATOR;
}

export function versionPlace(key: string, sequence: number): string {
  return placesOf(key) + sortable(TOP_SEQUENCE - sequence);
}

export function readPlace(place: string): { escapedKey: string; sequence: number } {
  const [escapedKey, rank] = place.split(SEPARATOR);
  return { escapedKey, sequence: TOP_SEQUENCE - Number.parseInt(rank, 16) };
}
