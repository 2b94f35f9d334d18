import { COUNTER_OVERFLOW, NOT_A_COUNTER } from "./limits.js";
import { MetadataError } from "./store.js";

/** The value that an `add` leaves. A counter of 0 has none. */
export function addToCounter(value: Buffer | undefined, amount: number): Buffer | undefined {
  const text = value?.toString("latin1") ?? "0";
  if (!/^(0|-?[1-9]\d*)$/.test(text) || !Number.isSafeInteger(Number(text))) {
    throw new MetadataError(NOT_A_COUNTER);
  }
  const sum = Number(text) + amount;
  if (!Number.isSafeInteger(sum)) throw new MetadataError(COUNTER_OVERFLOW);
  return sum === 0 ? undefined : Buffer.from(String(sum));
}
