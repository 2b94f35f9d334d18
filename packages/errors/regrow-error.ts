export type ErrorCode =
  /** The request itself is wrong. */
  | "INVALID_ARGUMENT"
  | "INVALID_RANGE"
  | "NO_SUCH_BUCKET"
  | "NO_SUCH_KEY"
  | "NO_SUCH_UPLOAD"
  | "PRECONDITION_FAILED"
  /** Some other thing that the request names: a node, a chunk, an access key, a file. */
  | "NOT_FOUND"
  | "BUCKET_EXISTS"
  | "BUCKET_NOT_EMPTY"
  /** The state of the cluster does not allow it, or no longer does. */
  | "CONFLICT"
  | "UNAUTHENTICATED"
  | "PERMISSION_DENIED"
  | "NOT_ENOUGH_NODES"
  /** More chunks are lost, damaged or out of reach than the code tolerates. */
  | "DATA_UNAVAILABLE"
  | "DAMAGED"
  | "UNSUPPORTED_FORMAT"
  | "NEEDS_RECOVERY"
  /** After any of these four, a write may or may not have happened. */
  | "UNAVAILABLE"
  | "OVERLOADED"
  | "TIMEOUT"
  | "CANCELLED"
  /** A disk, or the caller's own stream, failed. */
  | "IO_ERROR"
  | "INTERNAL";

export class RegrowError extends Error {
  override readonly name = "RegrowError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The other error classes of regrow, and those of Node. */
const CODE_BY_NAME: Readonly<Record<string, ErrorCode>> = {
  SpecError: "INVALID_ARGUMENT",
  InputError: "INVALID_ARGUMENT",
  DamageError: "DAMAGED",
  FormatError: "UNSUPPORTED_FORMAT",
  ShortageError: "DATA_UNAVAILABLE",
  MetadataError: "UNAVAILABLE",
  AbortError: "CANCELLED",
  TimeoutError: "TIMEOUT",
};

export function asRegrowError(error: unknown): RegrowError {
  if (error instanceof RegrowError) return error;
  if (!(error instanceof Error))
    return new RegrowError("INTERNAL", String(error), { cause: error });
  const code = CODE_BY_NAME[error.name] ?? ("syscall" in error ? "IO_ERROR" : "INTERNAL");
  return new RegrowError(code, error.message, { cause: error });
}

export function hasErrorCode(error: unknown, ...codes: ErrorCode[]): error is RegrowError {
  return error instanceof RegrowError && codes.includes(error.code);
}

/** The error for an aborted signal, whatever reason its owner gave. */
export function abortError({ reason }: AbortSignal): RegrowError {
  if (reason instanceof RegrowError) return reason;
  return reason?.name === "TimeoutError"
    ? new RegrowError("TIMEOUT", "the operation timed out", { cause: reason })
    : new RegrowError("CANCELLED", "the operation was cancelled", { cause: reason });
}

export function requireArgument(holds: unknown, text: string): asserts holds {
  if (!holds) throw new RegrowError("INVALID_ARGUMENT", text);
}

/** What to do about metadata that is fenced for this reason. */
export function recoveryAdvice(reason: string): string {
  const how = "with the token that `regrow admin-token` makes from the cluster's secret";
  return `${reason}: run \`regrow recover\` ${how}; no access key works until then`;
}
