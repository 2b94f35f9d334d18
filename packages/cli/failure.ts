import { getSystemErrorMap } from "node:util";

interface Failure extends Omit<NodeJS.ErrnoException, "cause"> {
  readonly dest?: string;
  readonly cause?: Failure;
}

export const NOT_UTF8 =
  "its name is not UTF-8, as every key must be; rename it, or store it with `regrow put - BUCKET/KEY < FILE`";

/** One line that names the cause; none if the reader of our output has simply gone. */
export function explain(thrown: unknown): string {
  if (!(thrown instanceof Error)) return String(thrown);
  const error = thrown as Failure;
  if (error.name === "AbortError" || error.cause?.name === "AbortError") return "interrupted";
  const system = [error, error.cause].find(
    (candidate) => candidate?.syscall && candidate.message === error.message,
  );
  if (system?.code === "EPIPE") return "";
  const path = system?.dest ?? system?.path;
  const meaning = getSystemErrorMap().get(system?.errno ?? 0)?.[1];
  // Node has put this character in the place of each byte that it could not read.
  if (system?.code === "ENOENT" && path?.includes("\ufffd")) return `${path}: ${NOT_UTF8}`;
  return path && meaning ? `${path}: ${meaning}` : error.message;
}

export function exitCodeOf(thrown: unknown): number {
  const error = thrown as Failure | undefined;
  return error?.code === "INVALID_ARGUMENT" || error?.name === "SpecError" ? 2 : 1;
}
