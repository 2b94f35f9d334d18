/** Errors of damaged Linux file systems. Node has no names for them, and calls each unknown. */
const UNNAMED: Readonly<Record<number, string>> = { 74: "EBADMSG", 117: "EUCLEAN" };

/** The name of a system call's failure, such as ENOENT. */
export function codeOf(error: unknown): string {
  const { code = "", errno = 0 } = (error ?? {}) as NodeJS.ErrnoException;
  return (process.platform === "linux" && UNNAMED[Math.abs(errno)]) || code;
}

/** Whether a system call failed with one of these codes. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error));
}

/** For `catch`: a file that is not there gives undefined, and any other failure is thrown again. */
export function unlessAbsent(error: unknown): undefined {
  if (!hasCode(error, "ENOENT")) throw error;
  return undefined;
}
