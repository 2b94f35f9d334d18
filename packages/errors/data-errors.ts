/** Stored or received bytes are not what was written. */
export class DamageError extends Error {
  override readonly name = "DamageError";
}

/** The bytes are whole, but from a later release. They must not be repaired away. */
export class FormatError extends Error {
  override readonly name = "FormatError";
}

/** Too few sound chunks can be reached to give the data back. */
export class ShortageError extends Error {
  override readonly name = "ShortageError";
}

export function intact(holds: boolean, text: string): asserts holds {
  if (!holds) throw new DamageError(text);
}

/** The files or numbers given do not make sense together. */
export class InputError extends Error {
  override readonly name = "InputError";
}
